"""Joint moves of whole columns of latent rows, with their level, their row of Ω and the effects of covariates.

Low counts and binary items say little about their latent cells, while the cells hold their own mean and variance
tightly. Drawn in turn, they would creep.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from samplers.parts import GroupParts, Mean, NormalLaw, Position, Prior


class ColumnMove(NamedTuple):
    """x → centre + ``shift`` + exp(``log_factor``)·(x − centre), for each column."""

    shift: Array  # (p,)
    log_factor: Array  # (p,)


class MovesColumns:
    """Rows that take part in the move."""

    def can_move_columns(self, centre: Array) -> bool:
        """Whether they do about this ``centre``, which is (p,) if all rows share it and otherwise (m, p)."""
        return True

    def move_columns(
        self, key: Array, position: Position, centre: Array, log_prior: Callable[[ColumnMove], Array], free: Array
    ) -> tuple[Position, ColumnMove]:
        """Move each column as a whole. ``free`` (2,) says whether it may shift, and whether it may stretch."""
        raise NotImplementedError


class TiltsColumns(MovesColumns):
    """Rows that can also move along covariates."""

    def tilt_columns(
        self, key: Array, position: Position, design: Array, slopes: Array, prior: NormalLaw
    ) -> tuple[Position, Array]:
        """Move each column along a ``design`` (m, k). Also return the change of the ``slopes`` (k, p)."""
        raise NotImplementedError


class StretchingPrior:
    """A prior that lets a column stretch. Under any other, columns only shift."""

    @property
    def can_stretch(self) -> bool:
        return True

    def stretch_density(self, position: Position, log_factor: Array) -> Array:
        """Each node's share of the log density of :meth:`stretched`, with the Jacobian, (p,)."""
        raise NotImplementedError

    def stretched(self, position: Position, factor: Array) -> Position:
        """Ω and the prior's sites when each column of the rows is multiplied by its ``factor``."""
        raise NotImplementedError


class FollowsColumns:
    """A mean with sites, beside its level, that move with the columns."""

    @property
    def can_stretch(self) -> bool:
        """Whether a column can be stretched about the rows' means, at no cost in this mean's prior."""
        return True

    def tilt(self, key: Array, position: Position, rows: TiltsColumns) -> Position:
        """Move the rows together with the effects of covariates."""
        raise NotImplementedError

    def stretched(self, position: Position, factor: Array) -> Position:
        """The mean's sites when each column of the rows is stretched by its ``factor``."""
        raise NotImplementedError


def shift_columns(
    tilt_key: Array, key: Array, position: Position, prior: Prior, parts: GroupParts, group: int, owns_matrix: bool
) -> Position:
    """Shift each column of a table with its level. Stretch it with its row of Ω, if no other table or part objects."""
    mean, rows = parts
    if not isinstance(rows, MovesColumns):
        return position
    if isinstance(mean, FollowsColumns) and isinstance(rows, TiltsColumns):
        position = mean.tilt(tilt_key, position, rows)

    level = mean.level
    stretching = _stretching_prior(prior, mean) if owns_matrix and rows.weight is None else None
    is_free = [level.law is not None, stretching is not None]
    centre = mean.of_rows(position, prior.matrix(position, group))
    if not (any(is_free) and rows.can_move_columns(centre)):
        return position

    def log_prior(move: ColumnMove) -> Array:
        total = jnp.zeros_like(move.shift)
        if stretching is not None:
            total = stretching.stretch_density(position, move.log_factor)
        if level.law is not None:
            total += level.law.log_density(level.value(position) + move.shift)
        return total

    moved, move = rows.move_columns(key, position, centre, log_prior, jnp.array(is_free))
    moved = moved | level.named(level.value(position) + move.shift)
    if stretching is None:
        return moved
    factor = jnp.exp(move.log_factor)
    moved = stretching.stretched(moved, factor)
    return mean.stretched(moved, factor) if isinstance(mean, FollowsColumns) else moved


def _stretching_prior(prior: Prior, mean: Mean) -> StretchingPrior | None:
    """The prior, if both it and the mean let a column stretch."""
    mean_objects = mean.has_signal or (isinstance(mean, FollowsColumns) and not mean.can_stretch)
    return prior if isinstance(prior, StretchingPrior) and prior.can_stretch and not mean_objects else None

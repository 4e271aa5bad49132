"""Rows of which each cell is known to lie in an interval, as ordinal items are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array

from graphmodels.distributions import CensoredRows, variates
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import jit, namespace
from graphmodels.observations import column_units
from samplers.conditionals.cells import CellLikelihood, IntervalCells
from samplers.conditionals.moments import Moments, moments_of
from samplers.joint_moves.shifts import ColumnMove, MovesColumns
from samplers.parts import LatentRows, Position, static
from samplers.trace.sites import Sites


class IntervalRows(LatentRows, MovesColumns):
    """The latent rows behind :class:`CensoredRows`."""

    reads = (CensoredRows,)
    has_units = True

    cells: IntervalCells
    may_be_binary: bool = static(default=False)

    @classmethod
    def cells_of(cls, law: CensoredRows, observed: Array) -> IntervalCells:
        return IntervalCells(law.lower, law.upper)

    @classmethod
    def to_power(cls, cells: CellLikelihood, power: Array) -> IntervalCells:
        """Bounds hold at any positive power."""
        assert isinstance(cells, IntervalCells)
        return IntervalCells(jnp.where(power > 0, cells.lower, -jnp.inf), jnp.where(power > 0, cells.upper, jnp.inf))

    @classmethod
    def estimate_of(cls, cells: CellLikelihood, offset: Array | None) -> Moments:
        return jax.device_get(_estimate(cells, offset))

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        rows = super().read(sites, site, offset)
        if rows is None or offset is not None:
            return rows
        is_binary = _single_cuts(rows.cells)[1].any()
        return replace(rows, may_be_binary=not is_concrete(is_binary) or bool(is_binary))

    def can_move_columns(self, centre: Array) -> bool:
        """A binary column stretches at no cost if all rows have one mean."""
        return self.may_be_binary and centre.ndim == 1

    def move_columns(
        self, key: Array, position: Position, centre: Array, log_prior: Callable[[ColumnMove], Array], free: Array
    ) -> tuple[Position, ColumnMove]:
        """Stretch each binary column about its cut. The table cannot tell, so the prior alone decides."""
        cut, is_binary = _single_cuts(self.cells)

        def move_by(log_factor: Array) -> ColumnMove:
            return ColumnMove(jnp.expm1(log_factor) * (centre - cut), log_factor)

        # The last term is the Jacobian of the level.
        drawn = variates.slice_step(key, lambda b: log_prior(move_by(b)) + b, jnp.zeros_like(cut), 2.0)
        moves = is_binary & free.all()
        move = move_by(jnp.where(moves, drawn, 0))
        rows = position[self.name]
        return position | {self.name: jnp.where(moves, cut + jnp.exp(move.log_factor) * (rows - cut), rows)}, move

    def init(self, given: Position) -> Position:
        """A value in ``given`` is kept where the table allows it."""
        guess = super().init({})[self.name]
        if self.name not in given:
            return {self.name: guess}
        allowed = (self.cells.lower <= given[self.name]) & (given[self.name] <= self.cells.upper)
        return {self.name: jnp.where(allowed, given[self.name], guess)}


def _single_cuts(cells: IntervalCells) -> tuple[Array, Array]:
    """The columns' cuts, and which columns have only one and no exact cell."""
    xp = namespace(*cells)
    bounds = xp.concatenate([cells.lower, cells.upper])
    lowest = xp.where(xp.isfinite(bounds), bounds, xp.inf).min(0, initial=xp.inf)
    highest = xp.where(xp.isfinite(bounds), bounds, -xp.inf).max(0, initial=-xp.inf)
    is_binary = (lowest == highest) & xp.all(xp.asarray(cells.lower) < xp.asarray(cells.upper), axis=0)
    return xp.where(is_binary, lowest, 0), is_binary


@jit
def _estimate(cells: IntervalCells, offset: Array | None) -> Moments:
    residual = cells if offset is None else IntervalCells(cells.lower - offset, cells.upper - offset)
    exact = jnp.where(cells.lower == cells.upper, residual.lower, jnp.nan)
    return moments_of(residual.guess(column_units(exact).centre))

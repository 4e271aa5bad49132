"""Rows that are the log rates of Poisson counts."""

from collections.abc import Callable
from dataclasses import replace
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import PoissonRows
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import namespace
from graphmodels.observations import lognormal_moments
from samplers.conditionals.cells import CellLikelihood
from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.counts import (
    ColumnSteps,
    CountCells,
    column_steps,
    column_totals,
    hamiltonian_rows,
    shift_and_stretch,
    tilt,
)
from samplers.conditionals.moments import Moments
from samplers.conditionals.quadratics import RowQuadratics
from samplers.joint_moves.shifts import ColumnMove, MovesColumns, TiltsColumns
from samplers.parts import LatentRows, Position
from samplers.trace.sites import Sites

# A table that is mostly zeros gets a Hamiltonian step of this many leaps in each sweep.
LEAPS = 20
# With a larger share of zeros, the log rates that they leave free can be far more collinear than the counts.
MANY_ZEROS = 0.2


class SmoothRows(LatentRows, MovesColumns):
    """Latent rows whose cells have a ``log_likelihood``, by which moves of whole columns are judged."""

    is_loose = True

    def column_steps(self, deviation: Array) -> ColumnSteps:
        """How far to move columns that are ``deviation`` away from their means."""
        raise NotImplementedError

    def move_columns(
        self, key: Array, position: Position, centre: Array, log_prior: Callable[[ColumnMove], Array], free: Array
    ) -> tuple[Position, ColumnMove]:
        centre = self.with_offset(centre)
        deviation = position[self.name] - centre

        def moved_by(move: ColumnMove) -> Array:
            return centre + move.shift + jnp.exp(move.log_factor) * deviation

        def log_density(amounts: Array) -> Array:
            move = ColumnMove(*amounts)
            return column_totals(self.cells.log_likelihood(moved_by(move))) + log_prior(move)  # type: ignore[union-attr]

        move = ColumnMove(*shift_and_stretch(key, log_density, self.column_steps(deviation), free))
        return position | {self.name: moved_by(move)}, move


class CountRows(SmoothRows, TiltsColumns):
    """The log rates behind :class:`PoissonRows`."""

    reads: ClassVar[tuple[type, ...]] = (PoissonRows,)
    parameter = "log_rate"

    cells: CountCells
    leaps: Array | None = None

    @classmethod
    def cells_of(cls, law: PoissonRows, observed: Array) -> CountCells:
        return CountCells.of(observed, law.exposure)

    @classmethod
    def to_power(cls, cells: CellLikelihood, power: Array) -> CellLikelihood | None:
        """The power of a Poisson likelihood is that of as many times the count and the exposure."""
        return CountCells(power * cells.counts, power * cells.exposure) if isinstance(cells, CountCells) else None

    @classmethod
    def estimate_of(cls, cells: CellLikelihood, offset: Array | None) -> Moments:
        assert isinstance(cells, CountCells)
        xp = namespace(*cells, offset)
        exposure = cells.exposure if offset is None else cells.exposure * xp.exp(offset)
        centre, covariance = lognormal_moments(cells.counts, exposure)
        size = xp.asarray(len(exposure), cells.counts.dtype)
        return Moments(size, centre, size * covariance)

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        rows = super().read(sites, site, offset)
        if rows is None:
            return None
        zeros = (rows.cells.counts == 0) & (rows.cells.exposure > 0)
        leaps = namespace(zeros).where(zeros.mean() > 0.5, LEAPS, 0)
        return rows if is_concrete(leaps) and leaps == 0 else replace(rows, leaps=leaps)

    @property
    def hides_collinearity(self) -> Array:
        return ((self.cells.counts == 0) & (self.cells.exposure > 0)).mean() > MANY_ZEROS

    def moved(self, key: Array, values: Array, mean: Array, omega: Array) -> Array:
        cell_key, row_key = random.split(key)
        moved = super().moved(cell_key, values, mean, omega)
        if self.leaps is None:
            return moved
        return hamiltonian_rows(row_key, self.cells, moved, RowQuadratics.of_normal(moved - mean, omega), self.leaps)

    def moved_under(self, key: Array, values: Array, law: RowQuadratics) -> Array:
        cell_key, row_key = random.split(key)
        moved = super().moved_under(cell_key, values, law)
        if self.leaps is None:
            return moved
        return hamiltonian_rows(row_key, self.cells, moved, law.after(moved - values), self.leaps)

    def column_steps(self, deviation: Array) -> ColumnSteps:
        return column_steps(self.cells, deviation)

    def tilt_columns(
        self, key: Array, position: Position, design: Array, slopes: Array, prior: NormalLaw
    ) -> tuple[Position, Array]:
        change = tilt(key, self.cells, position[self.name], design, slopes, prior)
        return position | {self.name: position[self.name] + design @ change}, change

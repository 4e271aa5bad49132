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
from samplers.conditionals.counts import CountCells, hamiltonian_rows, shift_and_stretch, tilt
from samplers.conditionals.moments import Moments
from samplers.conditionals.quadratics import RowQuadratics
from samplers.joint_moves.shifts import ColumnMove, TiltsColumns
from samplers.parts import LatentRows, Position
from samplers.trace.sites import Sites

# A table that is mostly zeros gets a Hamiltonian step of this many leaps in each sweep.
LEAPS = 20
# With a larger share of zeros, the log rates that they leave free can be far more collinear than the counts.
MANY_ZEROS = 0.2


class CountRows(LatentRows, TiltsColumns):
    """The log rates behind :class:`PoissonRows`."""

    reads: ClassVar[tuple[type, ...]] = (PoissonRows,)
    parameter = "log_rate"
    is_loose = True

    cells: CountCells
    leaps: Array | None = None

    @classmethod
    def cells_of(cls, law: PoissonRows, observed: Array) -> CountCells:
        xp = namespace(observed, law.exposure)
        exposure = xp.asarray(law.exposure, observed.dtype)
        seen = ~xp.isnan(observed) & (exposure > 0)
        return CountCells(xp.where(seen, observed, 0), xp.where(seen, exposure, 0))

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

    def step(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        cell_key, row_key = random.split(key)
        position = super().step(cell_key, position, mean, omega)
        if self.leaps is None:
            return position
        rows = position[self.name]
        law = RowQuadratics.of_normal(rows - self.with_offset(mean), omega)
        return position | {self.name: hamiltonian_rows(row_key, self.cells, rows, law, self.leaps)}

    def moved_under(self, key: Array, values: Array, law: RowQuadratics) -> Array:
        cell_key, row_key = random.split(key)
        moved = super().moved_under(cell_key, values, law)
        if self.leaps is None:
            return moved
        return hamiltonian_rows(row_key, self.cells, moved, law.after(moved - values), self.leaps)

    def move_columns(
        self, key: Array, position: Position, centre: Array, log_prior: Callable[[ColumnMove], Array], free: Array
    ) -> tuple[Position, ColumnMove]:
        rows = position[self.name]
        centre = self.with_offset(centre)
        move = ColumnMove(*shift_and_stretch(key, self.cells, rows, centre, lambda *x: log_prior(ColumnMove(*x)), free))
        moved = centre + move.shift + jnp.exp(move.log_factor) * (rows - centre)
        return position | {self.name: moved}, move

    def tilt_columns(
        self, key: Array, position: Position, design: Array, slopes: Array, prior: NormalLaw
    ) -> tuple[Position, Array]:
        change = tilt(key, self.cells, position[self.name], design, slopes, prior)
        return position | {self.name: position[self.name] + design @ change}, change

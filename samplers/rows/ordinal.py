"""Rows of which each cell is known to lie in an interval, as ordinal items are."""

import jax.numpy as jnp
from jax import Array

from graphmodels.distributions import CensoredRows
from graphmodels.numerics.backend import jit
from graphmodels.observations import column_units
from samplers.parts import Position
from samplers.rows.base import LatentRows
from samplers.steps.cells import Cells, IntervalCells
from samplers.steps.moments import Moments, moments_of


class IntervalRows(LatentRows):
    """The latent rows behind :class:`CensoredRows`."""

    reads = (CensoredRows,)
    has_units = True

    cells: IntervalCells

    @classmethod
    def cells_of(cls, law: CensoredRows, observed: Array) -> IntervalCells:
        return IntervalCells(law.lower, law.upper)

    @classmethod
    def estimate_of(cls, cells: Cells, offset: Array | None) -> Moments:
        return _estimate(cells, offset)

    def init(self, given: Position) -> Position:
        """A value in ``given`` is kept where the table allows it."""
        guess = super().init({})[self.name]
        if self.name not in given:
            return {self.name: guess}
        allowed = (self.cells.lower <= given[self.name]) & (given[self.name] <= self.cells.upper)
        return {self.name: jnp.where(allowed, given[self.name], guess)}


@jit
def _estimate(cells: IntervalCells, offset: Array | None) -> Moments:
    residual = cells if offset is None else IntervalCells(cells.lower - offset, cells.upper - offset)
    exact = jnp.where(cells.lower == cells.upper, residual.lower, jnp.nan)
    return moments_of(residual.guess(column_units(exact).centre))

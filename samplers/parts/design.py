"""Predictors of a table's rows, held as the products that a regression needs."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.conditionals.moments import Moments
from samplers.parts.record import Position
from samplers.parts.rows import Rows


class Design(NamedTuple):
    """k centred predictors X of the rows Y.

    Attributes:
        predictors: (m, k), those of the incomplete rows.
        gram: (k, k), XᵀX.
        complete_cross: (k, p), XᵀY over the complete rows.
    """

    predictors: Array
    gram: Array
    complete_cross: Array

    @classmethod
    def of(cls, predictors: Array, table: Array, rows: Rows) -> Self:
        """``table`` is the value of the rows' site, of which only the complete rows are read."""
        xp = namespace(predictors, table, rows.index, rows.estimate.mean)
        predictors = xp.asarray(predictors)
        # X is centred, so Y may be, and must be if its mean dwarfs its spread.
        centred = xp.asarray(table) - xp.asarray(rows.estimate.mean)
        incomplete = xp.isin(xp.arange(len(predictors)), rows.index)
        complete_cross = predictors.T @ xp.where(incomplete[:, None], 0, centred)
        return cls(predictors[rows.index], predictors.T @ predictors, complete_cross)

    def cross(self, position: Position, rows: Rows) -> Array:
        """XᵀY as Y is now filled in."""
        if rows.cells is None:
            return self.complete_cross
        return self.complete_cross + self.predictors.T @ (position[rows.name] - rows.estimate.mean)

    def moments(self, count: Array | int) -> Moments:
        """The moments of the predictors, of which there are ``count`` rows."""
        return Moments(namespace(count).asarray(count, jnp.result_type(self.gram)), 0 * self.gram[0], self.gram)

    def in_units(self, predictor_unit: Array, unit: Array) -> "Design":
        gram = self.gram / (predictor_unit[:, None] * predictor_unit)
        return Design(self.predictors / predictor_unit, gram, self.complete_cross / (predictor_unit[:, None] * unit))

"""Where a chain starts the parts of a structured mean."""

from typing import NamedTuple, Self

import jax
import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace
from graphmodels.numerics.quick_fit import RoughFit
from samplers.conditionals.moments import Moments
from samplers.starts.components import even_factor, find_factors
from samplers.starts.network import correlation_of


class StructureStart(NamedTuple):
    """The parts of a :class:`RoughFit`, loadings, and the moments of what all of them leave."""

    weight: Array
    centre: Array
    adjustment: Array
    levels: Array
    own_lags: Array
    loadings: Array
    scales: Array  # (n, c), of the compositions
    variance: Array  # (p,), of the rows about their centres
    left: Moments

    @classmethod
    def of(cls, fit: RoughFit, rows: Array, mass: Array, factors: int, scales: Array) -> Self:
        """``rows`` are those that Ω and the factors have to explain, and ``mass`` says which of them count."""
        xp = namespace(rows, mass, fit.weight)
        size = mass.sum()
        whole = Moments(size, xp.zeros_like(fit.centre), (mass * fit.weight * rows.T) @ rows)
        loadings = _starting_loadings(whole, factors)
        left = whole._replace(scatter=whole.scatter - size * loadings.T @ loadings)
        variance = Moments(fit.weight.sum(), whole.mean, xp.diag(fit.weight @ fit.deviation**2)).spread ** 2
        return cls(fit.weight, fit.centre, fit.adjustment, fit.levels, fit.own_lags, loadings, scales, variance, left)

    def in_units(self, covariate_unit: Array, unit: Array) -> Self:
        centre, levels, loadings = jax.tree.map(lambda part: part / unit, (self.centre, self.levels, self.loadings))
        return self._replace(
            centre=centre,
            adjustment=self.adjustment * covariate_unit[:, None] / unit,
            levels=levels,
            loadings=loadings,
            variance=self.variance / unit**2,
            left=self.left.in_units(unit),
        )


def _starting_loadings(moments: Moments, count: int) -> Array:
    """Those of the pervasive components, and zeros for spare factors. Under ``jit``, those of the leading ones."""
    xp = namespace(*moments)
    size = len(moments.mean)
    if not count:
        return xp.zeros((0, size), moments.scatter.dtype)
    spread = moments.spread
    correlation = correlation_of(moments)
    if xp is np:
        found = find_factors(np.asarray(correlation, float), float(moments.size), count).loadings
        found = found if len(found) else even_factor(np.asarray(correlation, float), float(moments.size))
        return xp.pad(found * spread, ((0, count - len(found)), (0, 0))).astype(spread.dtype)
    values, vectors = xp.linalg.eigh(correlation)
    order = np.maximum(size - 1 - np.arange(count + 1), 0)
    excess = xp.maximum(values[order[:-1]] - values[order[-1]], 0)
    return xp.sqrt(excess)[:, None] * vectors[:, order[:-1]].T * spread

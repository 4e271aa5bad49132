"""Why a table's columns will be slow to sample, judged before the run by a forward selection for each node."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.numerics.forward import ForwardFit

MAX_PREDICTORS = 8
# The guess of the prior: a node has this many edges, and the slab of a partial correlation has this variance.
_USUAL_EDGES, _USUAL_SQUARE = 3, 0.1


class Collinearity(NamedTuple):
    """It makes sense at any n and p, and is cheap. Its figures are rough, and change only how fast a chain mixes.

    The share of m draws that hold an edge has some variance v/m. Independent draws have v ≤ 1/4.
    """

    inflation: Array  # (p,), each node's variance inflation factor
    gains: Array  # (p, p), the log of the factor that each predictor adds
    slowness: Array  # (p,), the largest v among a node's edges, under flips alone
    swaps: Array  # (p,), how many swaps in a sweep would bring that v down to 1

    @classmethod
    def of(cls, covariance: Array, count: int) -> "Collinearity":
        """From the scatter matrix, or the covariances, of ``count`` rows."""
        xp = namespace(covariance)
        size = len(covariance)
        spread = xp.sqrt(xp.maximum(xp.diag(covariance), xp.finfo(covariance.dtype).tiny))
        correlation = xp.asarray(covariance) / spread[:, None] / spread
        node = np.arange(size)
        floor = float(xp.finfo(covariance.dtype).eps) ** 0.5
        # An edge is as likely as not if its deviance reaches this.
        price = 2 * math.log(max(size / _USUAL_EDGES, 1)) + math.log1p(count * _USUAL_SQUARE)

        def log_factors(fit: ForwardFit) -> Array:
            """The log of the factor by which each candidate would divide each node's residual variance."""
            residual = xp.maximum(fit.residual, floor)[:, None]
            explained = xp.where(node[:, None] != node, fit.explained(), 0)
            return xp.log(residual / xp.maximum(residual - explained, floor))

        fit = ForwardFit.start(correlation, floor)
        factors = log_factors(fit)
        gains = xp.zeros_like(correlation)
        slowness = lacking = edges = xp.zeros_like(spread)
        for step in range(min(MAX_PREDICTORS, size - 1)):
            best = factors.argmax(1)
            is_best = node == best[:, None]
            # The best of p predictors gains this much by chance alone.
            chance = 3 * math.log(size) / max(count - 2 * step - 1, 1e-3)
            gains = gains + xp.where(is_best, xp.maximum(factors - chance, 0), 0)

            freedom = max(count - step - 2, 0)
            log_odds = (freedom * factors - price) / 2
            fit = fit.with_candidate(best, correlation[best])
            factors = log_factors(fit)
            doubt, rate = _rivalry(log_odds, (freedom * factors - price) / 2)
            doubt = xp.where(is_best, 0, doubt)
            slowness = xp.maximum(slowness, (2 * doubt / rate).max(1))
            lacking = xp.maximum(lacking, (2 * doubt - rate).max(1))
            edges = edges + (log_odds.max(1) > 0)
        # A swap takes one of the node's edges at random.
        return cls(xp.exp(gains.sum(1)), gains, slowness, edges * lacking)


def _rivalry(alone: Array, beside_best: Array) -> tuple[Array, Array]:
    """For each candidate, the variance of whether it stands in for its row's best, and the rate at which that changes.

    The arguments are its log odds of an edge. Flips go from one to the other through a state with neither or both.
    """
    xp = namespace(alone)
    best = alone.max(1, keepdims=True)
    odds = xp.exp(alone - best)
    through_neither = odds * xp.exp(-xp.maximum(best, 0))
    through_both = xp.exp(xp.minimum(beside_best, 0))
    return odds / (1 + odds) ** 2, through_neither + through_both

"""Least-squares regressions that grow one predictor at a time, from covariances alone."""

from typing import NamedTuple

import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace

Values = Array | np.ndarray


class ForwardFit(NamedTuple):
    """A batch of b regressions on v candidates of variance 1. All is given the predictors so far.

    It works on NumPy's arrays and on traced ones. The caller chooses each predictor, and when to stop.
    """

    shared: Values  # (b, v), each candidate's covariance with the target
    left: Values  # (b, v), each candidate's variance
    residual: Values  # (b,), the target's variance
    basis: tuple[Values, ...]  # each (b, v): the candidates' covariances with one orthonormal predictor
    floor: float  # a predictor with less variance left adds nothing

    @classmethod
    def start(cls, shared: Values, floor: float, variance: Values | float = 1.0) -> "ForwardFit":
        """The regressions of targets with that ``variance`` on nothing."""
        left = namespace(shared).ones_like(shared)
        return cls(shared, left, variance * left[:, 0], (), floor)

    def explained(self) -> Values:
        """(b, v): the variance that each candidate would take from the residual."""
        xp = namespace(self.shared)
        return xp.where(self.left > self.floor, self.shared**2 / xp.maximum(self.left, self.floor), 0)

    def with_candidate(self, chosen: Values, covariances: Values) -> "ForwardFit":
        """Add the candidates ``chosen`` (b,), whose ``covariances`` (b, v) with all are given nothing."""
        each = np.arange(len(self.shared))
        cross = covariances - sum(earlier[each, chosen, None] * earlier for earlier in self.basis)
        return self._with_predictor(cross, self.left[each, chosen], self.shared[each, chosen])

    def with_combination(self, weights: Values, covariances: Values) -> "ForwardFit":
        """Add sums of candidates with these ``weights`` (b, v). ``covariances`` are as for :meth:`with_candidate`."""
        cross = covariances - sum((earlier * weights).sum(1)[:, None] * earlier for earlier in self.basis)
        return self._with_predictor(cross, (cross * weights).sum(1), (self.shared * weights).sum(1))

    def _with_predictor(self, cross: Values, variance: Values, with_target: Values) -> "ForwardFit":
        xp = namespace(cross)
        spread = xp.sqrt(xp.where(variance > self.floor, variance, xp.inf))
        direction = cross / spread[:, None]
        slope = with_target / spread
        return self._replace(
            shared=self.shared - slope[:, None] * direction,
            left=self.left - direction**2,
            residual=self.residual - slope**2,
            basis=(*self.basis, direction),
        )

"""A sparse estimate of a precision matrix, and the chains' starts around it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import namespace
from samplers.conditionals.moments import Moments
from samplers.starts.stepwise import Regressions, stepwise

MOST_NEIGHBOURS = 16
# An estimate's smallest eigenvalue, at a unit diagonal, is at least this.
_SMALLEST_EIGENVALUE = 1e-3
# A chain starts without this share of the edges. It must find them again, or others in their place.
LEFT_OUT = 0.25
# A chain's scales differ from the estimate's by a factor of up to e to this power.
LOG_SPREAD = 0.7


class NetworkStart(NamedTuple):
    """A sparse, positive definite estimate of Ω for columns of variance 1."""

    precision: Array  # (p, p)
    evidence: Array  # (p, p): as in :class:`Regressions`, at the surer end of each edge

    @classmethod
    def of(cls, moments: Moments, count: int) -> "NetworkStart":
        """The estimate from the moments of ``count`` rows."""
        return cls.joining(stepwise(correlation_of(moments), count, len(moments.mean), MOST_NEIGHBOURS))

    @classmethod
    def joining(cls, regressions: Regressions) -> "NetworkStart":
        """Link two targets if each predicts the other (Meinshausen and Bühlmann 2006)."""
        xp = namespace(regressions.slopes)
        size = len(regressions.residual)
        slopes = regressions.slopes[:, :size]
        evidence = regressions.evidence[:, :size]
        partial = xp.sign(slopes) * xp.sqrt(xp.maximum(slopes * slopes.T, 0))
        spread = xp.sqrt(regressions.residual)
        precision = (xp.eye(size, dtype=partial.dtype) - partial) / (spread[:, None] * spread)
        return cls(definite(precision), xp.where(partial != 0, xp.maximum(evidence, evidence.T), 0))

    def draw(self, key: Array, spread: Array, left_out: Array | float) -> Array:
        """One chain's Ω, for columns of that ``spread``. Each edge is ``left_out`` with that probability."""
        uniform = random.uniform(key, self.precision.shape, self.precision.dtype)
        omega = without_entries(self.precision, mirror(uniform) < left_out)
        scale = spread * jnp.exp(LOG_SPREAD * (jnp.diag(uniform) - 0.5))
        return omega / (scale[:, None] * scale)


def draw_starts(key: Array, estimates: NetworkStart, spreads: Array) -> Array:
    """One chain's matrices, from an estimate and the columns' spreads for each group."""
    # An edge that several groups share comes back slowly once it is lost, so only doubtful ones are often left out.
    left_out = LEFT_OUT if len(spreads) == 1 else 0.5 / jnp.maximum(estimates.evidence.sum(0), 1) ** 2
    return jax.vmap(lambda estimate, spread: estimate.draw(key, spread, left_out))(estimates, spreads)


def correlation_of(moments: Moments) -> Array:
    """The correlation matrix, in which a constant column is unrelated to the others."""
    xp = namespace(*moments)
    standard = moments.in_units(moments.spread)
    return xp.where(
        np.eye(len(moments.mean), dtype=bool), 1, xp.asarray(standard.scatter) / xp.maximum(moments.size, 1)
    )


def definite(matrix: Array) -> Array:
    """A symmetric matrix with a positive diagonal, with its other entries shrunk until it is positive definite."""
    xp = namespace(matrix)
    diagonal = np.eye(len(matrix), dtype=bool)
    spread = xp.sqrt(xp.diagonal(matrix))
    smallest = xp.linalg.eigvalsh(xp.where(diagonal, 0, matrix / (spread[:, None] * spread)))[0]
    return xp.where(diagonal, matrix, matrix / xp.maximum(-smallest / (1 - _SMALLEST_EIGENVALUE), 1))


def without_entries(omega: Array, unwanted: Array) -> Array:
    """Ω with zeros at the ``unwanted`` pairs. Their size goes to the diagonal, which keeps it positive definite."""
    dropped = jnp.where(unwanted & ~jnp.eye(len(omega), dtype=bool), omega, 0)
    spread = jnp.sqrt(jnp.diag(omega))
    return omega - dropped + jnp.diag(spread * (jnp.abs(dropped) @ (1 / spread)))


def dense_precision(key: Array, moments: Moments) -> Array:
    """A random Ω near the inverse sample covariance."""
    size = len(moments.mean)
    dtype = moments.scatter.dtype
    # The ridge is tiny unless rows are too few to estimate a full matrix.
    ridge = jnp.clip((size / moments.size) ** 4, 1e-5, 1) * jnp.exp(random.uniform(key, (size,), dtype, -1, 1))
    return inverse(moments.scatter / moments.size + jnp.diag(ridge * moments.spread**2))

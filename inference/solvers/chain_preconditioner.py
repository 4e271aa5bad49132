"""A preconditioner for a chain graph's Newton step, made for the entries that are free to move.

With W = Ω⁻¹, B = ΨW and the predictors' covariance G, a change D of Ω and E of Ψ has the curvature
tr(WDWD) + 2 tr((E − BD)ᵀG(E − BD)W). Where predictors explain much, the second term is steep unless E follows BD. So a
change of Ω carries the free effects along. The effects that are held at zero still tie together the entries in each
column of D, and a small matrix for each column undoes that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import symmetric
from graphmodels.numerics.backend import at, one_kernel

# An edge lies in two columns, and neither one's block sees the other. This share of its curvature stands in for that.
_RIDGE = 0.05
# Most zeros that are set free go back to zero. They stay out of the blocks, with this share of their curvature.
_RELEASED = 0.5


class ChainPreconditioner(NamedTuple):
    """Roughly the inverse of the Hessian of :class:`inference.solvers.losses.ChainLoss`, among free entries."""

    marginal: Array  # B, (p, q)
    transposed: Array  # Bᵀ, stored
    inverses: Array  # (q, q, q): a matrix for each column of Ω
    easing: Array  # (p, q): one over the curvature of each effect

    @classmethod
    def of(cls, covariance: Array, marginal: Array, gram: Array, offset: Array, free: Array) -> "ChainPreconditioner":
        """The preconditioner at ``offset``. Like ``free``, that has the shape of Ω stacked on Ψ."""
        q = len(covariance)
        variances = jnp.diagonal(covariance)
        weights = 2 * jnp.diagonal(gram)[:, None]
        transposed = lax.optimization_barrier(marginal.T)

        # Column k of Ω has about the curvature W_kk times `column`.
        held_share = jnp.mean(~free[q:], axis=1, keepdims=True, dtype=covariance.dtype)
        column = covariance + symmetric(transposed @ (held_share * weights * marginal))
        curvature = symmetric(jnp.outer(variances, jnp.diagonal(column)))

        inside = free[:q] & (offset[:q] != 0)
        blocks = jnp.where(inside[:, :, None] & inside[:, None], variances[:, None, None] * column, 0)
        ridge = jnp.where(inside, _RIDGE, _RELEASED) * curvature
        blocks += jnp.eye(q, dtype=blocks.dtype) * ridge[:, None]
        return cls(marginal, transposed, invert_small(blocks), 1 / (weights * variances))

    def apply(self, residual: Array, free: Array) -> Array:
        """The change for a ``residual`` that is zero where not ``free``. Entries may have been pinned meanwhile."""
        q = len(self.inverses)
        pull = jnp.where(free[:q], symmetric(residual[:q] + self.transposed @ residual[q:]), 0)
        precision = jnp.where(free[:q], symmetric(jnp.einsum("kij,kj->ki", self.inverses, pull)), 0)
        effects = jnp.where(free[q:], self.marginal @ precision + self.easing * residual[q:], 0)
        return jnp.concatenate([precision, effects])


def invert_small(matrices: Array) -> Array:
    """The inverses of a stack of small positive definite matrices, by the sweep operator.

    It sweeps all of them at once, which on a CPU takes a quarter of the time of a LAPACK call for each.
    """
    size = matrices.shape[-1]
    identity = jnp.eye(size, dtype=matrices.dtype)
    scale = lax.rsqrt(jnp.diagonal(matrices, axis1=1, axis2=2))
    scales = scale[:, :, None] * scale[:, None]

    def sweep(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # With 1 taken from the pivot, one outer product updates its row and column too, but leaves it 2 too large.
        # That cancels digits unless the diagonal is near 1. The row is handed on so that XLA updates in place.
        swept, row = carry
        shifted = row - at(identity, k)
        shifted, divided = lax.optimization_barrier((shifted, shifted / at(row, k, 1)[:, None]))
        swept -= shifted[:, :, None] * divided[:, None]
        return swept, at(swept, jnp.minimum(k + 1, size - 1), 1)

    scaled = matrices * scales
    swept = one_kernel(lambda: lax.fori_loop(0, size, sweep, (scaled, scaled[:, 0]))[0], size)
    return (2 * identity - swept) * scales

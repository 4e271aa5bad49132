"""The sparse minus low-rank precision matrix of Chandrasekaran, Parrilo and Willsky (2012)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import cholesky, log_det_from, solve_triangular, symmetric
from graphmodels.numerics.backend import jit
from graphmodels.numerics.batching import in_turn
from inference.solvers.losses import spread_products, stored_transpose
from inference.solvers.newton import Expansion, Point, minimise_with_factors
from inference.solvers.orthant import Lasso

# The loss is flat where a change of S can be absorbed by L. A little curvature keeps Newton steps finite there.
_FLAT_CURVATURE = 1e-4


class LowRankFit(NamedTuple):
    """The parts S and L (p, p) of the precision matrix S − L, the exact rank of L, and how the solver ended."""

    sparse: Array
    low_rank: Array
    rank: Array
    residual: Array
    steps: Array
    converged: Array


@jit
def solve_low_rank(
    cov: Array, penalty: Array, trace_penalty: ArrayLike, start: Array, tolerance: ArrayLike, max_steps: ArrayLike = 300
) -> LowRankFit:
    """Minimise −log det(S − L) + tr(cov·(S − L)) + Σ_jk penalty_jk |s_jk| + trace_penalty·tr L, with L ⪰ 0.

    The best L for a given S has a closed form, so Newton steps act on S alone, from the positive definite ``start``.
    """
    loss = _ProfileLoss(cov, cov - trace_penalty * jnp.eye(len(cov), dtype=cov.dtype))
    found, (root, values, vectors) = minimise_with_factors(loss, Lasso(penalty), start, tolerance, max_steps)
    loadings = root @ vectors * jnp.sqrt(1 - 1 / jnp.maximum(values, 1))
    low_rank = symmetric(loadings @ loadings.T)
    return LowRankFit(found.params, low_rank, (values > 1).sum(), found.residual, found.steps, found.converged)


class _ProfileLoss(NamedTuple):
    """The smooth part with L minimised out.

    Let S = TTᵀ, Tᵀ·excess·T = Q diag(k) Qᵀ and P = T⁻ᵀQ. Each k above 1 is a factor: (S − L)⁻¹ = P max(k, 1) Pᵀ,
    and it lowers the loss by k − 1 − log k. Divided differences of max(k, 1) give the Hessian in the basis P.
    """

    cov: Array
    excess: Array

    def factorise(self, sparse: Array) -> Point:
        """The factors are T, k and Q."""
        root = cholesky(sparse)
        values, vectors = in_turn(jnp.linalg.eigh, len(root) ** 3)(stored_transpose(root) @ self.excess @ root)
        return Point(sparse, (root, values, vectors))

    def expand_at(self, point: Point) -> Expansion:
        sparse, (root, values, vectors) = point
        basis = solve_triangular(root, vectors, lower=True, trans=1)
        dual = stored_transpose(basis)
        lifted = jnp.maximum(values, 1)
        high = jnp.maximum(values, values[:, None])
        low = jnp.minimum(values, values[:, None])
        mixed = jnp.maximum(high * (1 - low) / (high - low), _FLAT_CURVATURE)
        curvature = jnp.where(high <= 1, 1, jnp.where(low >= 1, _FLAT_CURVATURE, mixed))
        covariance = symmetric(basis * lifted @ dual)

        def hessian(direction: Array) -> Array:
            def with_factors() -> Array:
                return basis @ (curvature * (dual @ direction @ basis)) @ dual

            # Without a factor the loss is the graphical lasso's, and half the products are enough.
            return symmetric(lax.cond(values[-1] > 1, with_factors, lambda: covariance @ direction @ covariance))

        return Expansion(
            value=jnp.vdot(self.cov, sparse) - log_det_from(root) - (lifted - 1 - jnp.log(lifted)).sum(),
            magnitude=jnp.abs(self.cov * sparse).sum(),
            gradient=self.cov - covariance,
            units=spread_products(self.cov),
            hessian=hessian,
            precondition=lambda residual: symmetric(sparse @ residual @ sparse),
        )

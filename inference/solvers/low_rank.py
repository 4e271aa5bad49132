"""The sparse minus low-rank precision matrix of Chandrasekaran, Parrilo and Willsky (2012)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import cholesky, log_det_from, solve_triangular, symmetric
from graphmodels.numerics.backend import jit
from graphmodels.numerics.batching import in_turn
from inference.solvers.losses import spread_products, stored_transpose
from inference.solvers.minimise import Effort, minimise
from inference.solvers.newton import Expansion, Point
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
def solve_low_rank(cov: Array, penalty: Array, trace_penalty: ArrayLike, start: Array, effort: Effort) -> LowRankFit:
    """Minimise :class:`LowRankLoss` plus Σ_jk penalty_jk |s_jk|, from the positive definite ``start``."""
    found, state = minimise(LowRankLoss(cov, trace_penalty), Lasso(penalty), start, effort)
    root, values, vectors = state.point.factors
    loadings = root @ vectors * jnp.sqrt(1 - 1 / jnp.maximum(values, 1))
    low_rank = symmetric(loadings @ loadings.T)
    return LowRankFit(found.params, low_rank, (values > 1).sum(), found.residual, found.steps, found.converged)


class LowRankLoss(NamedTuple):
    """The least value over L ⪰ 0 of −log det(S − L) + tr(cov·(S − L)) + Σ_j trace_penalty_j·L_jj, as a function of S.

    Let S = TTᵀ, Tᵀ(cov − diag(trace_penalty))T = Q diag(k) Qᵀ and P = T⁻ᵀQ. Each k above 1 is a factor:
    (S − L)⁻¹ = P max(k, 1) Pᵀ, and it lowers the loss by k − 1 − log k. Divided differences of max(k, 1) give the
    Hessian in the basis P.

    Args:
        cov: (p, p).
        trace_penalty: a positive number, or (p,).

    >>> float(LowRankLoss(jnp.eye(3), 0.5)(jnp.eye(3)))
    3.0
    """

    cov: Array
    trace_penalty: ArrayLike

    def __call__(self, sparse: Array) -> Array:
        # L has no derivative through `in_turn`, and needs none, as the loss is least there.
        local = self.expand_at(self.factorise(lax.stop_gradient(sparse)))
        return local.value + jnp.vdot(local.gradient, sparse - lax.stop_gradient(sparse))

    def factorise(self, sparse: Array) -> Point:
        """The factors are T, k and Q."""
        root = cholesky(sparse)
        excess = self.cov - self.trace_penalty * jnp.eye(len(root), dtype=root.dtype)
        values, vectors = in_turn(jnp.linalg.eigh, len(root) ** 3)(stored_transpose(root) @ excess @ root)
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

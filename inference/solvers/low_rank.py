"""The sparse minus low-rank precision matrix of Chandrasekaran, Parrilo and Willsky (2012)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import symmetric
from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import remembered
from inference.solvers.newton import Expansion, Loss, minimise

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


@remembered
@jit
def solve_low_rank(
    cov: Array, penalty: Array, trace_penalty: ArrayLike, start: Array, tolerance: ArrayLike, max_steps: ArrayLike = 300
) -> LowRankFit:
    """Minimise −log det(S − L) + tr(cov·(S − L)) + Σ_jk penalty_jk |s_jk| + trace_penalty·tr L, with L ⪰ 0.

    The best L for a given S has a closed form, so Newton steps act on S alone, from the positive definite ``start``.
    """
    excess = cov - trace_penalty * jnp.eye(len(cov), dtype=cov.dtype)
    spread = jnp.sqrt(jnp.diagonal(cov))
    loss, units = _profile_loss(cov, excess), jnp.outer(spread, spread)
    found = minimise(loss, penalty, start, tolerance=tolerance, max_steps=max_steps, units=units)
    root, values, vectors = _pencil(found.params, excess)
    loadings = root @ vectors * jnp.sqrt(1 - 1 / jnp.maximum(values, 1))
    return LowRankFit(found.params, symmetric(loadings @ loadings.T), (values > 1).sum(), *found[2:])


def _pencil(sparse: Array, excess: Array) -> tuple[Array, Array, Array]:
    root = jnp.linalg.cholesky(sparse, symmetrize_input=False)
    return root, *jnp.linalg.eigh(root.T @ excess @ root)


def _profile_loss(cov: Array, excess: Array) -> Loss:
    """The smooth part with L minimised out.

    Let S = TTᵀ, Tᵀ·excess·T = Q diag(k) Qᵀ and P = T⁻ᵀQ. Each k above 1 is a factor: (S − L)⁻¹ = P max(k, 1) Pᵀ,
    and it lowers the loss by k − 1 − log k. Divided differences of max(k, 1) give the Hessian in the basis P.
    """

    def expand(sparse: Array) -> Expansion:
        root, values, vectors = _pencil(sparse, excess)
        basis, lifted = solve_triangular(root, vectors, lower=True, trans=1), jnp.maximum(values, 1)
        high, low = jnp.maximum(values, values[:, None]), jnp.minimum(values, values[:, None])
        mixed = jnp.maximum(high * (1 - low) / (high - low), _FLAT_CURVATURE)
        curvature = jnp.where(high <= 1, 1, jnp.where(low >= 1, _FLAT_CURVATURE, mixed))
        return Expansion(
            jnp.vdot(cov, sparse) - 2 * jnp.log(jnp.diagonal(root)).sum() - (lifted - 1 - jnp.log(lifted)).sum(),
            jnp.abs(cov * sparse).sum(),
            cov - symmetric(basis * lifted @ basis.T),
            lambda direction: symmetric(basis @ (curvature * (basis.T @ direction @ basis)) @ basis.T),
            lambda residual: symmetric(sparse @ residual @ sparse),
        )

    return expand

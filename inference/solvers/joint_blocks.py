"""Solve a joint problem on arrays: whole, under any trace, or block by block on the host."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions.joint import Penalty
from graphmodels.numerics.backend import jit
from inference.solvers.blocks import pack_blocks
from inference.solvers.driver import drive
from inference.solvers.joint_newton import JointProblem, JointState, joint_newton
from inference.solvers.joint_penalties import leaves_zero


class JointFit(NamedTuple):
    """Positive definite estimates (groups, p, p), and their optimality residual in units of correlation."""

    precision: Array
    residual: Array
    converged: Array


def no_edges(covs: Array | np.ndarray) -> Array:
    """The optimum when every pair is held at zero."""
    return jax.vmap(jnp.diag)(1 / jnp.diagonal(covs, axis1=1, axis2=2))


@jit(static_argnames="penalty")
def solve(problem: JointProblem, penalty: Penalty, start: Array, tolerance: ArrayLike, max_steps: int) -> JointFit:
    """Take Newton steps from the positive definite ``start``."""

    def optimality(params: Array, state: JointState) -> tuple[None, Array]:
        return None, jnp.where(state.stalled, jnp.nan, state.residual)

    found = drive(
        joint_newton(problem, penalty, tolerance), start, optimality, tolerance=tolerance, max_steps=max_steps
    )
    return JointFit(found.state.precision, found.state.residual, found.converged)


@jit(static_argnames="penalty")
def _linked(problem: JointProblem, penalty: Penalty) -> Array:
    return leaves_zero(problem.sizes[:, None, None] * problem.covs, problem.sparsity, problem.similarity, penalty)


def solve_in_blocks(
    problem: JointProblem,
    penalty: Penalty,
    start: Array | np.ndarray | None = None,
    *,
    tolerance: float,
    max_steps: int = 200,
) -> JointFit:
    """Solve each connected block alone. The arrays must be concrete.

    Between blocks every Σ_g is zero, so the optimality conditions there ask only that the penalty hold n_g C_g
    at zero (Danaher, Wang and Witten 2014, here for any number of groups).
    """
    covs = np.asarray(problem.covs)
    groups, p, _ = covs.shape
    sparsity = np.broadcast_to(np.asarray(problem.sparsity, covs.dtype), covs.shape)
    similarity = np.broadcast_to(np.asarray(problem.similarity, covs.dtype), (p, p))
    problem = JointProblem(*map(jnp.asarray, (covs, np.asarray(problem.sizes, covs.dtype), sparsity, similarity)))
    precision = np.array(no_edges(covs))
    start = precision if start is None else np.asarray(start)
    residual, converged = 0.0, True
    for members, size in pack_blocks(np.asarray(_linked(problem, penalty))):
        block, used = (..., members[:, None], members), (..., slice(len(members)), slice(len(members)))
        pieces: list[Any] = [
            np.tile(np.eye(size, dtype=covs.dtype), (*shape, 1, 1)) for shape in [(groups,)] * 3 + [()]
        ]
        for piece, whole in zip(pieces, (start, covs, sparsity, similarity)):
            piece[used] = whole[block]
        fit = solve(JointProblem(pieces[1], problem.sizes, *pieces[2:]), penalty, pieces[0], tolerance, max_steps)
        precision[block] = np.asarray(fit.precision)[used]
        residual, converged = np.maximum(residual, float(fit.residual)), converged and bool(fit.converged)
    return JointFit(jnp.asarray(precision), jnp.asarray(residual), jnp.asarray(converged))

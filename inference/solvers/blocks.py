"""Solve a graphical lasso of one or several groups in its connected blocks, where its arrays are concrete.

Between blocks every covariance is zero, so the optimality conditions there ask only that the penalty hold the gradient
at zero (Mazumder and Hastie, 2012; Danaher, Wang and Witten, 2014).
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from graphmodels.numerics.backend import jit
from inference.solvers.coupled import Coupled
from inference.solvers.logdet import LassoFit, solve_lasso
from inference.solvers.losses import PrecisionLoss
from inference.solvers.minimise import Effort, Solution, minimise

_SMALLEST_BIN = 128
Fit = TypeVar("Fit", LassoFit, Solution)
_minimise = jit(minimise)
_releases = jit(Coupled.releases)


def is_traced(*trees: object) -> bool:
    """Whether a result would be a tracer. Inside someone else's ``jit`` it is, even if the arguments are not."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((trees, jnp.zeros(()))))


def lasso_in_blocks(cov: Array, penalty: Array, precision: Array, covariance: Array, effort: Effort) -> LassoFit:
    """Do what :func:`inference.solvers.logdet.solve_lasso` does, block by block where that is possible."""
    matrices = cov, penalty, precision, covariance
    solve = partial(solve_lasso, effort=effort)
    if len(cov) < 2 * _SMALLEST_BIN or is_traced(matrices):
        return solve(*matrices)
    variances = np.diagonal(cov) + np.diagonal(penalty)
    apart = LassoFit(np.diag(1 / variances), np.diag(variances), *_solved(variances))  # type: ignore[arg-type]
    return _in_blocks(solve, matrices, np.abs(np.asarray(cov)) > np.asarray(penalty), apart)


def coupled_in_blocks(loss: PrecisionLoss, penalty: Coupled, start: Array, effort: Effort) -> Solution:
    """Minimise ``loss`` plus a fused or group ``penalty`` from ``start``, block by block if it can."""
    p = start.shape[-1]
    if p < 2 * _SMALLEST_BIN or is_traced(loss, penalty, start):
        return _minimise(loss, penalty, start, effort)[0]

    def solve(cov: Array, sparsity: Array, similarity: Array, start: Array) -> Solution:
        return _minimise(loss._replace(cov=cov), type(penalty)(sparsity, similarity), start, effort)[0]

    covs = np.asarray(loss.cov)
    rates = np.broadcast_to(penalty.sparsity, covs.shape), np.broadcast_to(penalty.similarity, (p, p))
    linked = _releases(penalty, np.asarray(loss.sizes)[:, None, None] * covs)
    apart = Solution(np.eye(p, dtype=covs.dtype) / np.diagonal(covs, 0, 1, 2)[:, None], *_solved(covs))  # type: ignore[arg-type]
    return _in_blocks(solve, (covs, *rates, start), np.asarray(linked), apart)


def pack_blocks(linked: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Pack the connected components of a (p, p) boolean matrix into bins, as pairs of members and padded size.

    Sizes are p, p/2, p/4, ..., so that few shapes are ever compiled. Isolated variables are in no bin.
    """
    labels = connected_components(csr_array(linked), directed=False)[1]
    counts = np.bincount(labels)
    bins: list[tuple[np.ndarray, int]] = []
    for label in np.argsort(-counts, kind="stable")[: (counts > 1).sum()]:
        members = np.flatnonzero(labels == label)
        if bins and len(bins[-1][0]) + len(members) <= bins[-1][1]:
            bins[-1] = (np.concatenate([bins[-1][0], members]), bins[-1][1])
            continue
        size = len(linked)
        while (size + 1) // 2 >= max(len(members), _SMALLEST_BIN):
            size = (size + 1) // 2
        bins.append((members, size))
    return bins


def _solved(like: np.ndarray) -> tuple[np.generic, ...]:
    """The residual, steps and verdict of a closed form."""
    return like.dtype.type(0), np.int32(0), np.True_


def _padded(block: np.ndarray, size: int) -> np.ndarray:
    padded = np.tile(np.eye(size, dtype=block.dtype), (*block.shape[:-2], 1, 1))
    padded[..., : block.shape[-1], : block.shape[-1]] = block
    return padded


def _in_blocks(solve: Callable[..., Fit], matrices: Sequence[ArrayLike], linked: np.ndarray, apart: Fit) -> Fit:
    """``solve(*matrices)`` on each block, written over ``apart``, the fit in which no variable has an edge."""
    bins = pack_blocks(linked)
    if bins and bins[0][1] == len(linked):
        return solve(*matrices)
    whole = apart
    for members, size in bins:
        block = (..., members[:, None], members)
        used = (..., slice(len(members)), slice(len(members)))
        fit = jax.device_get(solve(*(_padded(np.asarray(matrix)[block], size) for matrix in matrices)))
        for matrix, piece in zip(whole, fit):
            if np.ndim(piece):
                matrix[block] = piece[used]  # type: ignore[index]
        whole = whole._replace(
            residual=np.maximum(whole.residual, fit.residual),
            steps=max(whole.steps, fit.steps),
            converged=whole.converged & fit.converged,
        )
    return jax.tree.map(jnp.asarray, whole)

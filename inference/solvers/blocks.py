"""Split a large graphical lasso into its connected blocks, on the host."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from inference.execution.checkpoint import remembered
from inference.solvers.logdet import LassoFit, solve

_SMALLEST_BIN = 128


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


@remembered
def solve_in_blocks(
    cov: Array | np.ndarray,
    penalty: Array | np.ndarray,
    start: LassoFit | None = None,
    *,
    tolerance: float | None = None,
    max_steps: int = 300,
    verify: bool = True,
) -> LassoFit:
    """Do what :func:`inference.solvers.logdet.solve` does, block by block. The arrays must be concrete.

    The components of the solution are exactly those of ``|cov| > penalty`` (Mazumder and Hastie, 2012).
    """
    cov, penalty = np.asarray(cov), np.asarray(penalty)
    bins = pack_blocks(np.abs(cov) > penalty) if len(cov) >= 2 * _SMALLEST_BIN else None
    if bins is None or (bins and bins[0][1] == len(cov)):
        return solve(
            jnp.asarray(cov), jnp.asarray(penalty), start, tolerance=tolerance, max_steps=max_steps, verify=verify
        )

    variances = np.diagonal(cov) + np.diagonal(penalty)
    precision, covariance = np.diag(1 / variances), np.diag(variances)
    residual, steps, converged = 0.0, 0, True
    for members, size in bins:
        block, used = np.ix_(members, members), slice(len(members))
        warm = start and start._replace(
            precision=_padded(start.precision, members, size), covariance=_padded(start.covariance, members, size)
        )
        problem = _padded(cov, members, size), _padded(penalty, members, size)
        fit = solve(*problem, warm, tolerance=tolerance, max_steps=max_steps, verify=verify)
        precision[block] = np.asarray(fit.precision)[used, used]
        covariance[block] = np.asarray(fit.covariance)[used, used]
        residual, steps = np.maximum(residual, float(fit.residual)), max(steps, int(fit.steps))
        converged &= bool(fit.converged)
    return LassoFit(*map(jnp.asarray, (precision, covariance, cov.dtype.type(residual), np.int32(steps), converged)))


def _padded(matrix: Array | np.ndarray, members: np.ndarray, size: int) -> Array:
    padded = np.eye(size, dtype=matrix.dtype)
    padded[: len(members), : len(members)] = np.asarray(matrix)[np.ix_(members, members)]
    return jnp.asarray(padded)

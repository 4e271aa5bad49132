"""From the last rung's mode to each group's own graph, with probabilities and unshrunk entries."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from graphmodels.distributions.joint import Penalty
from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import remembered
from inference.modes.joint_em import Mode
from inference.modes.joint_ladder import Ladder
from inference.modes.joint_sharing import entry_variances, share
from inference.modes.missing import Moments, Rows, expected_moments
from inference.solvers.joint_blocks import solve_in_blocks
from inference.solvers.joint_newton import JointProblem

_MAX_REFITS = 200
_expected_moments = jit(expected_moments)


class GroupGraphs(NamedTuple):
    """Each group's estimate, on the scale of the rows that were fitted."""

    precision: np.ndarray  # (groups, p, p)
    selected: np.ndarray  # (groups, p, p)
    present: np.ndarray | None  # (groups, p, p): the probability of an edge
    differs: np.ndarray | None  # (groups, groups, p, p): the probability that two groups' entries differ
    moments: Moments
    converged: bool


def at_mode(mode: Mode) -> GroupGraphs:
    """The paper's reading of a mode: an edge is an entry that is not zero, of a pair that is in the slab."""
    precision, cell = np.asarray(mode.solver.precision), np.asarray(mode.cell)
    selected = (precision != 0) & (cell[0] < 0.5) & ~np.eye(precision.shape[1], dtype=bool)
    present = np.broadcast_to(1 - cell[0], precision.shape)
    differs = cell[2] * (1 - np.eye(len(precision)))[:, :, None, None]
    return GroupGraphs(precision, selected, present, differs, mode.moments, True)


def _without(precision: np.ndarray, forbidden: np.ndarray) -> np.ndarray:
    """Zero some entries, and stay positive definite by adding their sizes to the diagonal.

    Left to the solver, an infinite penalty would drag the iterate to the edge of the cone to be rid of them.
    """
    dropped, spread = np.where(forbidden, precision, 0), np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
    extra = spread * np.sum(np.abs(dropped) / spread[:, None], axis=2)
    return precision - dropped + extra[:, :, None] * np.eye(precision.shape[1])


@remembered
def refit(
    rows: Rows,
    weights: Array,
    moments: Moments,
    start: np.ndarray,
    lambda0: float,
    penalties: tuple[Any, Any],
    penalty: Penalty,
    tolerance: float,
) -> tuple[np.ndarray, Moments, bool]:
    """The mode at fixed sparsity and similarity ``penalties``: one convex problem, or EM if cells are missing."""
    precision = _without(start, np.isinf(penalties[0]) & ~np.eye(start.shape[1], dtype=bool))
    for _ in range(_MAX_REFITS):
        covs, sizes = np.asarray(moments.covs), np.asarray(moments.sizes)
        problem = JointProblem(
            covs + (lambda0 / sizes)[:, None, None] * np.eye(covs.shape[1]), moments.sizes, *penalties
        )
        fit = solve_in_blocks(problem, penalty, precision, tolerance=tolerance / 10)
        precision = np.asarray(fit.precision)
        if not len(rows.gappy):
            return precision, moments, bool(fit.converged)
        moments = _expected_moments(rows, weights, moments.means, fit.precision)
        spread = np.sqrt(np.diagonal(covs, axis1=1, axis2=2))
        if np.max(np.abs(moments.covs - covs) / spread[:, :, None] / spread[:, None]) <= tolerance:
            return precision, moments, bool(fit.converged)
    return precision, moments, False


def _rows_seen(rows: Rows, groups: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many rows of each group hold both cells of each pair, at least one."""
    seen = np.ones((len(rows.values), rows.values.shape[1] + 1))
    seen[np.asarray(rows.gappy)[:, None], np.asarray(rows.gaps)] = 0
    parts = (seen[np.asarray(rows.groups) == group] for group in range(groups))
    return np.maximum([(part.T @ part)[first, second] for part in parts], 1)


def resolve(
    rows: Rows, weights: Array, mode: Mode, ladder: Ladder, select: Callable[[np.ndarray], np.ndarray]
) -> GroupGraphs:
    """Decide which groups hold each pair that is in the slab, and fit those entries under the slab's penalty.

    ``select`` turns probabilities (groups, p, p) into edges. A pair in the spike keeps its E-step probability.
    """
    graphs = at_mode(mode)
    slab, groups, p = graphs.selected.any(0), *graphs.precision.shape[:2]
    lambda0, lambda1, lambda2 = (float(rate) for rate in ladder.prior[:3])
    penalty, spike, tolerance = ladder.penalty, ladder.spikes[-1], ladder.tolerance
    penalties: tuple[Any, Any] = np.where(slab, lambda1, np.inf), 0.0
    free, moments, first = refit(rows, weights, mode.moments, graphs.precision, lambda0, penalties, penalty, tolerance)

    present, differs, alike = np.array(graphs.present), np.array(graphs.differs), np.zeros((p, p))
    if slab.any():
        j, k = np.nonzero(np.triu(slab))
        variance = np.array([entry_variances(matrix, j, k) for matrix in free])
        scale = np.sqrt(free[:, j, j] * free[:, k, k])
        sharing = share(free[:, j, k], variance, _rows_seen(rows, groups, j, k), scale, p * (p - 1) // 2)
        for matrix, values in zip((present, differs, alike), sharing):
            matrix[..., j, k] = matrix[..., k, j] = values

    selected = select(present) & ~np.eye(p, dtype=bool)
    # The spike ties the entries of a fused pair. In a group pair it would only shrink them.
    similarity = np.where((alike > 0.5) & selected.all(0) & (penalty == "fused"), lambda2 / spike, lambda2)
    penalties = np.where(selected, lambda1, np.inf), similarity
    precision, moments, second = refit(rows, weights, moments, free, lambda0, penalties, penalty, tolerance)
    return GroupGraphs(precision, selected, present, differs, moments, first and second)

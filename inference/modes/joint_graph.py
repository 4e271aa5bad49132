"""From the last rung's mode to each group's own graph, with probabilities and unshrunk entries."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike
from scipy.special import chdtri

from graphmodels.distributions.joint import Penalty
from inference.correlations import partial_correlations
from inference.graphs.unshrunk import unshrunk_partials
from inference.modes.em import Parts, State, ascend
from inference.modes.joint_sharing import entry_variances, partials_differ, share, unequal_partials, with_other_pairs
from inference.modes.maximise import Limits, Rates, coupled
from inference.modes.priors.base import FixedPenalty
from inference.modes.priors.joint import Joint
from inference.modes.rows import WeightedRows

_SOLVER_STEPS = 200
# A fit has only two refits. On fewer nodes they take less time in the ladder's own compiled loop than
# it takes to compile a solver for their blocks.
_SPLIT_FROM = 800


class GroupGraphs(NamedTuple):
    """Each group's estimate, on the scale of the rows that were fitted."""

    state: State
    selected: np.ndarray  # (groups, p, p)
    present: np.ndarray | None  # (groups, p, p): the probability of an edge
    differs: np.ndarray | None  # (groups, groups, p, p): the probability that two groups differ
    converged: bool


def at_mode(mode: State) -> GroupGraphs:
    """The paper's reading of a mode: an edge is an entry that is not zero, of a pair that is in the slab."""
    precision = np.asarray(mode.network.precision)
    cell = np.asarray(mode.beliefs["cell"])
    selected = (precision != 0) & (cell[0] < 0.5) & ~np.eye(precision.shape[1], dtype=bool)
    present = np.broadcast_to(1 - cell[0], precision.shape)
    differs = cell[2] * (1 - np.eye(len(precision)))[:, :, None, None]
    return GroupGraphs(mode, selected, present, differs, True)


def _fixed_rates(shape: tuple[int, ...], lambda0: float, lambda1: ArrayLike, lambda2: ArrayLike) -> Rates:
    entries = np.broadcast_to(np.where(np.eye(shape[-1], dtype=bool), lambda0, lambda1), shape)
    return Rates(entries, np.broadcast_to(lambda2, shape[1:]))  # type: ignore[arg-type]


def joint_lasso(
    shape: tuple[int, ...], lambda0: float, lambda1: ArrayLike, lambda2: ArrayLike, coupling: Penalty
) -> Parts:
    """The joint graphical lasso of matrices of this ``shape``, at fixed penalties."""
    return Parts(FixedPenalty(_fixed_rates(shape, lambda0, lambda1, lambda2), partial(coupled, coupling)))


def ready_for_refits(prior: Joint, groups: int) -> Joint:
    """The same prior, in the form whose compiled EM loop :func:`refit` will use too."""
    p = len(prior.spread)
    if p >= _SPLIT_FROM:
        return prior
    return replace(prior, imposed=jax.device_put(_fixed_rates((groups, p, p), np.nan, np.nan, np.nan)))


def convex_limits(tolerance: float) -> Limits:
    """For a fit at fixed penalties, whose entries are reported."""
    return Limits(tolerance / 10, solver_steps=_SOLVER_STEPS)


def refit(
    prior: Joint, rows: WeightedRows, start: State, allowed: np.ndarray, similarity: ArrayLike, tolerance: float
) -> State:
    """The mode under the slab's sparsity, with the pairs that are not ``allowed`` at zero.

    Left to the solver, an infinite penalty would drag the start to the edge of the cone to be rid of those. So they
    are zeroed first, and their sizes added to the diagonal to keep it positive definite.
    """
    precision = np.asarray(start.network.precision)
    identity = np.eye(precision.shape[1])
    dropped = np.where(allowed, 0, precision * (1 - identity))
    spread = np.sqrt(np.diagonal(precision, axis1=1, axis2=2))
    extra = spread * np.sum(np.abs(dropped) / spread[:, None], axis=2)
    network = start.network._replace(precision=precision - dropped + extra[:, :, None] * identity)
    sparsity = np.where(allowed, float(prior.lambda1), np.inf)
    if prior.imposed is None:
        parts = joint_lasso(precision.shape, float(prior.lambda0), sparsity, similarity, prior.coupling)
    else:
        parts = Parts(replace(prior, imposed=_fixed_rates(precision.shape, float(prior.lambda0), sparsity, similarity)))
    return ascend(parts, rows, start._replace(network=network), convex_limits(tolerance))


def _rows_seen(rows: WeightedRows, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """How many rows of each group hold both cells of each pair, at least one."""
    seen = np.ones(rows.values.shape) if rows.gaps is None else np.asarray(rows.gaps.seen, float)
    parts = (seen[np.asarray(rows.groups) == group] for group in range(len(rows.weights)))
    return np.maximum([(part.T @ part)[first, second] for part in parts], 1)


def _unequal(rows: WeightedRows, unshrunk: State, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(groups, groups, p, p): the probability of unequal partial correlations, if both groups have the edge."""
    covs = np.asarray(unshrunk.evidence.covs)
    strength = np.abs(partial_correlations(unshrunk.network.precision)).max(0)
    partials = unshrunk_partials(covs, np.bincount(rows.groups), strength, first, second)
    unequal = unequal_partials(*partials.fisher(_rows_seen(rows, first, second)))
    return with_other_pairs(unequal, first, second, len(strength))


def _in_few_groups(fit: State) -> np.ndarray:
    """(p, p): the pairs that the ``fit`` leaves correlated beyond chance, in some group or in several.

    The mode puts a pair in the slab only if all groups together pay for it, which one of many does not.
    """
    precision = np.asarray(fit.network.precision)
    groups, p, _ = precision.shape
    # What each column's neighbours leave of it is ω_j·y. Two of those are uncorrelated if the pair is absent.
    left = partial_correlations(precision @ np.asarray(fit.evidence.covs) @ precision)
    squares = np.asarray(fit.evidence.sizes)[:, None, None] * left**2
    chance = 1 / p**2
    is_clear = (squares.max(0) > chdtri(1, chance / groups)) | (squares.sum(0) > chdtri(groups, chance))
    return is_clear & ~np.eye(p, dtype=bool)


def resolve(
    prior: Joint,
    rows: WeightedRows,
    mode: State,
    tolerance: float,
    select: Callable[[np.ndarray], np.ndarray],
    by_partials: bool,
    by_prevalence: bool = False,
) -> GroupGraphs:
    """Decide which groups hold each pair that is in the slab, and fit those entries under the slab's penalty.

    ``select`` turns probabilities (groups, p, p) into edges. A pair in the spike keeps its E-step probability,
    unless ``by_prevalence`` some group shows it clearly.
    Two groups differ where their entries do or, ``by_partials``, where their partial correlations do.
    """
    graphs = at_mode(mode)
    slab = np.asarray(graphs.selected.any(0))
    p = len(slab)
    unshrunk = refit(prior, rows, mode, slab, 0.0, tolerance)
    if by_prevalence:
        slab = slab | (_in_few_groups(unshrunk) & (np.asarray(prior.known) != 0))
        unshrunk = refit(prior, rows, unshrunk, slab, 0.0, tolerance)

    present = np.array(graphs.present)
    differs = np.array(graphs.differs)
    alike = np.zeros((p, p))
    if slab.any():
        free = np.asarray(unshrunk.network.precision)
        (j, k) = np.nonzero(np.triu(slab))
        variance = np.array([entry_variances(matrix, j, k) for matrix in free])
        scale = np.sqrt(free[:, j, j] * free[:, k, k])
        known = np.broadcast_to(prior.known, (p, p))[j, k]
        learned_pairs = np.triu(np.broadcast_to(np.isnan(prior.known), (p, p)), 1).sum()
        pairs = learned_pairs + np.sum(~np.isnan(known))
        sharing = share(free[:, j, k], variance, _rows_seen(rows, j, k), scale, pairs, known, by_prevalence)
        one_sided = np.zeros_like(differs)
        for matrix, values in zip((present, differs, alike, one_sided), sharing):
            matrix[..., j, k] = matrix[..., k, j] = values
        if by_partials:
            differs = partials_differ(present, one_sided, _unequal(rows, unshrunk, j, k))
            alike = np.minimum(alike, 1 - differs.max((0, 1)))

    selected = select(present) & ~np.eye(p, dtype=bool)
    # The spike ties the entries of a fused pair. In a group pair it would only shrink them.
    tied = (alike > 0.5) & selected.all(0) & (prior.coupling == "fused")
    similarity = float(prior.lambda2) / np.where(tied, float(prior.spike), 1)
    final = refit(prior, rows, unshrunk, selected, similarity, tolerance)
    return GroupGraphs(final, selected, present, differs, bool(unshrunk.converged and final.converged))

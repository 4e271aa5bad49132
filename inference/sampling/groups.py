"""What the draws of several groups say about the edges that they share, and those in which they differ."""

import numpy as np

from inference.correlations import by_two_groups
from inference.data.dataset import Dataset
from inference.estimate import Entries, Estimate
from inference.graphs.selection import select_edges
from inference.model.settings import JointSamplingSettings
from inference.modes.joint_sharing import in_both, partials_differ, share
from inference.options import Options
from inference.sampling import comparison
from inference.sampling.chains import Chains
from inference.sampling.edges import as_matrix, interval_of, stored_partials
from inference.sampling.verdict import MCSE_LIMIT, is_settled
from samplers.priors.groups import GroupPrior


def add_groups(
    estimate: Estimate,
    chains: Chains,
    prior: GroupPrior,
    dataset: Dataset,
    options: Options,
    settings: JointSamplingSettings,
    by_partials: bool,
) -> None:
    """Add the differences, and give each group its own share of a pair's probability of the slab."""
    assert dataset.groups is not None and estimate.edges.probability is not None
    edges = estimate.edges
    slab = estimate.edges.probability
    distinct = 1 - np.eye(len(dataset.group_names))
    differs = as_matrix(chains.averaged["differs"]) * distinct[:, :, None, None]
    if "delta" not in estimate.diagnostics:
        edges.columns["probability_slab"] = slab
        if settings.share:
            edges.probability, differs, one_sided = _by_group(chains, slab, differs, np.bincount(dataset.groups))
            if by_partials:
                differs = partials_differ(edges.probability, one_sided, comparison.unequal(chains).probability)
            edges.selected = select_edges(edges.probability, options.fdr)
            edges.columns["probability_positive"] *= edges.probability / np.maximum(slab, 1e-300)
    _add_differences(estimate, chains, differs, {}, options.fdr, by_partials)
    estimate.diagnostics |= {"penalty": prior.law.penalty, "lambda2": np.asarray(prior.law.lambda2).item()}
    if settings.form != "plain":
        estimate.diagnostics["spike"] = np.asarray(prior.law.spike).item()


def add_tied_groups(estimate: Estimate, chains: Chains, options: Options, by_partials: bool) -> None:
    """Add the differences. Each group's edges, and which of two groups has one, are shares of the draws."""
    edges = estimate.edges
    assert edges.probability is not None

    def square(band: np.ndarray) -> np.ndarray:
        return by_two_groups(as_matrix(band), len(edges.value))

    watched = chains.watched["probability_differs"]
    differs, error = square(watched.mean), square(watched.mcse)
    settled = square(is_settled(chains.watched, "probability_differs")) == 1
    if by_partials:
        unequal, unequal_error = comparison.unequal(chains)
        own_error = in_both(edges.probability, differs) * unequal_error
        differs = partials_differ(edges.probability, differs, unequal)
        # The sum of its terms' errors, which is a bound.
        edge_error = edges.columns["mcse"]
        error = (1 - unequal / 2) * error + unequal * (edge_error[:, None] + edge_error) / 2 + own_error
        settled &= edges.columns["settled"][:, None] & edges.columns["settled"] & (own_error < MCSE_LIMIT)
    if "delta" not in estimate.diagnostics:
        edges.columns["probability_slab"] = as_matrix(chains.averaged["slab"])
    _add_differences(estimate, chains, differs, {"mcse": error, "settled": settled}, options.fdr, by_partials)
    # This is the fused prior in the limit of no spike, and with no pull between values that differ.
    estimate.diagnostics |= {"penalty": "fused", "lambda2": 0.0, "spike": 0.0}


def _add_differences(
    estimate: Estimate,
    chains: Chains,
    differs: np.ndarray,
    columns: dict[str, np.ndarray],
    fdr: float | None,
    by_partials: bool,
) -> None:
    """Add those of the probabilities ``differs``, with the intervals of the differences in partial correlation."""
    edges = estimate.edges
    edges.columns["shared"] = np.asarray(edges.selected.all(0))
    draws = stored_partials(chains)
    groups = len(edges.value)
    intervals = [interval_of(draws[:, a] - draws[:, b]) for a, b in zip(*np.triu_indices(groups, 1))]
    lower, upper = (by_two_groups(np.stack(ends), groups) for ends in zip(*intervals))
    columns = columns | {"partial_lower": lower, "partial_upper": upper}
    estimate.differences = Entries(edges.value[:, None] - edges.value, select_edges(differs, fdr), differs, columns)
    estimate.diagnostics["compared"] = "partial" if by_partials or "delta" in estimate.diagnostics else "precision"


def _by_group(chains: Chains, slab: np.ndarray, differs: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Divide the slab's probability among the groups, from each entry's posterior mean and variance."""
    present = slab.copy()
    differs = differs.copy()
    one_sided = np.zeros_like(differs)
    j, k = np.nonzero(np.triu(slab[0] > 0.5))
    if len(j):
        entries = chains.watched["precision"]
        diagonal = chains.watched["diagonal"].mean
        estimate, variance = (as_matrix(band)[:, j, k] for band in (entries.mean, entries.variance))
        rows = sizes[:, None] * np.ones(len(j))
        sharing = share(estimate, variance * rows, rows, np.sqrt(diagonal[:, j] * diagonal[:, k]), None)
        for matrix, values in (present, sharing.present), (differs, sharing.differs), (one_sided, sharing.one_sided):
            matrix[..., j, k] = matrix[..., k, j] = values * slab[0, j, k]
    return present, differs, one_sided

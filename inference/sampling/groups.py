"""What the draws of several groups say about the edges that they share, and those in which they differ."""

import numpy as np

from inference.data.dataset import Dataset
from inference.estimate import Entries, Estimate
from inference.graphs.selection import select_edges
from inference.model.settings import JointSamplingSettings
from inference.modes.joint_sharing import share
from inference.options import Options
from inference.sampling.chains import Chains
from inference.sampling.edges import as_matrix
from inference.sampling.verdict import is_settled
from samplers.priors.groups import GroupPrior


def add_groups(
    estimate: Estimate,
    chains: Chains,
    prior: GroupPrior,
    dataset: Dataset,
    options: Options,
    settings: JointSamplingSettings,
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
            edges.probability, differs = _by_group(chains, slab, differs, np.bincount(dataset.groups))
            edges.selected = select_edges(edges.probability, options.fdr)
            edges.columns["probability_positive"] *= edges.probability / np.maximum(slab, 1e-300)
    edges.columns["shared"] = np.asarray(edges.selected.all(0))
    estimate.differences = Entries(edges.value[:, None] - edges.value, select_edges(differs, options.fdr), differs)
    estimate.diagnostics |= {"penalty": prior.law.penalty, "lambda2": np.asarray(prior.law.lambda2).item()}
    if settings.form != "plain":
        estimate.diagnostics["spike"] = np.asarray(prior.law.spike).item()


def add_tied_groups(estimate: Estimate, chains: Chains, options: Options) -> None:
    """Add the differences. Their probabilities, like those of each group's edges, are shares of the draws."""
    edges = estimate.edges
    groups = len(edges.value)
    first, second = np.triu_indices(groups, 1)

    def between_groups(band: np.ndarray) -> np.ndarray:
        values = np.zeros((groups, *edges.value.shape))
        values[first, second] = values[second, first] = as_matrix(band)
        return values

    watched = chains.watched["probability_differs"]
    differs = between_groups(watched.mean)
    if "delta" not in estimate.diagnostics:
        edges.columns["probability_slab"] = as_matrix(chains.averaged["slab"])
    edges.columns["shared"] = np.asarray(edges.selected.all(0))
    columns = {"mcse": between_groups(watched.mcse)}
    columns["settled"] = between_groups(is_settled(chains.watched, "probability_differs")) == 1
    selected = select_edges(differs, options.fdr)
    estimate.differences = Entries(edges.value[:, None] - edges.value, selected, differs, columns)
    # This is the fused prior in the limit of no spike, and with no pull between values that differ.
    estimate.diagnostics |= {"penalty": "fused", "lambda2": 0.0, "spike": 0.0}


def _by_group(chains: Chains, slab: np.ndarray, differs: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Divide the slab's probability among the groups, from each entry's posterior mean and variance."""
    present = slab.copy()
    differs = differs.copy()
    j, k = np.nonzero(np.triu(slab[0] > 0.5))
    if len(j):
        entries = chains.watched["precision"]
        diagonal = chains.watched["diagonal"].mean
        estimate, variance = (as_matrix(band)[:, j, k] for band in (entries.mean, entries.variance))
        rows = sizes[:, None] * np.ones(len(j))
        sharing = share(estimate, variance * rows, rows, np.sqrt(diagonal[:, j] * diagonal[:, k]), None)
        for matrix, values in (present, sharing.present), (differs, sharing.differs):
            matrix[..., j, k] = matrix[..., k, j] = values * slab[0, j, k]
    return present, differs

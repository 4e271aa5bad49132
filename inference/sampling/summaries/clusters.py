"""How many clusters to sample, and which of them each node is in."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.modes import cluster_labels
from inference.modes.clusters_penalty import pilot_level
from inference.options import Options
from inference.sampling.run.chains import Chains
from inference.sampling.summaries.edges import as_matrix
from inference.solvers.lasso import graphical_lasso
from inference.specify.sampled import Model
from samplers.reading import read_sweep


def with_clusters(model: Model, dataset: Dataset, options: Options) -> tuple[Model, dict[str, pd.DataFrame]]:
    """The model with its number of clusters, and for ``--clusters auto`` a table of each number's score."""
    known = cluster_labels.known_labels(dataset)
    if options.clusters != "auto":
        return model.given(known=known, num_clusters=cluster_labels.possible_counts(dataset, options)[0]), {}
    rough = read_sweep(model.function, (model.table, 1), model.arguments)
    mean, rows = rough.groups[0]
    moments = mean.estimate(rows)
    covariance = np.asarray(moments.scatter / moments.size)
    precision = np.asarray(graphical_lasso(covariance, pilot_level(covariance, dataset.n), tolerance=1e-4))
    pilot, tables = cluster_labels.first_clusters(precision, dataset, options, model.arguments["structure"])
    return model.given(known=known, num_clusters=len(pilot.scales)), tables


def add_clusters(estimate: Estimate, chains: Chains, dataset: Dataset) -> None:
    labels = chains.kept["cluster"]
    count = chains.kept["proportions"].shape[-1]
    named = len(dataset.cluster_names)
    # One draw numbers the clusters, and the mean under that numbering is then a steadier reference.
    reference = aligned_memberships(labels, np.eye(count)[labels[0, -1]], named)
    memberships = aligned_memberships(labels, reference, named)
    estimate.nodes |= cluster_labels.membership_columns(cluster_labels.cluster_names(dataset, memberships), memberships)
    estimate.edges.columns["same_cluster"] = as_matrix(chains.watched["probability_together"].mean)
    estimate.diagnostics["clusters"] = count
    # Under a point mass, an edge is a partial correlation that is further than this from zero.
    estimate.diagnostics.setdefault("delta", 0.0)
    estimate.warnings += cluster_labels.empty_warnings(memberships)


def mean_prior_probability(blocks: np.ndarray, chains: Chains) -> np.ndarray:
    """Each pair's probability of an edge given its clusters, averaged over the stored draws."""
    labels, shares = (np.concatenate(chains.kept[name]) for name in ("cluster", "block_probability"))
    total = sum(share[blocks[np.ix_(cluster, cluster)]] for cluster, share in zip(labels, shares))
    return np.asarray(total / len(labels))


def aligned_memberships(draws: np.ndarray, reference: np.ndarray, named: int) -> np.ndarray:
    """The mean of cluster draws (..., p), each renumbered to agree with ``reference`` (p, Q). Known clusters stay."""
    total = np.zeros_like(reference)
    for draw in draws.reshape(-1, len(reference)):
        member = np.eye(reference.shape[1])[draw]
        order = linear_sum_assignment(reference[:, named:].T @ member[:, named:], maximize=True)[1]
        total += member[:, np.r_[:named, named + order]]
    return total / total.sum(1, keepdims=True)

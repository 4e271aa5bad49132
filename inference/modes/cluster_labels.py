"""What the cluster model's methods share: how many clusters there are, where they start, and their labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import eigh
from scipy.optimize import linear_sum_assignment
from scipy.special import betaln, gammaln
from sklearn.cluster import KMeans

from graphmodels.distributions.clusters import Structure, block_index
from inference.dataset import Dataset
from inference.errors import InputError, listing
from inference.modes.priors.tied_clusters import Clustering, cluster
from inference.options import Options

_MOST_CLUSTERS = 30
_PATIENCE = 4


def known_labels(dataset: Dataset) -> np.ndarray:
    return np.full(dataset.p, -1) if dataset.known_clusters is None else dataset.known_clusters


def possible_counts(dataset: Dataset, options: Options) -> list[int]:
    """The numbers of clusters that the options allow."""
    named = len(dataset.cluster_names)
    if isinstance(options.clusters, int) and options.clusters < named:
        raise InputError(
            f"--clusters {options.clusters} is fewer than the {named} known ones: {listing(dataset.cluster_names)}."
        )
    if options.clusters == "auto":
        return list(range(max(named, 1), max(min(dataset.p // 2, _MOST_CLUSTERS), named, 1) + 1))
    return [options.clusters or named]


def first_clusters(
    pilot: np.ndarray, dataset: Dataset, options: Options, structure: Structure
) -> tuple[Clustering, dict[str, pd.DataFrame]]:
    """The clusters of a pilot precision matrix, and for ``--clusters auto`` a table of each number's score."""
    counts = possible_counts(dataset, options)
    clustering, scores = best_clustering(pilot, counts, known_labels(dataset), structure, options.seed)
    chosen = [int(count == len(clustering.scales)) for count in scores]
    table = pd.DataFrame({"clusters": list(scores), "icl": list(scores.values()), "selected": chosen})
    return clustering, {"cluster_numbers": table} if options.clusters == "auto" else {}


def best_clustering(
    precision: np.ndarray, counts: Sequence[int], known: np.ndarray, structure: Structure, seed: int
) -> tuple[Clustering, dict[int, float]]:
    """Spectral clustering and an E-step for each Q in ``counts``. Returns the best by ICL, and each one's ICL."""
    scale = np.sqrt(np.diagonal(precision))
    weights = np.abs(precision) / scale[:, None] / scale * (1 - np.eye(len(scale)))
    vectors = embedding(weights, max(counts))
    found = {}
    scores = {}
    for count in counts:
        labels = spectral_labels(vectors[:, :count], weights.any(1), known, seed)
        found[count] = cluster(precision, (labels[:, None] == np.arange(count)) * 1.0, known, structure, max(counts))
        labels = np.where(found[count].placed, found[count].labels, -1)
        scores[count] = integrated_likelihood(weights, labels, block_index(count, structure))
        best = max(scores, key=scores.__getitem__)
        if count - best >= _PATIENCE:
            break
    return found[best], scores


def embedding(weights: np.ndarray, dimensions: int) -> np.ndarray:
    """The leading eigenvectors (p, dimensions) of a weighted graph, normalised by its degrees.

    The mean degree is added to each degree (Qin and Rohe 2013), or every small detached component would claim one.
    """
    root = np.sqrt(weights.sum(1) + weights.sum(1).mean() + np.finfo(float).tiny)
    return eigh(weights / np.outer(root, root), subset_by_index=(len(root) - dimensions, len(root) - 1))[1][:, ::-1]


def spectral_labels(vectors: np.ndarray, linked: np.ndarray, known: np.ndarray, seed: int) -> np.ndarray:
    """k-means on the directions of the ``linked`` nodes, one cluster for each column of ``vectors``.

    Clusters are numbered to agree best with the ``known`` labels, which stand. Other nodes get −1.
    """
    count = vectors.shape[1]
    labels = np.full(len(vectors), -1)
    if linked.any():
        points = vectors[linked] / np.maximum(np.linalg.norm(vectors[linked], axis=1, keepdims=True), 1e-8)
        distinct = len(np.unique(points.round(6), axis=0))
        # k-means picks its starts by position, so a fixed order keeps the answer apart from the order of the columns.
        order = np.argsort(np.abs(vectors[linked]).sum(1), kind="stable")
        means = KMeans(min(count, distinct), n_init=10, random_state=seed % 2**32).fit(points[order])
        labels[np.flatnonzero(linked)[order]] = means.labels_
    both = (labels >= 0) & (known >= 0)
    overlap = np.zeros((count, count))
    np.add.at(overlap, (labels[both], known[both]), 1)
    renamed = linear_sum_assignment(overlap, maximize=True)[1]
    return np.where(known >= 0, known, np.where(labels >= 0, renamed[labels], -1))


def integrated_likelihood(weights: np.ndarray, labels: np.ndarray, blocks: np.ndarray) -> float:
    """The exact ICL (Côme and Latouche 2015) of a weighted graph as a block model. Larger is better.

    Each block has its own share of linked pairs, and its own exponential law of their weights. The Laplace bound
    cannot choose Q: it rewards blocks of exact zeros without limit. Nodes labelled −1 are left out.
    """
    member = (labels[:, None] == np.arange(len(blocks))).astype(float)
    sizes = member.sum(0)
    pairs, linked, mass = (
        np.bincount(blocks.ravel(), (member.T @ values @ member).ravel()) / 2
        for values in (1 - np.eye(len(weights)), weights > 0, weights)
    )
    # The priors are uniform, and for an exponential rate worth one edge of typical weight.
    typical = mass.sum() / linked.sum() if linked.any() else 1.0
    strengths = gammaln(linked + 1) + np.log(typical) - (linked + 1) * np.log(typical + mass)
    partition = gammaln(len(sizes)) + gammaln(sizes + 1).sum() - gammaln(len(sizes) + sizes.sum())
    return float(partition + np.sum(betaln(linked + 1, pairs - linked + 1) + strengths))


def cluster_names(dataset: Dataset, memberships: np.ndarray) -> np.ndarray:
    """The known clusters' own names; the others are numbered from the largest, skipping numbers that are taken."""
    named = len(dataset.cluster_names)
    count = memberships.shape[1]
    unused = [str(number) for number in range(1, count + 1) if str(number) not in dataset.cluster_names]
    rank = np.argsort(np.argsort(-memberships.sum(0)[named:], kind="stable"))
    return np.array([*dataset.cluster_names, *(unused[place] for place in rank)], object)


def membership_columns(names: np.ndarray, memberships: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of nodes.csv."""
    return {"cluster": names[memberships.argmax(1)], "cluster_probability": memberships.max(1)}


def empty_warnings(memberships: np.ndarray) -> list[str]:
    count = memberships.shape[1]
    used = len(np.unique(memberships.argmax(1)))
    if used == count:
        return []
    return [f"Only {used} of the {count} clusters hold a variable. Ask for fewer, or use --clusters auto."]

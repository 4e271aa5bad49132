"""What the cluster model's methods share: the first clusters, and their labels."""

import numpy as np
import pandas as pd

from graphmodels.distributions.clusters import Structure
from inference.dataset import Dataset
from inference.errors import InputError, listing
from inference.modes.clusters_start import best_clustering
from inference.modes.priors.tied_clusters import Clustering
from inference.options import Options

_MOST_CLUSTERS = 30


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

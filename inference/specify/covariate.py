"""A data set's pair covariate, cut into steps."""

import numpy as np
import pandas as pd

import graphmodels as gm
from inference.dataset import Dataset

# The site of each function of the covariate.
SITES = {"f": "slab_mean", "g": "slab_precision", "eta": "edge_probability"}
# A step with fewer pairs says too little about its three values.
FEWEST_PAIRS = 30


class Covariate:
    """``values`` and ``bins`` have an entry for each of the ``pairs``; ``ranges`` and ``labels`` one for each step."""

    def __init__(self, dataset: Dataset, steps: int, fine: bool = False) -> None:
        assert dataset.pair_covariate is not None
        self.matrix = dataset.pair_covariate
        self.categories = dataset.pair_categories
        self.steps = len(self.categories) or steps
        self.pairs = np.triu_indices(dataset.p, 1)
        self.values = self.matrix[self.pairs]
        self.step_matrix = gm.covariate_bins(self.matrix, self.steps)
        if fine and not self.categories:
            self.step_matrix = _refined(self.step_matrix, self.matrix)
        self.bins = self.step_matrix[self.pairs]
        self.ranges = pd.Series(self.values).groupby(self.bins).agg(start="min", end="max")
        self.labels = [self._label(start, end) for start, end in self.ranges.to_numpy()]
        if len(set(self.labels)) < len(self.labels):
            self.labels = [f"step {k + 1}: {label}" for k, label in enumerate(self.labels)]

    def _label(self, start: float, end: float) -> str:
        if self.categories:
            return self.categories[int(start)]
        return f"{start:.4g}" if start == end else f"{start:.4g} to {end:.4g}"


def _refined(steps: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """The steps, with the two outer ones halved again and again towards the ends of the covariate.

    A node has few neighbours however many nodes there are, so the edges of a large network lie among a small share of
    its pairs: the nearest, or the most alike. The last piece keeps at least one pair for each node.
    """
    size = len(steps)
    pairs = np.triu_indices(size, 1)
    values = covariate[pairs]
    bins = steps[pairs]
    depth = np.zeros(len(values), int)
    for direction, end in (-1, 0), (1, bins.max()):
        outward = direction * values
        piece = bins == end
        while bins.max() and (outer := piece & (outward > np.median(outward[piece]))).sum() >= max(size, FEWEST_PAIRS):
            depth += direction * outer
            piece = outer
    refined = np.zeros_like(steps)
    refined[pairs] = np.unique(np.column_stack([bins, depth]), axis=0, return_inverse=True)[1].ravel()
    return refined + refined.T

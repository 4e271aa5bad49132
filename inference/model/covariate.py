"""A data set's pair covariate, cut into steps."""

import numpy as np
import pandas as pd

import graphmodels as gm
from inference.data.dataset import Dataset

# The site of each function of the covariate.
SITES = {"f": "slab_mean", "g": "slab_precision", "eta": "edge_probability"}


class Covariate:
    """``values`` and ``bins`` have an entry for each of the ``pairs``; ``ranges`` and ``labels`` one for each step."""

    def __init__(self, dataset: Dataset, steps: int) -> None:
        assert dataset.pair_covariate is not None
        self.matrix = dataset.pair_covariate
        self.categories = dataset.pair_categories
        self.steps = len(self.categories) or steps
        self.pairs = np.triu_indices(dataset.p, 1)
        self.values = self.matrix[self.pairs]
        self.bins = gm.covariate_bins(self.matrix, self.steps)[self.pairs]
        self.ranges = pd.Series(self.values).groupby(self.bins).agg(start="min", end="max")
        self.labels = [self._label(start, end) for start, end in self.ranges.to_numpy()]
        if len(set(self.labels)) < len(self.labels):
            self.labels = [f"step {k + 1}: {label}" for k, label in enumerate(self.labels)]

    def _label(self, start: float, end: float) -> str:
        if self.categories:
            return self.categories[int(start)]
        return f"{start:.4g}" if start == end else f"{start:.4g} to {end:.4g}"

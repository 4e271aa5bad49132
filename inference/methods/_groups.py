"""What the joint model's methods share: the table of differences, and the groups of new rows."""

from typing import Any

import numpy as np
import pandas as pd

from inference.data.dataset import Dataset
from inference.graphs.selection import select_edges
from inference.results.tables import difference_table


def differences(
    dataset: Dataset, precision: np.ndarray, probability: np.ndarray | None, fdr: float | None, **columns: Any
) -> pd.DataFrame:
    """differences.csv. Without probabilities (groups, groups, p, p), any two unequal entries are selected."""
    difference = precision[:, None] - precision
    selected = difference != 0 if probability is None else select_edges(probability, fdr)
    return difference_table(
        dataset.names, dataset.group_names, difference, selected=selected, probability=probability, **columns
    )


def shared(selected: np.ndarray) -> np.ndarray:
    """The pairs that are edges in every group, (p, p)."""
    return np.asarray(selected.all(0))

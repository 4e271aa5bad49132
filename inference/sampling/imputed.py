"""The table of imputed cells."""

import numpy as np
import pandas as pd

from inference.data.dataset import Dataset


def imputed_table(dataset: Dataset, index: np.ndarray, rows: np.ndarray) -> pd.DataFrame:
    """The value of each missing cell, from the filled-in ``rows`` at ``index``."""
    row, column = np.nonzero(np.isnan(dataset.values[index]))
    labels = {"row": np.array(dataset.rows, object)[index[row]], "node": np.array(dataset.names, object)[column]}
    return pd.DataFrame(labels | {"value": rows[row, column]})

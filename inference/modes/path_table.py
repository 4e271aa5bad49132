"""A path of estimates as a long table, for plotting."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

MOST_LINES = 300


def path_table(levels: ArrayLike, values: Sequence[sparse.coo_array], **axes: Sequence[str]) -> pd.DataFrame:
    """A row for each level and each of the ``MOST_LINES`` entries that grow largest.

    ``values`` has a matrix for each level, whose entries in order are those of an array with the labelled ``axes``.
    """
    rung = np.repeat(np.arange(len(values)), [matrix.nnz for matrix in values])
    place = np.concatenate([np.ravel_multi_index(matrix.coords, matrix.shape) for matrix in values])
    value = np.concatenate([matrix.data for matrix in values])
    lines = np.sort(pd.Series(np.abs(value)).groupby(place).max().nlargest(MOST_LINES).index.to_numpy(int))
    shown = np.isin(place, lines)
    dense = np.zeros((len(values), len(lines)))
    dense[rung[shown], np.searchsorted(lines, place[shown])] = value[shown]

    table = {"level": np.repeat(np.asarray(levels, float), len(lines))}
    for (column, labels), index in zip(axes.items(), np.unravel_index(lines, tuple(map(len, axes.values())))):
        table[column] = np.tile(np.array(labels, object)[index], len(values))
    return pd.DataFrame(table | {"value": dense.ravel(), "selected": (dense.ravel() != 0).astype(np.int64)})

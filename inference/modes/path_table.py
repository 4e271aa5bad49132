"""A path of estimates as a long table, for plotting."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

MOST_LINES = 300


def path_table(
    levels: Any,
    values: Any,
    names: Sequence[str],
    groups: Sequence[str] | None = None,
    *,
    sources: Sequence[str] | None = None,
) -> pd.DataFrame:
    """Return a row for each level and each of the ``MOST_LINES`` pairs that grow largest.

    ``values`` has a symmetric matrix (p, p), dense or sparse, or a stack (groups, p, p) for each level. With
    ``sources`` it has matrices (sources, p), of which every entry counts.
    """
    shape = (len(groups or [""]), len(sources or names), len(names))
    flat = (value.reshape(1, -1) if sparse.issparse(value) else np.reshape(value, (1, -1)) for value in values)
    entries = sparse.vstack([sparse.coo_array(row) for row in flat]).tocoo()
    _, first, second = np.unravel_index(entries.col, shape)
    counted = (first < second) | (sources is not None)
    rung, place, value = entries.row[counted], entries.col[counted], entries.data[counted]
    lines = np.sort(pd.Series(np.abs(value)).groupby(place).max().nlargest(MOST_LINES).index.to_numpy(int))
    shown, dense = np.isin(place, lines), np.zeros((len(levels), len(lines)))
    dense[rung[shown], np.searchsorted(lines, place[shown])] = value[shown]

    table: dict[str, Any] = {"level": np.repeat(np.asarray(levels, float), len(lines))}
    axes = {"group": groups, "source": sources or names, "target": names}
    for (column, labels), index in zip(axes.items(), np.unravel_index(lines, shape)):
        if labels:
            table[column] = np.tile(np.array(labels, object)[index], len(levels))
    return pd.DataFrame(table | {"value": dense.ravel(), "selected": (dense.ravel() != 0).astype(np.int64)})

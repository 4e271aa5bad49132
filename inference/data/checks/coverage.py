"""Pairs of columns that no row holds together."""

import numpy as np

from inference.data.feedback import Doubt
from inference.dataset import Dataset

_MOST_NAMED = 3
# So many columns are compared with all others at once.
_BLOCK = 256


def never_together(dataset: Dataset) -> list[Doubt]:
    for group, values in zip(dataset.group_names or [""], dataset.split()):
        first, second = _apart(~np.isnan(values))
        if not len(first):
            continue
        pairs = "; ".join(f"{dataset.names[j]!r} and {dataset.names[k]!r}" for j, k in zip(first[:_MOST_NAMED], second))
        more = f"; and {len(first) - _MOST_NAMED:,} more pairs" if len(first) > _MOST_NAMED else ""
        where = f" in the group {group!r}" if group else ""
        text = (
            f"Some columns were never observed together in one row{where}: {pairs}{more}. The data say nothing of such "
            "a pair's edge, so what is reported for it comes from the prior, and is no evidence that it is absent."
        )
        return [Doubt(text)]
    return []


def _apart(seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs j < k that share no row. One column of such a pair lacks at least half of the rows."""
    gappy = np.flatnonzero(~seen.all(0))
    cells = seen[:, gappy].astype(np.float32)
    sparse = np.flatnonzero(2 * cells.sum(0) <= len(cells))
    ends = []
    for block in np.array_split(sparse, len(sparse) // _BLOCK + 1):
        own, other = np.nonzero(cells[:, block].T @ cells == 0)
        ends.append(np.sort([gappy[block[own]], gappy[other]], axis=0))
    first, second = np.unique(np.hstack(ends), axis=1)
    return first, second

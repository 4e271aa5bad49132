"""The best imputation there is, by conditioning the true law."""

import numpy as np


def conditional_means(table, mean, cov):
    """The mean of each NaN cell given the rest of its row, row by row."""
    found = []
    for row, centre in zip(table, np.broadcast_to(mean, table.shape)):
        gap = np.isnan(row)
        found.extend(
            centre[gap] + cov[np.ix_(gap, ~gap)] @ np.linalg.solve(cov[np.ix_(~gap, ~gap)], (row - centre)[~gap])
        )
    return np.array(found)

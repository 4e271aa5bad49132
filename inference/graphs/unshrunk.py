"""Partial correlations that no prior has shrunk.

Given their neighbours in the graph, two variables are independent of all others. So their partial correlation given
the neighbours alone is the one given all variables, and a sample estimates it even if it has fewer rows than columns.
"""

from typing import NamedTuple

import numpy as np

from inference.correlations import as_correlations

# Of a hub's neighbours, at most this many are held fixed: those with the strongest edges.
MOST_NEIGHBOURS = 60
_RIDGE = 1e-10
_LARGEST = 1 - 1e-12


class Unshrunk(NamedTuple):
    """Sample partial correlations of k pairs, in each group."""

    partial: np.ndarray  # (groups, k)
    given: np.ndarray  # (k,), how many variables were held fixed

    def fisher(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Fisher's z = atanh r, and its variance 1 / (rows − given − 3). ``rows`` broadcasts to (groups, k)."""
        freedom = rows - self.given - 3 + np.zeros_like(self.partial)
        is_told = freedom >= 1
        # A group with too few rows says nothing. No partial correlation is large beside this error.
        return np.where(is_told, np.arctanh(self.partial), 0), np.where(is_told, 1 / np.maximum(freedom, 1), 100)


def neighbourhood(strength: np.ndarray, first: int, second: int, most: int = MOST_NEIGHBOURS) -> np.ndarray:
    """The two nodes, and then the neighbours of either. ``strength`` (p, p) is zero where there is no edge."""
    pull = np.maximum(strength[first], strength[second])
    pull[[first, second]] = 0
    neighbours = np.flatnonzero(pull)
    strongest = neighbours[np.argsort(-pull[neighbours], kind="stable")[:most]]
    return np.r_[first, second, strongest]


def leading_partial(covariance: np.ndarray) -> np.ndarray:
    """The partial correlation of the first two variables of matrices (..., m, m), given the others."""
    correlation = as_correlations(covariance)
    precision = np.linalg.inv(correlation + _RIDGE * np.eye(correlation.shape[-1]))
    partial = -precision[..., 0, 1] / np.sqrt(np.abs(precision[..., 0, 0] * precision[..., 1, 1]))
    return partial.clip(-_LARGEST, _LARGEST)


def unshrunk_partials(
    scatters: np.ndarray, rows: np.ndarray, strength: np.ndarray, first: np.ndarray, second: np.ndarray
) -> Unshrunk:
    """Each group's partial correlation of the pairs (``first``, ``second``), given their neighbours.

    Args:
        scatters: (groups, p, p) scatter or covariance matrices.
        rows: (groups,) their numbers of rows. The neighbours may use up half of the second largest's.
        strength: (p, p), positive for the edges of any group, and zero elsewhere.
        first, second: (k,) the two ends of each pair.
    """
    most = int(min(MOST_NEIGHBOURS, np.sort(rows)[-2] // 2))
    blocks = [neighbourhood(strength, j, k, most) for j, k in zip(first, second)]
    sizes = np.array([len(block) for block in blocks], int)
    partial = np.zeros((len(scatters), len(blocks)))
    for size in np.unique(sizes):
        pairs = np.flatnonzero(sizes == size)
        nodes = np.array([blocks[pair] for pair in pairs])
        for group, scatter in enumerate(scatters):
            partial[group, pairs] = leading_partial(scatter[nodes[:, :, None], nodes[:, None, :]].astype(float))
    return Unshrunk(partial, sizes - 2)

"""Penalties for the latent-cluster model: their pattern over the clusters, and their level ρ.

The M-step minimises −log det Ω + tr(SΩ) + Σ_{i≠j} ρ · pattern_ij |ω_ij|.
"""

import numpy as np
from scipy.special import erfc
from scipy.stats import t as student

_PATH_LENGTH = 30


def affiliation_ratios(count: int, ratio: float) -> np.ndarray:
    """One within clusters and ``ratio`` between them, (Q, Q)."""
    return ratio - (ratio - 1) * np.eye(count)


def free_ratios(scales: np.ndarray, ratio: float) -> np.ndarray:
    """From one for the block with the largest λ up to ``ratio`` for the smallest, evenly in log λ.

    The penalty 1/λ itself would feed on its own shrinkage, and empty the graph.
    """
    gap = np.log(scales.max() / scales)
    return 1 + (ratio - 1) * gap / max(gap.max(), 1e-12)


def per_pair(memberships: np.ndarray, per_block: np.ndarray) -> np.ndarray:
    """τ · per_block · τᵀ, with a zero diagonal."""
    return memberships @ per_block @ memberships.T * (1 - np.eye(len(memberships)))


def largest_level(cov: np.ndarray, pattern: np.ndarray) -> float:
    """The smallest ρ at which the estimate has no edge."""
    pairs = np.triu_indices(len(cov), 1)
    return float(np.max(np.abs(cov[pairs]) / pattern[pairs]))


def error_bound(cov: np.ndarray, n: int, risk: float, labels: np.ndarray | None = None, count: int = 1) -> np.ndarray:
    """The penalty under which a false link between two components has probability ``risk`` at most, (count, count).

    Without ``labels`` this is Remark 3. With them it is eq. 28: each block's own largest variances set its level.
    """
    p = len(cov)
    spread = np.sqrt(np.diag(cov))
    quantile = student.isf(min(risk / (2 * p**2), 0.49), n - 2)
    products = np.outer(spread, spread) * (1 - np.eye(p))
    largest = np.zeros((count, count))
    labels = np.zeros(p, int) if labels is None else labels
    np.maximum.at(largest, (labels[:, None], labels), products)
    return np.where(largest > 0, largest, products.max()) * quantile / np.sqrt(n - 2 + quantile**2)


def default_levels(cov: np.ndarray, n: int, pattern: np.ndarray) -> np.ndarray:
    """A geometric path from the largest useful ρ down to one standard error of a typical covariance."""
    top = max(largest_level(cov, pattern), 1e-12 * np.diag(cov).min())
    return np.geomspace(top, min(np.median(np.diag(cov)) / np.sqrt(n), top / 4), _PATH_LENGTH)


def expected_false(cov: np.ndarray, n: int, penalty: np.ndarray) -> float:
    """How many covariances would pass their penalty if no variable were linked to another."""
    first, second = np.triu_indices(len(cov), 1)
    return float(erfc(penalty[first, second] * np.sqrt(n / 2 / (cov[first, first] * cov[second, second]))).sum())


def _beyond_chance(edges: np.ndarray, false: np.ndarray) -> np.ndarray:
    """Chance includes two standard deviations, or a lucky excess in noise would be taken for a graph."""
    return np.maximum(edges - false - 2 * np.sqrt(false), 0)


def most_true(cov: np.ndarray, n: int) -> float:
    """Twice the most covariances beyond chance at any one threshold.

    Clusters that were fitted to noise gather its largest covariances under the lighter penalty, and so seem to beat
    chance. This count knows no clusters.
    """
    uniform = np.ones_like(cov)
    sizes = np.abs(np.triu(cov, 1))
    levels = default_levels(cov, n, uniform) * (1 - 1e-9)
    counts = [(np.sum(sizes > level), expected_false(cov, n, level * uniform)) for level in levels]
    return 2 * float(_beyond_chance(*np.transpose(counts)).max())


def estimated_f1(edges: np.ndarray, false: np.ndarray, most: float) -> np.ndarray:
    """F1 along a path, from its counts of edges, :func:`expected_false` and :func:`most_true`.

    The number of true edges is taken as the most that any fit on the path holds beyond chance.
    """
    true = np.minimum(_beyond_chance(edges, false), most)
    return 2 * true / np.maximum(edges + true.max(), 1)


def pilot_level(cov: np.ndarray, n: int) -> float:
    """Two standard errors of a typical covariance. Clusters show best in a graph that admits weak edges too."""
    return 2 * float(default_levels(cov, n, np.ones_like(cov))[-1])

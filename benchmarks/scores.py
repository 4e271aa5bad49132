"""Scores of an estimate of several precision matrices against their truth (Li, McCormick and Clark 2019)."""

from typing import NamedTuple

import numpy as np


class EdgeCounts(NamedTuple):
    """Found and true, found and false, and true but not found."""

    true: int
    false: int
    missed: int

    @property
    def f1(self) -> float:
        return 2 * self.true / max(2 * self.true + self.false + self.missed, 1)


def count_edges(found: np.ndarray, truth: np.ndarray) -> EdgeCounts:
    """Compare the non-zero pairs j < k of two arrays (..., p, p)."""
    found = np.triu(found, 1) != 0
    truth = np.triu(truth, 1) != 0
    return EdgeCounts(int((found & truth).sum()), int((found & ~truth).sum()), int((truth & ~found).sum()))


def differential_edges(precision: np.ndarray, threshold: float = 0.01) -> np.ndarray:
    """For every two groups g < h, (groups · (groups − 1) / 2, p, p): where entries differ by over ``threshold``."""
    first, second = np.triu_indices(len(precision), 1)
    return np.abs(precision[first] - precision[second]) > threshold


def kl_divergence(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The sum over groups of KL(N(0, truth⁻¹) ‖ N(0, estimate⁻¹))."""
    ratio = np.linalg.solve(truth, estimate)
    return float(np.sum(np.trace(ratio, axis1=-2, axis2=-1) - np.linalg.slogdet(ratio)[1] - ratio.shape[-1]) / 2)


def frobenius_error(estimate: np.ndarray, truth: np.ndarray) -> float:
    """The sum over groups of ‖estimate − truth‖_F."""
    return float(np.linalg.norm(estimate - truth, axis=(-2, -1)).sum())

"""From rows to a chain graph's posterior: units, moments, and the default ladders."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from inference.modes.bootstrap import weighted_moments
from inference.solvers.losses import Moments

_RIDGES = np.logspace(-8, 3, 45)[:, None]
# The paper's penalties on Ω grow like n, but a standard error only like √n. Its largest study has this many rows.
_LARGEST_STUDY = 400


def residual_spread(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return each centred outcome's standard deviation given the standardised predictors, (q,).

    The penalties are thresholds on a scale where the noise has unit variance; an outcome's plain spread would also
    count what the predictors explain. Each regression is a ridge chosen by generalised cross-validation, so that
    there may be more predictors than rows.
    """
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    projected = left.T @ y
    kept = singular**2 / (singular**2 + len(y) * _RIDGES)
    squares = ((y - left @ projected) ** 2).sum(axis=0) + (1 - kept) ** 2 @ projected**2
    freedom = len(y) - 1 - kept.sum(axis=1, keepdims=True)
    # With few degrees of freedom left the criterion is mostly noise.
    best = np.where(freedom > len(y) / 5, squares / freedom**2, np.inf).argmin(axis=0)
    variance = np.take_along_axis(squares / freedom, best[None], axis=0)[0]
    return np.sqrt(np.maximum(variance, 1e-8 * y.var(axis=0)))


def regression_moments(rows: Array, outcomes: int, weights: Array) -> Moments:
    """Return the weighted moments of ``rows``, whose first ``outcomes`` columns are Y and whose others are X."""
    return split_moments(weighted_moments(rows, weights)[1], outcomes)


def split_moments(second: Array | np.ndarray, outcomes: int) -> Moments:
    """Cut the second moments of (Y, X) into their blocks."""
    second = jnp.asarray(second)
    return Moments(second[:outcomes, :outcomes], second[outcomes:, :outcomes], second[outcomes:, outcomes:])


def default_edge_slab(size: int) -> float:
    """Return ξ₁: the paper's 0.01n, but no more than in its largest study."""
    return 0.01 * min(size, _LARGEST_STUDY)


def default_ladders(size: int, rungs: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the paper's even ladders: λ₀ from 10 to n, and ξ₀ from 0.1n to n.

    Past its largest study, ξ₀ starts at 2√n instead: at 0.1n no correlation under 0.1 could ever enter.
    """
    lowest = min(0.1 * size, 0.1 * np.sqrt(size * _LARGEST_STUDY))
    return np.linspace(10, max(size, 10), rungs), np.linspace(lowest, size, rungs)

"""The units in which a chain graph's penalties are stated."""

import numpy as np

_RIDGES = np.logspace(-8, 3, 45)[:, None]


def residual_spread(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return each centred outcome's standard deviation given the standardised predictors, (q,).

    The penalties are thresholds on a scale where the noise has unit variance; an outcome's plain spread would also
    count what the predictors explain. Each regression is a ridge chosen by generalised cross-validation, so that
    there may be more predictors than rows. An outcome's missing cells are left out.
    """
    if np.isnan(y).any():
        seen = [np.column_stack([outcome, x])[~np.isnan(outcome)] for outcome in y.T]
        return np.concatenate([residual_spread(*np.split(own - own.mean(0), [1], axis=1)) for own in seen])
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    projected = left.T @ y
    kept = singular**2 / (singular**2 + len(y) * _RIDGES)
    squares = ((y - left @ projected) ** 2).sum(axis=0) + (1 - kept) ** 2 @ projected**2
    freedom = len(y) - 1 - kept.sum(axis=1, keepdims=True)
    # With few degrees of freedom left the criterion is mostly noise.
    best = np.where(freedom > len(y) / 5, squares / freedom**2, np.inf).argmin(axis=0)
    variance = np.take_along_axis(squares / freedom, best[None], axis=0)[0]
    return np.sqrt(np.maximum(variance, 1e-8 * y.var(axis=0)))

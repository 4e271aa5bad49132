"""Correlations, partial correlations and their differences between groups, which every layer reports."""

import numpy as np
from numpy.typing import ArrayLike


def partial_correlations(precision: ArrayLike) -> np.ndarray:
    """The partial correlations -ω_jk / √(ω_jj ω_kk) of matrices (..., p, p), with a zero diagonal."""
    precision = np.asarray(precision, dtype=float)
    root = np.sqrt(np.diagonal(precision, axis1=-2, axis2=-1))
    partial = precision / root[..., :, None]
    partial /= root[..., None, :]
    np.einsum("...jj->...j", partial)[...] = 0
    # Subtracting from zero, unlike negating, leaves no "-0.0" in the files.
    return np.subtract(0.0, partial, out=partial)


def as_correlations(scatters: np.ndarray) -> np.ndarray:
    """Matrices (..., p, p) scaled to a unit diagonal. A constant column is correlated with no other."""
    variances = np.diagonal(scatters, axis1=-2, axis2=-1)
    spread = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = scatters / spread[..., :, None] / spread[..., None, :]
    return np.where(np.eye(scatters.shape[-1], dtype=bool), 1.0, correlations)


def between_groups(values: np.ndarray) -> np.ndarray:
    """For every two groups a < b along the first axis, the values of a minus those of b."""
    first, second = np.triu_indices(len(values), 1)
    return values[first] - values[second]


def by_two_groups(values: np.ndarray, groups: int) -> np.ndarray:
    """A symmetric array (groups, groups, ...) of the ``values`` of every two groups a < b, with a zero diagonal."""
    first, second = np.triu_indices(groups, 1)
    square = np.zeros((groups, groups, *values.shape[1:]), values.dtype)
    square[first, second] = square[second, first] = values
    return square

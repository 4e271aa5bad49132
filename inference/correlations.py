"""Partial correlations, which every layer reports."""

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

"""The two operations on a normal law that the designs share."""

import numpy as np


def normal_rows(rng: np.random.Generator, precision: np.ndarray, n: int) -> np.ndarray:
    """n rows from N(0, Ω⁻¹) for each of the (..., p, p) matrices Ω, as (..., n, p)."""
    root = np.linalg.cholesky(precision)
    noise = rng.standard_normal((*precision.shape[:-1], n))
    return np.linalg.solve(root.mT, noise).mT


def with_unit_variances(precision: np.ndarray) -> np.ndarray:
    """The (p, p) precision matrix of the same variables, each divided by its standard deviation."""
    scale = np.sqrt(np.diag(np.linalg.inv(precision)))
    return precision * np.outer(scale, scale)

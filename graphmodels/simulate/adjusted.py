"""Networks to simulate from: the design of Vinci et al.'s supplement A.2, and a plain sparse one."""

from typing import NamedTuple

import numpy as np

__all__ = ["NetworkSample", "covariate_design", "sparse_network"]


class NetworkSample(NamedTuple):
    """Gaussian ``rows`` (n, p), their true ``precision``, and the design's pair ``covariate`` if it has one."""

    rows: np.ndarray
    precision: np.ndarray
    covariate: np.ndarray | None = None


def _rows(rng: np.random.Generator, precision: np.ndarray, n: int) -> np.ndarray:
    return np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((len(precision), n))).T


def covariate_design(seed: int, n: int = 500, p: int = 50) -> NetworkSample:
    """Partial correlations that fall with W ~ Uniform(0, 5), scatter less as W grows, and vanish for W in (2, 3).

    The supplement describes its matrix in those words only. Here ρ ~ N(0.07·(1 - W/2.5), (0.02·(1 - W/6))²) at p = 50,
    scaled by √(50/p) to stay positive definite. The matrix depends on p alone, and ``seed`` draws the rows.

    >>> covariate_design(0).rows.shape
    (500, 50)
    """
    rng = np.random.default_rng(0)
    w = np.triu(rng.uniform(0, 5, (p, p)), 1)
    rho = rng.normal(0.07 * (1 - w / 2.5), 0.02 * (1 - w / 6)) * ((w < 2) | (w > 3)) * np.sqrt(50 / p)
    precision = np.eye(p) - np.triu(rho, 1) - np.triu(rho, 1).T
    return NetworkSample(_rows(np.random.default_rng([1, seed]), precision, n), precision, w + w.T)


def sparse_network(seed: int, n: int = 300, p: int = 100, degree: float = 3.0) -> NetworkSample:
    """A random graph of about ``degree`` edges a node, with entries of ±0.15 to 0.5 and least eigenvalue 0.15.

    >>> sparse_network(0, n=20, p=10).precision.shape
    (10, 10)
    """
    rng = np.random.default_rng(seed)
    present = np.triu(rng.random((p, p)) < degree / p, 1)
    weights = present * rng.choice([-1, 1], (p, p)) * rng.uniform(0.15, 0.5, (p, p))
    weights += weights.T
    precision = weights + np.eye(p) * (0.15 - np.linalg.eigvalsh(weights).min())
    return NetworkSample(_rows(rng, precision, n), precision)

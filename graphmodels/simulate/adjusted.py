"""Networks to simulate from: the design of Vinci et al.'s supplement A.2, and a plain sparse one."""

from typing import NamedTuple

import numpy as np

from graphmodels.simulate.normal import normal_rows

__all__ = ["NetworkSample", "covariate_design", "sparse_network"]


class NetworkSample(NamedTuple):
    """Simulated Gaussian rows with their truth.

    Args:
        rows: (n, p).
        precision: (p, p).
        covariate: (p, p), the design's pair covariate if it has one.
    """

    rows: np.ndarray
    precision: np.ndarray
    covariate: np.ndarray | None = None


def covariate_design(seed: int, n: int = 500, p: int = 50) -> NetworkSample:
    """Partial correlations that fall with W ~ Uniform(0, 5), scatter less as W grows, and vanish for W in (2, 3).

    The supplement describes its matrix in those words only. Here ρ ~ N(0.07·(1 - W/2.5), (0.02·(1 - W/6))²) at p = 50,
    scaled by √(50/p) to stay positive definite.

    Args:
        seed: draws the rows. The matrix depends on p alone.
        n: the number of rows.
        p: the number of variables.

    >>> covariate_design(0).rows.shape
    (500, 50)
    """
    rng = np.random.default_rng(0)
    w = np.triu(rng.uniform(0, 5, (p, p)), 1)
    is_edge = (w < 2) | (w > 3)
    rho = rng.normal(0.07 * (1 - w / 2.5), 0.02 * (1 - w / 6))
    rho = np.triu(rho * is_edge * np.sqrt(50 / p), 1)
    precision = np.eye(p) - rho - rho.T
    rows = normal_rows(np.random.default_rng([1, seed]), precision, n)
    return NetworkSample(rows, precision, w + w.T)


def sparse_network(seed: int, n: int = 300, p: int = 100, degree: float = 3.0) -> NetworkSample:
    """A random graph with entries of ±0.15 to 0.5, and a precision matrix whose least eigenvalue is 0.15.

    Args:
        seed: draws the graph and the rows.
        n: the number of rows.
        p: the number of variables.
        degree: about how many edges a node has.

    >>> sparse_network(0, n=20, p=10).precision.shape
    (10, 10)
    """
    rng = np.random.default_rng(seed)
    present = np.triu(rng.random((p, p)) < degree / p, 1)
    weights = present * rng.choice([-1, 1], (p, p)) * rng.uniform(0.15, 0.5, (p, p))
    weights += weights.T
    precision = weights + np.eye(p) * (0.15 - np.linalg.eigvalsh(weights).min())
    return NetworkSample(normal_rows(rng, precision, n), precision)

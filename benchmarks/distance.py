"""Spike counts on a square array, whose edges fall off with distance."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist


class NearNetwork(NamedTuple):
    """The counts, each pair's distance and prior probability of an edge, and the precision of the log rates."""

    counts: np.ndarray
    distance: np.ndarray
    prior: np.ndarray
    precision: np.ndarray


def near_network(seed: int, n: int = 200, side: int = 10) -> NearNetwork:
    """A neuron near each point of a grid. A pair at distance d is linked with probability 0.9·exp(−(d/1.3)⁴)."""
    rng = np.random.default_rng(seed)
    places = np.indices((side, side)).reshape(2, -1).T + rng.uniform(-0.2, 0.2, (side**2, 2))
    distance = cdist(places, places)
    prior = 0.9 * np.exp(-((distance / 1.3) ** 4)) + 0.001
    present = np.triu(rng.random(prior.shape) < prior, 1)
    weights = present * rng.choice([-1, 1], prior.shape) * rng.uniform(0.15, 0.5, prior.shape)
    weights += weights.T
    precision = weights + np.eye(side**2) * (0.15 - np.linalg.eigvalsh(weights).min())
    rows = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal((side**2, n))).T
    counts = rng.poisson(np.exp(1 + 0.7 * rows / rows.std(0)))
    return NearNetwork(counts.astype(float), distance, prior, precision)

"""How many edges lie among the pairs that no tile has weighed.

An edge's z-score is its estimate over its standard error. The screening misses the edges whose z-scores are small. So
a law is fitted to the z-scores that are beyond doubt, and is followed down to those that the screening cannot see.
The law is that of the size of a normal number. Its centre is free, so a network need not have any faint edges.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from inference.sampling.tiles.screen import FALSE_CANDIDATES, chance_bound

# An edge is beyond doubt if chance gives a node this many of its z-score.
FALSE_EDGES = 0.01
FEWEST_EDGES = 10
# The law need hold only up to some multiple of the least z-score. Nothing says which, so these fits are pooled.
REACHES = (1.5, 2.0, 3.0)
BINS, GRID, DRAWS = 16, 150, 2000


class Unweighed(NamedTuple):
    """A number of edges, with a 95% interval that takes the law's form for granted."""

    edges: int
    lower: int
    upper: int


def unweighed_edges(z_scores: np.ndarray, weighed: int, p: int) -> Unweighed | None:
    """From the ``z_scores`` of the likely edges among that many ``weighed`` pairs. None if too few are clear."""
    unweighed = p * (p - 1) // 2 - weighed
    if not unweighed:
        return Unweighed(0, 0, 0)
    least = chance_bound(FALSE_EDGES, p)
    clear = z_scores[z_scores >= least]
    if len(clear) < FEWEST_EDGES:
        return None
    rng = np.random.default_rng(0)
    ratios = np.concatenate([_faint_for_each_clear(rng, clear, least, reach, p) for reach in REACHES])
    # A faint edge is also weighed if its ends happen to share a tile.
    expected = ratios * rng.gamma(len(clear), size=len(ratios)) * unweighed / (unweighed + weighed)
    draws = rng.poisson(expected).clip(max=unweighed)
    return Unweighed(*np.quantile(draws, [0.5, 0.025, 0.975]).round().astype(int).tolist())


def _faint_for_each_clear(
    rng: np.random.Generator, clear: np.ndarray, least: float, reach: float, p: int
) -> np.ndarray:
    """Draws of that ratio, from the law's posterior on a grid. Noise alone gives a z-score the spread 1."""
    grid = np.meshgrid(np.linspace(0, 4 * least, GRID), np.geomspace(1, 40, GRID))
    centre, spread = (axis.reshape(-1, 1) for axis in grid)

    def beyond(z: np.ndarray | float) -> np.ndarray:
        return ndtr((centre - z) / spread) + ndtr((-centre - z) / spread)

    borders = np.append(np.linspace(least, reach * least, BINS), np.inf)
    shares = np.maximum(-np.diff(beyond(borders)) / beyond(least), 1e-300)
    # Under the model's prior, the number of all edges is nearly exponential with the mean p.
    log_prior = -len(clear) / beyond(least).ravel() / p
    posterior = softmax(log_prior + np.log(shares) @ np.histogram(clear, borders)[0])
    ratios = (1 - beyond(chance_bound(FALSE_CANDIDATES, p))) / beyond(least)
    return rng.choice(ratios.ravel(), DRAWS, p=posterior)

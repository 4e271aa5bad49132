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
# The z-scores are counted in bins up to this multiple of the least, so that the largest do not decide the law.
BINS, REACH = 16, 3
GRID, DRAWS = 200, 4000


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
    borders = np.append(np.linspace(least, REACH * least, BINS), np.inf)
    counts, _ = np.histogram(z_scores, borders)
    if counts.sum() < FEWEST_EDGES:
        return None
    # The posterior of the law on a grid. Noise alone gives a z-score the spread 1.
    grid = np.meshgrid(np.linspace(0, (REACH + 1) * least, GRID), np.geomspace(1, 40, GRID))
    centre, spread = (axis.reshape(-1, 1) for axis in grid)

    def beyond(z: np.ndarray | float) -> np.ndarray:
        return ndtr((centre - z) / spread) + ndtr((-centre - z) / spread)

    shares = -np.diff(beyond(borders)) / beyond(least)
    # Under the model's prior, the number of all edges is nearly exponential with the mean p.
    log_prior = -counts.sum() / beyond(least).ravel() / p
    posterior = softmax(log_prior + np.log(np.maximum(shares, 1e-300)) @ counts)
    # A faint edge is also weighed if its ends happen to share a tile.
    missed = (1 - beyond(chance_bound(FALSE_CANDIDATES, p))) * unweighed / (unweighed + weighed)
    rng = np.random.default_rng(0)
    ratios = rng.choice((missed / beyond(least)).ravel(), DRAWS, p=posterior)
    draws = rng.poisson(np.minimum(ratios * rng.gamma(counts.sum(), size=DRAWS), unweighed))
    return Unweighed(*np.quantile(draws.clip(max=unweighed), [0.5, 0.025, 0.975]).round().astype(int).tolist())

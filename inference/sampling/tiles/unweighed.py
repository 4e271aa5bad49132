"""How many edges lie among the pairs that no tile has weighed.

The screening gives each pair a z-score, and misses the edges whose z-scores are small. An edge's z-score is its true
strength plus standard normal noise, and the strengths are taken to follow some Gamma law. That law is fitted to the
candidates' z-scores, beside those that chance gives, and is followed down to the edges that the screening cannot see.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, ndtr, softmax

from inference.sampling.tiles.screen import FALSE_CANDIDATES, chance_bound

# An edge is beyond doubt if chance gives a node this many of its z-score.
FALSE_EDGES = 0.01
FEWEST_EDGES = 10
# The law need hold only up to some multiple of that z-score. Nothing says which, so these fits are pooled.
REACHES = (1.25, 1.5, 2.0, 3.0)
# No network follows the law exactly, so a bin's count is taken to vary this many times as much as a Poisson count.
DISPERSION = 2.0
BINS, DRAWS, FITTING_ROUNDS = 16, 2000, 8
# The laws have these shapes, from the exponential on, and these means.
_SHAPES = np.geomspace(1, 100, 40)
_MEANS = np.geomspace(1, 40, 90)
_STRENGTHS = np.arange(0, 30, 0.25)
# A pair has the larger z-score of two regressions, so chance gives it one to two tries.
_TRIES = np.linspace(1, 2, 11)


class Unweighed(NamedTuple):
    """A number of edges, with a 95% interval that takes the law's form for granted."""

    edges: int
    lower: int
    upper: int


def unweighed_edges(z_scores: np.ndarray, weighed: int, p: int) -> Unweighed | None:
    """From the candidates' ``z_scores``, and the number of ``weighed`` pairs. None if too few edges are clear."""
    pairs = p * (p - 1) // 2
    unweighed = pairs - weighed
    if not unweighed:
        return Unweighed(0, 0, 0)
    clear = chance_bound(FALSE_EDGES, p)
    if (z_scores >= clear).sum() < FEWEST_EDGES:
        return None
    shape, mean = (axis.reshape(-1, 1) for axis in np.meshgrid(_SHAPES, _MEANS))
    laws = np.diff(gammainc(shape, _STRENGTHS * shape / mean), append=1)
    strengths = _STRENGTHS[:, None] + _STRENGTHS[1] / 2
    rng = np.random.default_rng(0)
    least = chance_bound(FALSE_CANDIDATES, p)
    faint = []
    for reach in REACHES:
        borders = np.append(np.linspace(least, reach * clear, BINS), np.inf)
        counts = np.histogram(z_scores, borders)[0]
        beyond = laws @ (ndtr(strengths - borders) + ndtr(-strengths - borders))
        of_one_try = -np.diff(2 * ndtr(-borders))
        fits = [_fitted(counts, beyond, of_one_try * (tries * pairs), p) for tries in _TRIES]
        unseen, log_posterior = np.concatenate(fits, axis=1)
        faint.append(rng.choice(unseen, DRAWS, p=softmax(log_posterior)))
    # A faint edge is also weighed if its ends happen to share a tile.
    draws = rng.poisson(np.concatenate(faint) * unweighed / pairs).clip(max=unweighed)
    return Unweighed(*np.quantile(draws, [0.5, 0.025, 0.975]).round().astype(int).tolist())


def _fitted(counts: np.ndarray, beyond: np.ndarray, by_chance: np.ndarray, p: int) -> np.ndarray:
    """(2, laws): the edges under the first bin, and the log posterior.

    ``counts`` and ``by_chance`` have a number for each bin, and ``beyond`` each law's share beyond each border.
    """
    shares = np.maximum(-np.diff(beyond), 1e-300)
    # The number of all edges that fits best, by EM.
    seen = shares.sum(1)
    edges = max(np.maximum(counts - by_chance, 0).sum(), 1) / seen
    for _ in range(FITTING_ROUNDS):
        edges = edges * (shares / (edges[:, None] * shares + by_chance) @ counts) / seen
    expected = edges[:, None] * shares + by_chance
    log_likelihood = (np.log(expected) @ counts - expected.sum(1)) / DISPERSION
    # Under the model's prior, the number of all edges is nearly exponential with the mean p.
    log_prior = -edges / p
    return np.array([edges * np.maximum(1 - beyond[:, 0], 0), log_likelihood + log_prior])

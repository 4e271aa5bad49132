"""The hyperparameters that all tiles share, by stochastic EM."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from graphmodels import hyperpriors
from inference.execution.checkpoint import Stage
from inference.method import Progress
from inference.sampling.tiles.chains import Job, Shared, Summary
from inference.sampling.tiles.cut import Tile

# The rounds are doubled while their later half drifts. That half is averaged.
ROUNDS, MOST_ROUNDS = 8, 32
TILES_A_ROUND = 12
# A hyperparameter drifts if its logarithm has changed by the first, and this share of its steps went that way.
DRIFT, ONE_WAY = 0.05, 0.8
# A longer step in the slab's precision would follow the noise of those few tiles.
MOST_STRETCH = 3.0


class Learned(NamedTuple):
    shared: Shared
    rounds: int
    drifts: bool


def learn(
    job: Job, tiles: list[Tile], sample: Callable[[Job, list[Tile]], Summary], warmup: int, progress: Progress
) -> Learned:
    """Each round makes a short ``sample`` of some of the tiles, and updates what all of them share."""
    fixed = job.settings.model_dump(include=set(Shared._fields), exclude_none=True)
    if len(fixed) == len(Shared._fields):
        return Learned(Shared(**fixed), 0, False)
    stage = Stage("hyperparameters")
    history = stage.restore() or [job.shared._replace(**fixed)]
    short = job.length._replace(warmup=warmup, draws=16, max_draws=16)
    turns = np.random.default_rng(job.length.seed).permutation(len(tiles))
    p = sum(tile.core for tile in tiles)

    def one_round(number: int, shared: Shared) -> Shared:
        places = np.unique(turns.take(np.arange(TILES_A_ROUND) + number * TILES_A_ROUND, mode="wrap"))
        # Another number gives a tile other random numbers.
        chosen = [tiles[place]._replace(number=number * len(tiles) + place) for place in places]
        found = sample(job._replace(shared=shared, length=short), chosen)
        # A node's edges go with its candidates, so this ratio hardly depends on whether a hub was chosen.
        scale = sum(tile.core + tile.candidates for tile in tiles) / sum(tile.core + tile.candidates for tile in chosen)
        edges, squares = (scale * found.counts[name].sum() for name in ("edges", "squares"))
        return _updated(shared, edges, squares, p)._replace(**fixed)

    rounds = ROUNDS
    while True:
        if len(history) <= rounds + 1:
            progress("Learning the prior", len(history) - 1, rounds)
        while (number := len(history)) <= rounds:
            history.append(one_round(number, history[-1]))
            progress("Learning the prior", number, rounds)
            stage.offer(lambda: history)
        later = np.array(history[rounds // 2 : rounds + 1])
        drifts = _drifts(later)
        if not drifts or rounds >= MOST_ROUNDS:
            return Learned(Shared(*later[1:].mean(0).tolist())._replace(**fixed), rounds, drifts)
        rounds *= 2


def _drifts(values: np.ndarray) -> bool:
    """Whether a column of ``values`` (rounds, hyperparameters) is still on its way, and does not just scatter."""
    steps = np.diff(np.log(values), axis=0)
    change = np.abs(steps.sum(0))
    return bool(np.any((change > DRIFT) & (change > ONE_WAY * np.abs(steps).sum(0))))


def _updated(shared: Shared, edges: float, squares: float, p: int) -> Shared:
    """One step under the whole model's prior, from all p nodes' ``edges`` and the sum of their scaled ``squares``."""
    prior = hyperpriors.slab_precision(p, has_spike=True)
    step = np.log((prior.concentration + edges / 2) / (prior.rate + squares / 2) / shared.slab_precision)
    # The node rates α² undo most of a step in g². This adds the step along α² → cα², g → g/c, which keeps the slab.
    stretch = min(1 + 4 * edges / (3 * p), MOST_STRETCH)
    return Shared(share_of_edges(edges, p), float(shared.slab_precision * np.exp(np.clip(stretch * step, -1, 1))))


def share_of_edges(edges: float, p: int) -> float:
    """The mean of η given that many ``edges``. It is their share of all pairs, and not of those in tiles."""
    pairs = p * (p - 1) / 2
    prior = hyperpriors.edge_probability(p)
    return float((prior.concentration1 + min(edges, pairs)) / (prior.concentration1 + prior.concentration0 + pairs))

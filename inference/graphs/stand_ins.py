"""Sets of edges that stand in for each other: the data ask for one of them, and cannot tell which."""

from typing import NamedTuple

import numpy as np

# With fewer stored draws, chance alone would suggest such sets.
FEWEST_DRAWS = 100
MOST_CANDIDATES = 2000
UNDECIDED = (0.05, 0.95)
# An edge joins a set if its presence and that of the set are correlated more negatively than this.
OPPOSITION = -0.3
# A set is likelier than not, likelier by this than its best edge, and holds at most this many edges when it holds any.
GAIN, CROWDING = 0.1, 1.35


class StandIns(NamedTuple):
    """The two ends of each edge of a set, and the probability that at least one of them is there."""

    sources: np.ndarray
    targets: np.ndarray
    probability: float


def find_stand_ins(present: np.ndarray) -> list[StandIns]:
    """The sets in draws (draws, p, p) of the indicators, the likeliest first. Each edge meets another of its set."""
    probability = np.triu(present.mean(0), 1)
    sources, targets = np.nonzero((probability > UNDECIDED[0]) & (probability < UNDECIDED[1]))
    order = np.argsort(-probability[sources, targets], kind="stable")[:MOST_CANDIDATES]
    sources = sources[order]
    targets = targets[order]
    draws = present[:, sources, targets].astype(bool)
    shares = draws.mean(0)
    standard = (draws - shares) / np.sqrt(shares * (1 - shares))

    found = []
    is_free = np.ones(len(order), bool)
    for first in range(len(order)):
        members = [first]
        some = draws[:, first]
        while is_free[first] and not some.all():
            nodes = np.r_[sources[members], targets[members]]
            near = np.flatnonzero(is_free & (np.isin(sources, nodes) | np.isin(targets, nodes)))
            correlation = some @ standard[:, near] / (len(some) * some.std())
            if correlation.min() > OPPOSITION:
                break
            members.append(int(near[correlation.argmin()]))
            some = some | draws[:, members[-1]]
        chance = float(some.mean())
        if chance >= max(0.5, shares[members].max() + GAIN) and shares[members].sum() <= CROWDING * chance:
            is_free[members] = False
            found.append(StandIns(sources[members], targets[members], chance))
    return sorted(found, key=lambda own: -own.probability)

"""Cutting a network into tiles.

If a tile holds a *core* of nodes and all their neighbours, the core's rows of its precision matrix are those of the
whole Ω. What lies outside only links the other nodes, its *rim*.
"""

from typing import NamedTuple

import numpy as np


class Tile(NamedTuple):
    """Every node is in the core of one tile."""

    number: int
    nodes: np.ndarray  # the core, and then the rim
    core: int
    candidates: int  # of all nodes of the core


def cut(neighbours: list[np.ndarray], size: int, largest: int, seed: int) -> tuple[list[Tile], list[int]]:
    """The tiles from the largest down, and the hubs of whose ``neighbours`` even the largest holds only the first.

    A tile has ``size`` nodes, doubled up to ``largest`` until the first node of its core fits.
    """
    p = len(neighbours)
    rng = np.random.default_rng(seed)
    crowded = [node for node, own in enumerate(neighbours) if len(own) >= largest]
    needs = [{node, *own[: largest - 1].tolist()} for node, own in enumerate(neighbours)]
    # The dictionary is an ordered set, whose last node needs most.
    free = dict.fromkeys(sorted(range(p), key=lambda node: len(needs[node])))
    tiles: list[Tile] = []
    while free:
        places = size
        while places < len(needs[next(reversed(free))]):
            places *= 2
        places = min(places, largest, p)
        core, held = _grow(free, needs, places)
        # Any places that are left go to random nodes.
        drawn = rng.choice(p, places, replace=False).tolist()
        spare = [node for node in drawn if node not in held][: places - len(held)]
        nodes = np.array([*core, *sorted(held.difference(core)), *spare])
        tiles.append(Tile(len(tiles), nodes, len(core), sum(len(neighbours[node]) for node in core)))
    return tiles, crowded


def _grow(free: dict[int, None], needs: list[set[int]], room: int) -> tuple[list[int], set[int]]:
    """Take a core out of the ``free`` nodes, each time the one that adds fewest nodes to those that are held."""
    core: list[int] = []
    held: set[int] = set()
    node = next(reversed(free))
    while len(held | needs[node]) <= room:
        core.append(node)
        held |= needs[node]
        free.pop(node)
        if not free:
            break
        near = [other for other in held if other in free] or [next(iter(free))]
        node = min(near, key=lambda other: (len(needs[other] - held), other))
    return core, held

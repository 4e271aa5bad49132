"""Keep edges and labels off the nodes. The report's placement.js does the same in the browser."""

import numpy as np

# In radii of a node: how far an edge stays from its centre, and the bends to try, the slightest first.
_CLEARANCE = 1.65
_BENDS = np.array(sorted(np.linspace(-5, 5, 21), key=abs))
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0)])
# It is this much worse for a label to cover a node than to cover another label.
_NODE_WEIGHT = 5


def route(places: np.ndarray, source: int, target: int, radius: float) -> np.ndarray:
    """The points (m, 2) of an edge: straight if it can be, or else an arc that goes round any node in its way."""
    start = places[source]
    chord = places[target] - start
    length = np.hypot(*chord)
    frame = np.array([chord, [-chord[1], chord[0]]]) / length
    along, across = frame @ (np.delete(places, [source, target], axis=0) - start).T
    clearance = _CLEARANCE * radius
    near = (along > 0) & (along < length) & (np.abs(across) < _BENDS.max() * radius + clearance)
    along, across = along[near], across[near]
    if (np.abs(across) >= clearance).all():
        return places[[source, target]]

    def arc(distance: np.ndarray) -> np.ndarray:
        return 4 * radius * distance * (length - distance) / length**2

    gaps = _BENDS[:, None] * arc(along) - across
    # A little more than the clearance is asked for, since an arc passes a node aslant.
    best = np.maximum(1.15 * clearance - np.abs(gaps), 0).sum(axis=1).argmin()
    steps = np.linspace(0, length, int(3 * length / clearance) + 2)
    heights = _BENDS[best] * arc(steps)
    for node_along, node_across, gap in zip(along, across, gaps[best]):
        reach = np.sqrt(np.maximum(clearance**2 - (steps - node_along) ** 2, 0))
        inside = np.abs(heights - node_across) < reach
        heights[inside] = node_across + np.copysign(reach[inside], gap)
    return start + np.column_stack([steps, heights]) @ frame


def label_sides(places: np.ndarray, sizes: np.ndarray, radius: float) -> np.ndarray:
    """For labels of these widths and heights (p, 2), the direction from each node in which its label covers least."""
    centres = places
    halves = np.full(places.shape, radius)
    chosen = []
    for place, half in zip(places, sizes / 2):
        options = place + _SIDES * (half + 1.2 * radius)
        overlaps = np.maximum(half + halves - np.abs(options[:, None] - centres), 0)
        overlaps[:, : len(places), 0] *= _NODE_WEIGHT
        best = overlaps.prod(axis=2).sum(axis=1).argmin()
        centres = np.vstack([centres, options[best]])
        halves = np.vstack([halves, half])
        chosen.append(best)
    return _SIDES[chosen]

"""Where to draw the nodes: the same places in every group, in the report and in matplotlib."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from inference.results.record import FitRecord
from inference.results.views import node_names, pair_indices, selected_rows

MAX_NODES = 600


def layout(result: FitRecord) -> pd.DataFrame:
    """`x` and `y` within the unit square, by node. A larger network keeps its strongest nodes."""
    names = node_names(result)
    selected = selected_rows(result.edges)
    j, k = pair_indices(selected, names)
    size = selected["partial_correlation"].abs().to_numpy()
    strength = np.bincount(np.r_[j, k], np.r_[size, size], len(names))
    kept = np.sort(np.argsort(-strength, kind="stable")[:MAX_NODES])
    nodes = result.nodes.drop_duplicates("node").iloc[kept]
    clusters = nodes["cluster"].astype(str).to_numpy() if "cluster" in nodes else np.full(len(kept), "")
    spacing = 1 / np.sqrt(len(kept))
    if "positions" in result.tables:
        given = result.tables["positions"].iloc[kept, 1:3].to_numpy(float)
        points = _apart(_fitted(np.pad(given, ((0, 0), (0, 2 - given.shape[1])))), 0.2 * spacing)
    else:
        place = np.full(len(names), -1)
        place[kept] = np.arange(len(kept))
        inside = (place[j] >= 0) & (place[k] >= 0)
        weights = np.zeros((len(kept), len(kept)))
        # An edge that few of the groups have pulls little.
        np.add.at(weights, (place[j[inside]], place[k[inside]]), size[inside])
        with threadpool_limits(limits=1, user_api="blas"):
            points = _apart(_fitted(_embed(_distances(weights, clusters))), 0.55 * spacing)
    x, y = _fitted(points).T
    return pd.DataFrame({"x": x, "y": y}, index=nodes["node"].to_numpy())


def node_radius(places: pd.DataFrame) -> float:
    """In the layout's units. It leaves room for an edge between any two nodes."""
    gaps = _gaps(places[["x", "y"]].to_numpy()) + np.eye(len(places))
    return float(np.clip(0.3 * gaps.min(), 0.002, min(0.02, 0.125 / np.sqrt(len(places)))))


def _distances(weights: np.ndarray, clusters: np.ndarray) -> np.ndarray:
    """Path lengths in which strong edges are short, and separate parts and clusters stand a little apart."""
    from scipy.sparse.csgraph import shortest_path

    lengths = np.where(weights > 0, 1 / np.sqrt(0.05 + weights / max(weights.max(), 1e-12)), 0)
    distances = shortest_path(lengths, directed=False)
    joined = np.isfinite(distances)
    distances[~joined] = max(0.75 * distances[joined].max(), 2)
    return distances + 0.7 * distances.mean() * (clusters[:, None] != clusters)


def _embed(distances: np.ndarray) -> np.ndarray:
    """Stress majorisation from the classical scaling. networkx's version takes many seconds at a few hundred nodes."""
    p = len(distances)
    centring = np.eye(p) - 1 / p
    values, vectors = np.linalg.eigh(-0.5 * centring @ distances**2 @ centring)
    points = vectors[:, :-3:-1] * np.sqrt(np.abs(values[:-3:-1])) + np.random.default_rng(0).normal(0, 0.01, (p, 2))
    weights = 1 / (distances**2 + np.eye(p)) - np.eye(p)
    inverse = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1 / p)
    for _ in range(100):
        pull = weights * distances / np.maximum(_gaps(points), 1e-9)
        points = inverse @ (pull.sum(axis=1)[:, None] * points - pull @ points)
    return points


def _apart(points: np.ndarray, least: float) -> np.ndarray:
    """Push apart nodes that would hide each other, such as two neurons on one electrode."""
    points = points + np.random.default_rng(0).normal(0, 1e-6, points.shape)
    for _ in range(30):
        gaps = np.maximum(_gaps(points), 1e-12)
        push = 0.4 * np.maximum(least / gaps - 1, 0) * ~np.eye(len(points), dtype=bool)
        points = points + push.sum(axis=1)[:, None] * points - push @ points
    return points


def _gaps(points: np.ndarray) -> np.ndarray:
    # np.hypot guards against overflow, and is several times slower for it.
    return np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))


def _fitted(points: np.ndarray) -> np.ndarray:
    middle = (points.min(axis=0) + points.max(axis=0)) / 2
    return 0.5 + (points - middle) / (np.ptp(points, axis=0).max() or 1)

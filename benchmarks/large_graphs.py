"""Sparse networks of very many variables, simulated without a p × p matrix."""

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from scipy import sparse
from scipy.sparse.linalg import eigsh
from sklearn.metrics import average_precision_score

GRAPHS = ("random", "scale-free", "clustered")
LEAST_EIGENVALUE = 0.2
CLUSTER_SIZE = 25

Edges = set[tuple[str, str]]


def _ends(rng: np.random.Generator, graph: str, p: int) -> np.ndarray:
    """(2, edges). A node has three edges in a random graph, two in a scale-free tree, and five in a clustered one."""
    if graph == "random":
        return rng.integers(p, size=(2, 3 * p // 2))
    if graph == "clustered":
        first = rng.integers(p, size=9 * p // 4)
        second = first - first % CLUSTER_SIZE + rng.integers(CLUSTER_SIZE, size=len(first))
        return np.hstack([[first, second % p], rng.integers(p, size=(2, p // 4))])
    ends = [0, 1]
    for node in range(2, p):
        ends += [ends[rng.integers(len(ends))], node]
    return np.reshape(ends, (-1, 2)).T


def simulate(graph: str, p: int, n: int, seed: int = 0, faint: bool = False) -> tuple[pd.DataFrame, Edges]:
    """The table, with its columns in a random order, and its true edges.

    Entries of Ω are ±0.2 to 0.5. With ``faint`` they are normal, as the prior takes them to be, so many are near zero.
    """
    rng = np.random.default_rng(seed)
    ends = np.unique(np.sort(rng.permutation(p)[_ends(rng, graph, p)], axis=0), axis=1)
    first, second = ends[:, ends[0] != ends[1]]
    entries = rng.choice([-1, 1], len(first)) * rng.uniform(0.2, 0.5, len(first))
    if faint:
        entries = rng.normal(0, 0.35, len(first))
    upper = sparse.csr_array((entries, (first, second)), (p, p))
    weights = upper + upper.T
    low, high = eigsh(weights, 2, which="BE", v0=np.ones(p), return_eigenvectors=False)
    # The rows are Ω^(-1/2) times noise, and that function of Ω is a Chebyshev series to ten digits.
    series = Chebyshev.interpolate(lambda value: (value - low + LEAST_EIGENVALUE) ** -0.5, 80, (low, high))
    mapped = (2 * weights - (low + high) * sparse.eye_array(p)) / (high - low)
    term = rng.standard_normal((p, n))
    following = mapped @ term
    rows = np.zeros((p, n))
    for coefficient in series.coef:
        rows += coefficient * term
        term, following = following, 2 * (mapped @ following) - term
    names = np.array([f"v{node}" for node in range(p)], object)
    return pd.DataFrame(rows.T, columns=names), set(zip(names[first], names[second]))


def scores(edges: pd.DataFrame, truth: Edges) -> dict[str, float]:
    """How well a table of edges finds the ``truth``. A true edge that is not listed, or in no draw, is missed."""
    is_true = np.array([pair in truth for pair in zip(edges["source"], edges["target"])])
    is_drawn = edges["probability"].to_numpy() > 0
    precision = average_precision_score(is_true[is_drawn], edges["probability"][is_drawn])
    return {
        "average precision": precision * is_true[is_drawn].sum() / len(truth),
        "% false": 100 * np.mean(~is_true[edges["selected"] == 1]),
        "true edges not listed": len(truth) - int(is_true.sum()),
    }

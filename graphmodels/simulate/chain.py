"""The simulation designs of the chain graph paper (Shen, Solís-Lemus and Deshpande, section 5.1)."""

from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.linalg import toeplitz
from scipy.stats import invwishart

__all__ = ["DESIGNS", "ChainSample", "chain_precision", "chain_sample"]

DESIGNS = ("ar1", "ar2", "block", "star", "small-world", "tree", "dense")
_MAX_COMPLETION_SWEEPS = 10_000


class ChainSample(NamedTuple):
    """Simulated rows with their truth: y ~ N(Ω⁻¹Ψᵀx, Ω⁻¹).

    Args:
        y: the outcomes, (n, q).
        x: the predictors, (n, p).
        effects: Ψ, (p, q).
        precision: Ω, (q, q).
    """

    y: np.ndarray
    x: np.ndarray
    effects: np.ndarray
    precision: np.ndarray


def chain_precision(design: str, q: int, seed: int | np.random.Generator = 0) -> np.ndarray:
    """The (q, q) precision matrix of a design.

    Args:
        design: one of ``DESIGNS``.
        q: the number of outcomes.
        seed: a seed or a generator. Only "small-world" and "tree" are random.

    >>> chain_precision("ar2", 4)[0].tolist()
    [1.0, 0.5, 0.25, 0.0]
    """
    if design not in DESIGNS:
        raise ValueError(f"There is no design {design!r}; the designs are {', '.join(DESIGNS)}.")
    if q < 3 or (design == "star" and q > 100):
        raise ValueError(f"A design needs at least 3 outcomes, and the star is indefinite beyond 100; q is {q}.")
    rng = np.random.default_rng(seed)
    node = np.arange(q)
    if design == "ar1":
        return _masked_inverse(toeplitz(0.7**node), toeplitz(node) <= 1)
    if design == "ar2":
        return toeplitz(np.where(node <= 2, 0.5**node, 0))
    if design == "block":
        together = np.equal.outer(node < q // 2, node < q // 2)
        return _masked_inverse((together + np.eye(q)) / 2, together)
    if design == "star":
        return np.eye(q) + 0.1 * np.not_equal.outer(node == 0, node == 0)
    if design == "dense":
        return np.eye(q) + 1
    graph_seed = int(rng.integers(2**31))
    if design == "tree":
        # Uniform over labelled trees, as a loop-erased walk on the complete graph is.
        graph = nx.random_labeled_tree(q, seed=graph_seed)
    else:
        graph = nx.watts_strogatz_graph(q, 2, 0.1, seed=graph_seed)
    return _g_wishart(rng, nx.to_numpy_array(graph, nodelist=range(q)) > 0)


def chain_sample(design: str, seed: int, n: int = 100, p: int = 10, q: int = 10) -> ChainSample:
    """Draw standard normal predictors and their outcomes. A fifth of Ψ is uniform on [−2, 2], and the rest is 0.

    Args:
        design: one of ``DESIGNS``, for Ω.
        seed: draws the truth and the rows.
        n: the number of rows.
        p: the number of predictors.
        q: the number of outcomes.

    >>> sample = chain_sample("star", 0, n=50, p=5, q=4)
    >>> sample.y.shape, int(np.count_nonzero(sample.effects))
    ((50, 4), 4)
    """
    rng = np.random.default_rng(seed)
    precision = chain_precision(design, q, rng)
    is_effect = rng.permutation(p * q) < round(p * q / 5)
    effects = np.where(is_effect, rng.uniform(-2, 2, p * q), 0).reshape(p, q)
    x = rng.standard_normal((n, p))
    shocks = x @ effects + rng.standard_normal((n, q)) @ np.linalg.cholesky(precision).T
    y = np.linalg.solve(precision, shocks.T).T
    return ChainSample(y, x, effects, precision)


def _masked_inverse(covariance: np.ndarray, linked: np.ndarray) -> np.ndarray:
    precision = np.linalg.inv(covariance)
    return np.where(linked, (precision + precision.T) / 2, 0)


def _g_wishart(rng: np.random.Generator, linked: np.ndarray) -> np.ndarray:
    """Draw from G-Wishart(3, I) by Lenkoski's (2013) method: complete an inverse Wishart draw off the graph."""
    q = len(linked)
    drawn = invwishart.rvs(q + 2, np.eye(q), random_state=rng)
    completed = drawn.copy()
    for _ in range(_MAX_COMPLETION_SWEEPS):
        before = completed.copy()
        for j, near in enumerate(linked):
            column = completed[:, near] @ np.linalg.solve(completed[np.ix_(near, near)], drawn[near, j])
            column[j] = drawn[j, j]
            completed[j] = column
            completed[:, j] = column
        if np.abs(completed - before).max() < 1e-11 * np.abs(drawn).max():
            return _masked_inverse(completed, linked | np.eye(q, dtype=bool))
    raise RuntimeError("The G-Wishart draw did not converge; try another seed.")

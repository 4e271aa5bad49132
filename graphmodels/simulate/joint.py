"""The simulation designs of the joint spike-and-slab graphical lasso (Li, McCormick and Clark 2019)."""

from typing import NamedTuple

import numpy as np

from graphmodels.simulate.normal import normal_rows, with_unit_variances

__all__ = ["GroupedSample", "three_group_power_law", "two_group_ar1"]


class GroupedSample(NamedTuple):
    """Simulated rows with their truth.

    Args:
        y: (groups·n, p).
        group: (groups·n,) codes from 0.
        precision: (groups, p, p).
    """

    y: np.ndarray
    group: np.ndarray
    precision: np.ndarray


def _draw(rng: np.random.Generator, precision: np.ndarray, n: int) -> GroupedSample:
    groups, p, _ = precision.shape
    y = normal_rows(rng, precision, n)
    return GroupedSample(y.reshape(-1, p), np.repeat(np.arange(groups), n), precision)


def two_group_ar1(seed: int, n: int = 150, p: int = 100) -> GroupedSample:
    """Section 6: an AR(1) chain of ten nodes (ρ = 0.7) in one group, and of its first five (ρ = 0.9) in the other.

    Args:
        seed: draws the rows.
        n: the number of rows in each group.
        p: the number of variables, at least 10.

    >>> sample = two_group_ar1(0, n=20, p=12)
    >>> sample.y.shape, np.count_nonzero(np.triu(sample.precision, 1), axis=(1, 2)).tolist()
    ((40, 12), [9, 4])
    """
    if p < 10:
        raise ValueError(f"The design has a chain of ten nodes, so p must be at least 10, not {p}.")
    precision = np.tile(np.eye(p), (2, 1, 1))
    for matrix, length, rho in zip(precision, (10, 5), (0.7, 0.9)):
        for j in range(length - 1):
            matrix[j : j + 2, j : j + 2] += np.array([[rho**2, -rho], [-rho, rho**2]]) / (1 - rho**2)
    return _draw(np.random.default_rng(seed), precision, n)


def _power_law_block(rng: np.random.Generator, size: int) -> np.ndarray:
    """A G-Wishart(3, I) draw on a tree grown by preferential attachment, scaled to unit variances.

    Parents precede their children, so the Cholesky factor has no fill-in and its entries are independent
    (Atay-Kayis and Massam 2005): χ with 3 degrees of freedom, plus one for a parent, and a normal for each edge.
    """
    factor = np.diag(np.sqrt(rng.chisquare(3 + (np.arange(size) > 0))))
    degree = np.zeros(size)
    for child in range(1, size):
        parent = rng.choice(child, p=degree[:child] / degree.sum()) if child > 1 else 0
        degree[[parent, child]] += 1
        factor[child, parent] = rng.standard_normal()
    return with_unit_variances(factor.T @ factor)


def three_group_power_law(seed: int, n: int = 150, p: int = 500) -> GroupedSample:
    """Appendix E: ten unconnected power-law trees, of which the second group lacks one and the third two.

    A tree has the same entries in every group that holds it.

    Args:
        seed: draws the trees and the rows.
        n: the number of rows in each group.
        p: the number of variables, a multiple of 10 from 20 up.

    >>> sample = three_group_power_law(0, n=20, p=50)
    >>> np.count_nonzero(np.triu(sample.precision, 1), axis=(1, 2)).tolist()
    [40, 36, 32]
    """
    if p % 10 or p < 20:
        raise ValueError(f"The design has ten equal trees, so p must be a multiple of 10 from 20 up, not {p}.")
    rng = np.random.default_rng(seed)
    size = p // 10
    precision = np.tile(np.eye(p), (3, 1, 1))
    for tree in range(10):
        nodes = slice(tree * size, (tree + 1) * size)
        precision[: 10 - tree, nodes, nodes] = _power_law_block(rng, size)
    return _draw(rng, precision, n)

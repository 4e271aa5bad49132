"""Which principal components are hidden factors, rather than the work of a hub or a cluster of the graph.

Given its neighbours, a variable is independent of all other variables, and so of any component made from them. A
component is a factor if many variables are predicted better, or by fewer others, with it than without it.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

from samplers.numerics.forward import ForwardFit

# Gains above this quantile of the variables count for no more than it, so that a cluster cannot carry a component.
GAIN_QUANTILE = 0.6
MOST_TARGETS = 100
_FLOOR = 1e-8
MOST_NEIGHBOURS = 16
# Beyond this, more rows would only show that no short list of neighbours is complete.
MOST_ROWS = 2000
# An even factor is looked for among at least the first number of columns, and among at most the second.
EVEN_COLUMNS = (10, 200)
# It leaves nearly all pairs this correlated, and the most distant ones this share as correlated as the next.
LEAST_CORRELATION, PLATEAU = 0.15, 0.9
# Their correlations exceed those of the best tree by this much, and a variable gains more than by a useless regressor.
BEYOND_TREE, EVEN_GAIN = 0.2, 0.4
# A hub's correlations lie at least this share of the way from a typical column's to those of the factor itself.
HUB = 2 / 3
# A factor reaches a column if it has this loading. A column belongs to the factor that has this share of its loadings.
REACHES, BELONGS = 0.25, 0.7


class Components(NamedTuple):
    """The hidden factors of a correlation matrix."""

    loadings: np.ndarray  # (factors, p), in units of the columns' standard deviations
    gain: float  # how much better a typical variable is predicted with them, as a penalised log likelihood


def find_factors(correlation: np.ndarray, rows: float, most: int, price: float = 0.5) -> Components:
    """At most that many factors. A loading costs ``price`` times what the Bayesian information criterion charges."""
    loadings = _outstanding(correlation, rows, most + 2)
    if not len(loadings):
        return Components(loadings, 0.0)
    if _related_share(correlation, rows) < 0.6:
        # Components mix clusters of like strength. This rotation takes them apart.
        loadings = _varimax(loadings)
        loadings = loadings[np.argsort(-(loadings**2).sum(1))]
    rows = min(rows, MOST_ROWS)

    def scores(directions: np.ndarray) -> np.ndarray:
        return _fit_scores(correlation, rows, directions) - len(directions) * price * np.log(rows) / 2

    nested = [scores(loadings[:count]) for count in range(len(loadings) + 1)]
    kept = list(range(int(np.argmax([_typical(own - nested[0]) for own in nested]))))
    current = nested[len(kept)]
    for component in kept[::-1]:
        others = [other for other in kept if other != component]
        without = scores(loadings[others])
        hub = np.arange(len(correlation)) == np.abs(loadings[component]).argmax()
        with_hub = scores(np.vstack([loadings[others], hub]))
        if min(_typical(current - without), _typical(current - with_hub)) <= 0:
            kept = others
            current = without
    return Components(loadings[kept[:most]], _typical(current - nested[0]))


def even_factor(correlation: np.ndarray, rows: float) -> np.ndarray:
    """The loadings (1, p) of a factor that reaches all columns about equally, as a dilution does, or else (0, p).

    Beside a network of positive edges such a factor predicts little that the neighbours do not. It shows in another
    way. In a sparse network, correlations fade with the distance between two variables, and a factor stops that.
    """
    p = len(correlation)
    none = np.zeros((0, p))
    if p < EVEN_COLUMNS[0]:
        return none
    signs = np.where(correlation[np.abs(correlation).sum(1).argmax()] < 0, -1.0, 1.0)
    columns = np.unique(np.linspace(0, p - 1, EVEN_COLUMNS[1]).round().astype(int))
    aligned = correlation[np.ix_(columns, columns)] * np.outer(signs[columns], signs[columns])
    pairs = np.triu_indices(len(columns), 1)
    if np.quantile(aligned[pairs], 0.05) < LEAST_CORRELATION:
        return none
    # Along a tree, correlations multiply.
    lengths = -np.log(aligned.clip(1e-6, 1 - 1e-6))
    by_tree = np.exp(-shortest_path(minimum_spanning_tree(lengths), directed=False))[pairs]
    farthest, next_farthest, *_ = np.array_split(np.argsort(by_tree), 4)
    floor = aligned[pairs][farthest].mean()
    if floor < PLATEAU * aligned[pairs][next_farthest].mean() or floor < by_tree[farthest].mean() + BEYOND_TREE:
        return none
    # A common cause may be one of the columns. Even its weakest correlations are then about the root of the others'.
    to_columns = correlation[:, columns] * np.outer(signs, signs[columns])
    weakest = np.sort(to_columns, axis=1)[:, : len(columns) // 3].mean(1)
    typical = max(np.median(weakest), LEAST_CORRELATION)
    if weakest.max() > typical + HUB * (np.sqrt(typical) - typical):
        return none
    rows = min(rows, MOST_ROWS)
    gain = _typical(_fit_scores(correlation, rows, signs[None]) - _fit_scores(correlation, rows, none))
    if gain <= EVEN_GAIN:
        return none
    # Unlike equal loadings, those of the leading component always leave a covariance matrix.
    (second, first), vectors = eigh(correlation, subset_by_index=(p - 2, p - 1))
    return np.sqrt(first - second) * vectors[:, 1:].T


def are_clusters(loadings: np.ndarray) -> bool:
    """Whether factors only divide the columns among them, as a questionnaire's scales do, and none reaches most."""
    squares = _varimax(loadings) ** 2
    reach = (squares > REACHES**2).mean(1)
    belonging = squares.max(0) / np.maximum(squares.sum(0), 1e-300)
    return bool(reach.max() < 0.5 and np.median(belonging) > BELONGS)


def _outstanding(correlation: np.ndarray, rows: float, most: int) -> np.ndarray:
    """The loadings of the leading components that lie above the noise of that many ``rows``."""
    p = len(correlation)
    most = int(min(most, p // 3, rows // 6))
    if most < 1:
        return np.zeros((0, p))
    values, vectors = eigh(correlation, subset_by_index=(p - most, p - 1))
    values = values[::-1]
    vectors = vectors[:, ::-1].T
    bulk = (p - values.cumsum()) / (p - 1 - np.arange(most))
    count = int(np.cumprod(values > np.maximum(bulk, 1e-8) * (1 + np.sqrt(p / rows)) ** 2).sum())
    return np.sqrt(values[:count] - bulk[count - 1])[:, None] * vectors[:count]


def _typical(gains: np.ndarray) -> float:
    return float(np.minimum(gains, np.quantile(gains, GAIN_QUANTILE)).mean())


def _related_share(correlation: np.ndarray, rows: float) -> float:
    """The share of the pairs that are correlated. Half of the others lie within 0.674 standard errors of zero."""
    near_zero = (np.abs(correlation) < 0.674 / np.sqrt(rows)).sum()
    return 1 - 2 * near_zero / (correlation.size - len(correlation))


def _varimax(loadings: np.ndarray) -> np.ndarray:
    rotated = loadings
    for _ in range(30):
        target = rotated**3 - rotated * (rotated**2).mean(1, keepdims=True)
        left, _, right = np.linalg.svd(target @ loadings.T)
        rotated = left @ right @ loadings
    return rotated


def _fit_scores(correlation: np.ndarray, rows: float, directions: np.ndarray) -> np.ndarray:
    """Each target's best penalised log likelihood, in a forward selection of neighbours beside the ``directions``."""
    p = len(correlation)
    targets = np.unique(np.linspace(0, p - 1, min(p, MOST_TARGETS)).round().astype(int))
    is_target = np.arange(p) == targets[:, None]

    def score(fit: ForwardFit) -> np.ndarray:
        return -rows / 2 * np.log(np.maximum(fit.residual, _FLOOR))

    fit = ForwardFit.start(correlation[targets], _FLOOR)
    for direction in directions:
        # The target itself is left out of the component.
        weights = np.where(is_target, 0, direction / np.linalg.norm(direction))
        fit = fit.with_combination(weights, weights @ correlation)
    best = score(fit)
    cost = np.log(rows) / 2 + np.log(p) / 2
    for taken in range(int(min(MOST_NEIGHBOURS, p - 1 - len(directions), rows // 5))):
        chosen = np.where(is_target, -1, fit.explained()).argmax(1)
        fit = fit.with_candidate(chosen, correlation[chosen])
        best = np.maximum(best, score(fit) - cost * (taken + 1))
    return best

"""How well a graph, or a ranking of the pairs, matches a true graph. All take symmetric (p, p) matrices."""

import numpy as np
from numpy.typing import ArrayLike

from inference.correlations import partial_correlations


def _pairs(*matrices: ArrayLike) -> list[np.ndarray]:
    arrays = [np.asarray(matrix, float) for matrix in matrices]
    if any(array.shape != (len(arrays[0]),) * 2 for array in arrays):
        raise ValueError(f"Need square matrices of one size, not shapes {[array.shape for array in arrays]}.")
    return [array[np.triu_indices(len(array), 1)] for array in arrays]


def true_graph(omega: ArrayLike, delta: float = 0.0) -> np.ndarray:
    """E(δ): the sign of each partial correlation of a precision matrix that exceeds δ in size, and 0 elsewhere.

    Args:
        omega: (p, p), the precision matrix.
        delta: δ.

    >>> true_graph([[1, -0.5], [-0.5, 1]]).tolist()
    [[0, 1], [1, 0]]
    """
    correlation = partial_correlations(omega)
    return (np.sign(correlation) * (np.abs(correlation) > delta)).astype(int)


def false_discovery_proportion(found: ArrayLike, truth: ArrayLike, signed: bool = False) -> float:
    """The share of found edges that are absent (FDP) or, if ``signed``, absent or of the wrong sign (FDP*).

    Args:
        found: (p, p), not zero where an edge was found.
        truth: (p, p), not zero where there is an edge.
        signed: whether the signs of the two matrices count.

    >>> false_discovery_proportion([[0, 1], [1, 0]], [[0, -1], [-1, 0]], signed=True)
    1.0
    """
    chosen, true = _pairs(found, truth)
    wrong = np.sign(chosen) != np.sign(true) if signed else true == 0
    return float(wrong[chosen != 0].mean()) if chosen.any() else 0.0


def graph_similarity(first: ArrayLike, second: ArrayLike) -> float:
    """The edges in both graphs, as a share of those in either. Two empty graphs are alike.

    Args:
        first: (p, p), not zero where there is an edge.
        second: (p, p), likewise.

    >>> graph_similarity([[0, 1, 1], [1, 0, 0], [1, 0, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    0.5
    """
    a, b = (pairs != 0 for pairs in _pairs(first, second))
    return float((a & b).sum() / (a | b).sum()) if (a | b).any() else 1.0


def roc_curve(score: ArrayLike, truth: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """The false and true positive rates as a threshold on ``score``, such as the edge probability, falls.

    Args:
        score: (p, p), larger for likelier edges.
        truth: (p, p), not zero where there is an edge.

    >>> [rate.tolist() for rate in roc_curve([[0, 9, 1], [9, 0, 1], [1, 1, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]])]
    [[0.0, 0.0, 1.0], [0.0, 1.0, 1.0]]
    """
    # scikit-learn takes a second to import, and most fits never get here.
    from sklearn import metrics

    scores, true = _pairs(score, truth)
    if true.all() or not true.any():
        raise ValueError("An ROC curve needs a true graph with both edges and gaps.")
    return metrics.roc_curve(true != 0, scores)[:2]


def auc(score: ArrayLike, truth: ArrayLike) -> float:
    """The area under :func:`roc_curve`.

    Args:
        score: (p, p), larger for likelier edges.
        truth: (p, p), not zero where there is an edge.

    >>> auc([[0, 9, 1], [9, 0, 1], [1, 1, 0]], [[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    1.0
    """
    false_rate, true_rate = roc_curve(score, truth)
    return float(np.trapezoid(true_rate, false_rate))


def vus(score: ArrayLike, truth: ArrayLike) -> float:
    """The volume under the three-class ROC surface, rescaled so that chance is 0.5 and a perfect ranking 1.

    The volume is the probability that a negative edge, a gap and a positive edge of the signed ``truth`` have their
    ``score``, such as P(ρ > δ) - P(ρ < -δ), in that order. Ties are broken at random.

    Args:
        score: (p, p), low for negative edges and high for positive ones.
        truth: (p, p), the sign of each edge, and zero for a gap.

    >>> vus([[0, 9, -9], [9, 0, 0], [-9, 0, 0]], [[0, 1, -1], [1, 0, 0], [-1, 0, 0]])
    1.0
    """
    scores, true = _pairs(score, truth)
    negative, gaps, positive = (np.sort(scores[np.sign(true) == sign]) for sign in (-1, 0, 1))
    if not (len(negative) and len(gaps) and len(positive)):
        raise ValueError("An ROC surface needs a true graph with negative edges, positive edges and gaps.")
    (below, up_to), (under, through) = (
        [np.searchsorted(edges, gaps, "left") / len(edges), np.searchsorted(edges, gaps, "right") / len(edges)]
        for edges in (negative, positive)
    )
    above = 1 - through
    low_ties = up_to - below
    high_ties = through - under
    volume = np.mean(below * above + (below * high_ties + low_ties * above) / 2 + low_ties * high_ties / 6)
    return float(0.4 + 0.6 * volume)

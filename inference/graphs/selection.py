"""Choosing edges from their posterior probabilities."""

import numpy as np
from numpy.typing import ArrayLike

from inference.correlations import partial_correlations


def select(probability: ArrayLike, fdr: float | None = None, level: float = 0.5) -> np.ndarray:
    """The entries whose probability exceeds ``level`` or, given ``fdr``, as many as that false discovery rate allows.

    The posterior false discovery rate is the mean of 1 - probability over the selected entries. Ties go together.

    >>> select([0.99, 0.9, 0.6, 0.1], fdr=0.1).tolist()
    [True, True, False, False]
    """
    probability = np.asarray(probability, float)
    if fdr is None:
        return probability > level
    if not 0 < fdr < 1:
        raise ValueError(f"A false discovery rate lies between 0 and 1, not at {fdr}.")
    values, counts = (part[::-1] for part in np.unique(probability[probability > 0], return_counts=True))
    allowed = np.cumsum((1 - values) * counts) <= fdr * np.cumsum(counts) + 1e-12
    return probability >= values[allowed].min(initial=np.inf)


def select_edges(probability: ArrayLike, fdr: float | None = None, level: float = 0.5) -> np.ndarray:
    """:func:`select` on the pairs of symmetric (..., p, p) matrices."""
    upper = select(np.triu(probability, 1), fdr, level)
    return upper | np.swapaxes(upper, -1, -2)


def posterior_graph(
    omega: ArrayLike, delta: float = 0.05, *, level: float = 0.5, fdr: float | None = None, signed: bool = False
) -> np.ndarray:
    """The (p, δ) graph of draws (..., p, p) of a precision matrix, where p is ``level``.

    Unsigned, it has 1 where P(|ρ| > δ) > p. Signed, it has the sign s where P(s·ρ > δ) > p. With ``fdr``, p is the
    smallest that keeps the posterior FDR (for a signed graph FDR*, which counts a wrong sign too) under that rate.

    Args:
        omega: (..., p, p), the draws.
        delta: δ, the size that a partial correlation ρ must exceed.
        level: the probability that an edge must exceed, unless ``fdr`` is given.
        fdr: the posterior false discovery rate.
        signed: whether to give each edge its sign.

    Returns:
        A (p, p) array of whole numbers.

    >>> posterior_graph([[[1, -0.5], [-0.5, 1]]], signed=True).tolist()
    [[0, 1], [1, 0]]
    """
    correlation = partial_correlations(omega)
    correlation = correlation.reshape(-1, *correlation.shape[-2:])
    positive = (correlation > delta).mean(0)
    negative = (correlation < -delta).mean(0)
    if not signed:
        return select_edges(positive + negative, fdr, level).astype(int)
    return select_edges(np.maximum(positive, negative), fdr, level) * np.where(positive >= negative, 1, -1)

"""Columns that are copies or sums of others, exactly or but for rounding."""

from collections.abc import Sequence

import numpy as np

from inference.data.feedback import Doubt, named
from inference.dataset import Dataset, standardize
from inference.errors import as_arguments, listing

_MOST_COLUMNS = 2000
# A column is a sum of others if they leave this share of its variance; or up to the second, if rounding explains it.
_NOTHING_LEFT, _LITTLE_LEFT = 1e-7, 0.02
# Rounding is told from chance only with this many more rows than columns.
_SPARE_ROWS = 10
# Whole numbers over a shorter range than this are the levels of a scale, and are exact.
_ROUNDED_RANGE = 20
_MANY_ZEROS = 0.2


def scores_of(values: np.ndarray) -> np.ndarray:
    """Standardized columns, with zero where a cell is missing."""
    scores = standardize(values)[0]
    scores[np.isnan(scores)] = 0
    return scores


def duplicate_columns(dataset: Dataset, scores: np.ndarray) -> list[Doubt]:
    for group, part in [("", scores), *zip(dataset.group_names, map(scores_of, dataset.split()))]:
        if pairs := _duplicates(part):
            listed = "; ".join(f"{dataset.names[j]!r} and {dataset.names[k]!r}" for j, k in pairs[:3])
            more = f"; and {len(pairs) - 3} more pairs" if len(pairs) > 3 else ""
            remedy = {"drop": named(dict.fromkeys(dataset.names[k] for _, k in pairs))}
            advice = f"Add {as_arguments(remedy)}." if len(pairs) <= 3 else "Leave out one of each pair with --drop."
            where = f" in the group {group!r}" if group else ""
            text = (
                f"Some columns are duplicates up to scale{where}: {listed}{more}. "
                f"Their edge has no finite strength, and their other edges cannot be told apart. {advice}"
            )
            return [Doubt(text, remedy)]
    return []


def shares(values: np.ndarray) -> list[Doubt]:
    """Whether every row has the same sum. This needs no more rows than columns."""
    sums = values.sum(axis=1)
    sums = sums[~np.isnan(sums)]
    if len(sums) < 5 or values.shape[1] < 3 or np.nanmin(values) < 0:
        return []
    scatter = np.nanvar(values, axis=0).sum()
    rounding = min(2 * _rounding_variances(values).sum(), _LITTLE_LEFT * scatter)
    if sums.var() > max(rounding, _NOTHING_LEFT * scatter):
        return []
    text = (
        f"The columns are collinear: they are shares, which add up to {sums.mean():.3g} in each row, but for rounding. "
        "Their edges reflect that sum. Add --compositional."
    )
    return [Doubt(text, {"compositional": True, "transform": None})]


def weighted_sum(values: np.ndarray, names: Sequence[str]) -> list[Doubt]:
    """Whether a column is a weighted sum of others."""
    values = values[~np.isnan(values).any(axis=1)]
    n, p = values.shape
    if n <= p + 1 or p > _MOST_COLUMNS or not np.ptp(values, axis=0).all():
        return []
    scores, scaling = standardize(values)
    correlation = scores.T @ scores / n + 1e-11 * np.eye(p)
    root = np.linalg.cholesky(correlation)
    # Each squared pivot is the share of a column's variance that the columns before it leave unexplained.
    left = np.diag(root) ** 2
    is_exact = left < _NOTHING_LEFT
    # Counts are exact. Taken for rounded, a rare one would pass for a sum of others.
    are_counts = not np.any(values % 1) and np.mean(values == 0) > _MANY_ZEROS
    rounding = (not are_counts) * _rounding_variances(values) / scaling.scale**2
    if not (is_exact.any() or (rounding.any() and left.min() < 0.5)):
        return []
    # Row j has the weights of the sum that comes nearest to zero among the columns up to j.
    squares = (np.diag(root)[:, None] * np.linalg.inv(root)) ** 2
    spare = n - 1 - np.arange(p)
    unbiased = np.where(spare >= _SPARE_ROWS, left * n / spare, np.inf)
    is_rounded = unbiased < np.minimum(2 * squares @ rounding, _LITTLE_LEFT * squares.max(axis=1))
    if not (is_exact.any() or is_rounded.any()):
        return []
    last = int(is_exact.argmax() if is_exact.any() else is_rounded.argmax())
    weights = np.sqrt(squares[last])
    least_share = 0.01 if is_exact[last] else 0.05
    involved = [names[j] for j in np.flatnonzero(weights > least_share * weights.max()).tolist()]
    remedy = {"drop": names[int(weights.argmax())]}
    text = (
        f"The columns {listing(involved, 7)} are collinear: {'' if is_exact[last] else 'but for rounding, '}one is a "
        f"weighted sum of the others, as a total or a mean is. Their edges reflect that sum. "
        f"Add {as_arguments(remedy)}."
    )
    return [Doubt(text, remedy)]


def _rounding_variances(values: np.ndarray) -> np.ndarray:
    """The variance that rounding to its last decimal has added to each column."""
    top = np.nan_to_num(values[:200])
    steps = np.zeros(values.shape[1])
    for decimals in range(6, -1, -1):
        # A file in single precision holds 0.1 only to seven digits.
        steps[np.all(np.abs(top - top.round(decimals)) <= 1e-7 * np.abs(top), axis=0)] = 10.0**-decimals
    is_scale = (steps == 1) & (np.fmax.reduce(values) - np.fmin.reduce(values) < _ROUNDED_RANGE)
    return np.where(is_scale, 0, steps**2 / 12)


def _duplicates(scores: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of columns with correlation ±1. Sorting by one projection finds the candidates without a p × p matrix."""
    if len(scores) < 4:
        return []
    direction = np.random.default_rng(0).normal(size=len(scores))
    lengths = np.sqrt(np.einsum("ij,ij->j", scores, scores))
    projections = np.abs(direction @ scores) / lengths / np.linalg.norm(direction)
    order = np.argsort(projections, kind="stable")
    # Unit vectors with a product of 1 - 1e-10 are 1.5e-5 apart, and their projections no further.
    near = np.diff(projections[order]) < 2e-5
    first, second = order[:-1][near], order[1:][near]
    products = np.einsum("ij,ij->j", scores[:, first], scores[:, second]) / lengths[first] / lengths[second]
    same = np.abs(products) > 1 - 1e-10
    return sorted((int(min(j, k)), int(max(j, k))) for j, k in zip(first[same], second[same]))

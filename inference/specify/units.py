"""Units of its own for each group, in which equal entries of Ω are equal partial correlations.

An entry is ω_jk = −ρ_jk / (s_j·s_k), where s_j is the spread of column j given all others. So a prior that ties entries
across groups ties their networks only if s is the same in every group. The marginal spread will not do in its place:
an edge that one group lacks changes the marginal spreads of both its ends, and of their neighbours.
"""

import numpy as np
from scipy.special import chdtri

from inference.dataset import Dataset, Scaling, standardize
from inference.estimate import NORMAL_QUANTILE, Entries, Estimate
from samplers.numerics.forward import ForwardFit

_MOST_NEIGHBOURS = 16
# The chance that a column without neighbours is given one.
_FALSE_NEIGHBOUR = 0.1
# A group's unexplained share of variance is drawn towards that of all groups, with the weight of this many rows.
_PRIOR_ROWS = 10
_LEAST_SHARE = 1e-6
_EM_STEPS = 25


def in_own_units(dataset: Dataset, independent: list[np.ndarray]) -> tuple[np.ndarray, Scaling]:
    """The table with each group centred and in its own units, so that each column has a pooled variance of 1.

    ``independent`` has each group's rows (m, p) as the network sees them, with NaN in the missing cells.
    """
    assert dataset.groups is not None
    centred, scaling = standardize(dataset.values, False, dataset.groups)
    spreads = conditional_spreads(independent)
    values = centred / spreads[dataset.groups]
    pooled = np.sqrt(np.nanmean(values**2, axis=0))
    return values / pooled, Scaling(scaling.center, spreads * pooled)


def widen_for_units(estimate: Estimate, dataset: Dataset, scaling: Scaling) -> None:
    """Add the uncertainty of each group's own units, if it has such, to the intervals on the scale of Ω.

    A tie makes a small group's partial correlation as sure as a large one's. Its units are not: the logarithm of a
    spread from n rows has the variance 1/(2n), and an entry has two spreads.
    """
    edges = estimate.edges
    differences = estimate.differences
    if scaling.scale.ndim == 1 or "lower" not in edges.columns:
        return
    sizes = np.array([len(rows) for rows in dataset.members])[:, None, None]
    # The error that all groups share is in the intervals already.
    relative = 1 / sizes - 1 / dataset.n
    _widen(edges, relative * edges.columns["lower"] ** 2, relative * edges.columns["upper"] ** 2)
    if differences is not None and "lower" in differences.columns:
        variance = np.abs(edges.value[:, None] * edges.value) * (1 / sizes[:, None] + 1 / sizes)
        _widen(differences, variance, variance)


def _widen(entries: Entries, below: np.ndarray, above: np.ndarray) -> None:
    """Add these variances to the two sides of the interval."""
    for name, variance, sign in ("lower", below, -1), ("upper", above, 1):
        reach = np.abs(entries.columns[name] - entries.value)
        growth = np.sqrt(reach**2 + NORMAL_QUANTILE**2 * variance) - reach
        entries.columns[name] = entries.columns[name] + sign * growth


def conditional_spreads(groups: list[np.ndarray]) -> np.ndarray:
    """(groups, p): each column's standard deviation given the neighbours that it has in any group."""
    moments = [_moments(rows) for rows in groups]
    spreads, correlations, sizes = (np.stack(part) for part in zip(*moments))
    shares = [_unexplained(correlations, sizes[:, column], column) for column in range(spreads.shape[1])]
    return spreads * np.sqrt(np.transpose(shares))


def _moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The columns' spreads, their correlations, and their numbers of values."""
    sizes = (~np.isnan(rows)).sum(0)
    unit = np.sqrt(np.nansum(rows**2, axis=0) / np.maximum(sizes, 1))
    unit = np.where(unit > 0, unit, 1)
    covariance = _covariance_by_em(rows / unit)
    spread = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    correlation = covariance / np.outer(spread, spread)
    np.fill_diagonal(correlation, 1)
    return unit * spread, correlation, sizes


def _covariance_by_em(scores: np.ndarray) -> np.ndarray:
    """The covariance of standardised rows with missing cells. Unlike one made pair by pair, it is never indefinite."""
    count, p = scores.shape
    is_missing = np.isnan(scores)
    known = np.where(is_missing, 0, scores)
    gaps = is_missing.sum(1)
    scatter = known.T @ known
    # Uncorrelated rows that steady the regressions. They count for little unless the table is wide.
    ridge = 0.1 + p * min(p / max(count, 1), 1)
    for _ in range(_EM_STEPS if gaps.any() else 0):
        precision = (count + ridge) * np.linalg.inv(scatter + ridge * np.eye(p))
        filled = known.copy()
        pull = known @ precision
        doubt = np.zeros(p * p)
        for size in np.unique(gaps[gaps > 0]):
            rows = np.flatnonzero(gaps == size)
            columns = np.nonzero(is_missing[rows])[1].reshape(len(rows), size)
            entries = columns[:, :, None] * p + columns[:, None, :]
            covariances = np.linalg.inv(precision.ravel()[entries])
            filled[rows[:, None], columns] = -np.einsum("nij,nj->ni", covariances, pull[rows[:, None], columns])
            doubt += np.bincount(entries.ravel(), covariances.ravel(), p * p)
        scatter = filled.T @ filled + doubt.reshape(p, p)
    return scatter / max(count, 1)


def _unexplained(correlations: np.ndarray, sizes: np.ndarray, column: int) -> np.ndarray:
    """Each group's share of a column's variance that is left by one forward selection of neighbours for all groups."""
    groups, p, _ = correlations.shape
    threshold = chdtri(groups, _FALSE_NEIGHBOUR / p)
    fit = ForwardFit.start(correlations[:, column], _LEAST_SHARE)
    for taken in range(int(min(_MOST_NEIGHBOURS, p - 1, np.sort(sizes)[-2] // 4))):
        share = fit.explained() / np.maximum(fit.residual, _LEAST_SHARE)[:, None]
        evidence = -np.maximum(sizes - taken - 2, 0) @ np.log(np.maximum(1 - share, _LEAST_SHARE))
        evidence[column] = 0
        best = int(evidence.argmax())
        if evidence[best] < threshold:
            break
        fit = fit.with_candidate(np.full(groups, best), correlations[:, best])
    freedom = np.maximum(sizes - 1 - len(fit.basis), 0)
    squares = np.maximum(fit.residual, _LEAST_SHARE) * np.maximum(sizes - 1, 0) * (freedom > 0)
    typical = squares.sum() / freedom.sum() if freedom.any() else 1.0
    return (squares + _PRIOR_ROWS * typical) / (freedom + _PRIOR_ROWS)

"""Faults that stop a fit, and doubts that are worth a warning."""

import re

import numpy as np

from inference.data.dataset import Dataset, standardize
from inference.data.table import LabelledTable
from inference.errors import InputError, listing
from inference.options import Options

MIN_ROWS = 3
_SUMMARY_ROW = re.compile(r"(grand )?totals?|sum|mean|average|median", re.IGNORECASE)
_MISSING_CODES = (-9999, -999, -99, -9, 99, 999, 9999)


def refuse_summary_row(values: np.ndarray, table: LabelledTable) -> None:
    """A spreadsheet's closing row of totals would be one huge outlier."""
    sums = np.sum(values[:-1], axis=0, where=~np.isnan(values[:-1]))
    adds_up = len(values) > 5 and np.all(sums != 0) and np.allclose(values[-1], sums, rtol=1e-6, atol=0)
    if adds_up or (table.index and _SUMMARY_ROW.fullmatch(table.index[-1])):
        raise InputError(f"{table.label}, {table.unit} {table.places[-1]} sums up the rows above it. Remove it.")


def check_columns(dataset: Dataset, label: str) -> None:
    """Refuse too few rows, and columns from which nothing can be learned, overall and in each group."""
    if dataset.n < MIN_ROWS:
        raise InputError(
            f"{label} has too few rows: the columns {listing(dataset.names, 3)} have {dataset.n} values each, "
            f"and a fit needs {MIN_ROWS}."
        )
    _check_variation(dataset.values, dataset, label, "")
    for name, values in zip(dataset.group_names, dataset.split()):
        if len(values) < 2:
            raise InputError(f"{label}: the group {name!r} has only one row. Remove it, or merge it with another.")
        _check_variation(values, dataset, label, f" in the group {name!r}")


def _check_variation(values: np.ndarray, dataset: Dataset, label: str, where: str) -> None:
    seen = np.sum(~np.isnan(values), axis=0)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    size = np.fmax(np.abs(low), np.abs(high))
    faults = {
        "has no values": seen == 0,
        "has only one value": seen == 1,
        "is all zero": size == 0,
        "is constant": high - low <= 1e-14 * size,
        "is too large or too small to square in double precision": (size > 1e140) | (size < 1e-140),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            first, *others = np.array(dataset.names)[wrong].tolist()
            also = f" So it is with {listing(others, 20)}." if others else ""
            raise InputError(f"{label}: column {first!r} {fault}{where}.{also} Leave it out with --drop {first}.")


def data_warnings(dataset: Dataset, options: Options) -> list[str]:
    """Signs that the Gaussian model, or the table, is not what the user takes it for."""
    scores = _scores(dataset.values)
    warnings = _duplicate_columns(dataset, scores) or _collinear_columns(dataset, scores, options)
    if dataset.covariance is None and not dataset.counts and not options.transform:
        warnings += _shapes(dataset, scores)
    if dataset.n < 10 and dataset.p > 10 * dataset.n and dataset.covariance is None and not options.transpose:
        warnings.append(
            f"There are {dataset.p} variables but {dataset.n} rows. If rows are variables, use --transpose."
        )
    return warnings


def _scores(values: np.ndarray) -> np.ndarray:
    """Standardized columns, with zero where a cell is missing."""
    scores = standardize(values)[0]
    scores[np.isnan(scores)] = 0
    return scores


def _skewness(values: np.ndarray, scores: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij,ij->j", scores, scores, scores) / np.sum(~np.isnan(values), axis=0)


def _shapes(dataset: Dataset, scores: np.ndarray) -> list[str]:
    values, names, warnings = dataset.values, np.array(dataset.names), []
    plain = np.ones(dataset.p, bool) if dataset.ordinal is None else ~dataset.ordinal
    whole = plain & ~np.any(np.floor(values) < values, axis=0)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    few_levels = whole & (high - low <= 7)
    counts = whole & (low >= 0) & ~few_levels
    if np.all(whole & (low >= 0)) and (counts.mean() > 0.25 or np.mean(values == 0) > 0.5 and high.max() > 1):
        warnings.append("The data looks like counts. Consider --counts, or --transform sqrt.")
    elif few_levels.any() and dataset.n >= 20:
        warnings.append(f"The columns {listing(names[few_levels], 4)} take few whole values. Consider --ordinal.")
    elif dataset.n >= 50 and np.median(_skewness(values, scores)) > 2:
        warnings.append("Most columns are strongly skewed. Consider --transform log or --transform normal-scores.")
    for code in _MISSING_CODES:
        # A code that stands apart from the rest is its column's smallest or largest value.
        for j in np.flatnonzero((low == code) | (high == code)):
            rest = values[values[:, j] != code, j]
            least, most = np.fmin.reduce(rest), np.fmax.reduce(rest)
            if max(least - code, code - most) > 2 * (most - least) > 0:
                warnings.append(f"Column {dataset.names[j]!r} holds {code}. If that means missing, empty those cells.")
    return warnings


def _duplicate_columns(dataset: Dataset, scores: np.ndarray) -> list[str]:
    for group, part in [("", scores), *zip(dataset.group_names, map(_scores, dataset.split()))]:
        if pairs := _duplicates(part):
            named = "; ".join(f"{dataset.names[j]!r} and {dataset.names[k]!r}" for j, k in pairs[:8])
            return [
                f"Some columns are duplicates up to scale{f' in the group {group!r}' if group else ''}: {named}. "
                "Their edge has no finite strength, and their other edges cannot be told apart. Drop one of each pair."
            ]
    return []


def _collinear_columns(dataset: Dataset, scores: np.ndarray, options: Options) -> list[str]:
    complete = ~np.isnan(dataset.values).any(axis=1)
    if complete.sum() <= dataset.p + 1 or dataset.p > 2000:
        return []
    if not complete.all():
        if not np.ptp(dataset.values[complete], axis=0).all():
            return []
        scores = _scores(dataset.values[complete])
    correlation = scores.T @ scores / len(scores) + 1e-11 * np.eye(dataset.p)
    # Each squared pivot is the share of a column's variance that the columns before it leave unexplained.
    explained = np.flatnonzero(np.diag(np.linalg.cholesky(correlation)) ** 2 < 1e-7)
    if not explained.size:
        return []
    if options.transform == "clr":
        return ["Centred log-ratios sum to zero in each row, which adds a weak negative link to every pair."]
    last, names = explained[0], np.array(dataset.names)
    weights = np.zeros(dataset.p)
    weights[: last + 1] = [*np.abs(np.linalg.solve(correlation[:last, :last], correlation[:last, last])), 1]
    return [
        f"The columns {listing(names[weights > 0.01 * weights.max()])} are collinear: one is a weighted sum of the "
        "others, as a total or a proportion is. Their edges reflect that sum. Drop one of them."
    ]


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

"""Faults that stop a fit, and signs that a table is not what the user takes it for.

Each sign gives a `Doubt`: a warning and, where there is one, the option that answers it.
"""

import re

import numpy as np

from inference.data.checks import collinear, coverage, distributions, missing_codes
from inference.data.feedback import Doubt, Reading, named
from inference.data.table import LabelledTable
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption, as_arguments, listing
from inference.options import Options

MIN_ROWS = 3
_SUMMARY_ROW = re.compile(r"(grand )?totals?|sum|mean|average|median", re.IGNORECASE)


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
        if not wrong.any():
            continue
        first, *others = np.array(dataset.names)[wrong].tolist()
        remedy: dict[str, object] = {"drop": named([first, *others])}
        if len(others) > 2 and not (high > low)[wrong].any():
            remedy = {"min_prevalence": distributions.LEAST_PREVALENCE if fault == "is all zero" else 0}
        also = f" So it is with {listing(others, 3)}." if others else ""
        advice = as_arguments(remedy) if len(others) <= 2 or "drop" not in remedy else "--drop"
        them = "them" if others else "it"
        raise NeedsOption(f"{label}: column {first!r} {fault}{where}.{also} Leave {them} out with {advice}.", remedy)


def find_doubts(dataset: Dataset, options: Options, reading: Reading) -> list[Doubt]:
    """Signs that the model, or the table, is not what the user takes it for."""
    if dataset.covariance is not None:
        return [*reading.doubts, *_collinear(dataset, dataset.values, options)]
    values = dataset.values if reading.untransformed is None else reading.untransformed
    measured = values if dataset.below is None else np.where(dataset.below, np.nan, values)
    found = missing_codes.find_codes(measured, dataset.counts)
    doubts = [*reading.doubts, *missing_codes.code_doubts(found, dataset.names)]
    doubts += distributions.serial_numbers(values, dataset.names)
    if not options.compositional:
        doubts += distributions.logged_offset(dataset, options.offset)
        doubts += _guessed_scales(options)
    doubts += _collinear(dataset, values, options)
    if not (dataset.counts or options.transform or options.compositional):
        plain = values.copy() if found else values
        for j, own in found.items():
            plain[np.isin(plain[:, j], own), j] = np.nan
        doubts += distributions.not_gaussian(plain, dataset)
    if dataset.counts:
        doubts += distributions.too_regular(dataset)
    doubts += coverage.never_together(dataset)
    if dataset.n < 10 and dataset.p > 10 * dataset.n and not options.transpose:
        text = f"There are {dataset.p} variables but {dataset.n} rows. If rows are variables, use --transpose."
        doubts.append(Doubt(text, {"transpose": True}))
    return doubts


def _collinear(dataset: Dataset, untransformed: np.ndarray, options: Options) -> list[Doubt]:
    """A transform hides that a column is a sum, but does not undo the harm. Log-ratios and counts suit shares."""
    if duplicates := collinear.duplicate_columns(dataset, collinear.scores_of(dataset.values)):
        return duplicates
    shares = [] if dataset.covariance is not None else collinear.shares(untransformed)
    if shares and (dataset.counts or options.compositional or options.transform == "clr"):
        return []
    doubts = shares or collinear.weighted_sum(untransformed, dataset.names)
    is_transformed = options.transform not in (None, "clr")
    return doubts or (collinear.weighted_sum(dataset.values, dataset.names) if is_transformed else [])


def _guessed_scales(options: Options) -> list[Doubt]:
    """A row's mean or total stands in for its unknown scale, and the error of that guess links all columns."""
    if isinstance(options.offset, str) and options.offset == "total":
        text = "A total depends on all columns, and so makes false edges. Replace --offset total by --compositional."
        return [Doubt(text, {"compositional": True, "offset": None})]
    if options.transform != "clr":
        return []
    text = (
        "Centred log-ratios sum to zero in each row, which links every pair and makes false edges. "
        "Replace --transform clr by --compositional."
    )
    return [Doubt(text, {"compositional": True, "transform": None})]

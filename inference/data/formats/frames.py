"""Tables from arrays and data frames."""

from __future__ import annotations

import math
from dataclasses import replace
from decimal import Decimal
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from inference.data.cells import TEXT, detect_decimal, is_mostly_words, written
from inference.data.table import LabelledTable, by_name, default_names, made_distinct, number_text
from inference.data.text.feature_tables import FeatureLayout, layout_of
from inference.data.text.headers import TOP_ROWS, is_marked_header
from inference.errors import InputError
from inference.memory.budget import Budget
from inference.options import Source

if TYPE_CHECKING:
    import pandas as pd

# A cell as a float; and as an object on its way to a column of text.
_BYTES_PER_NUMBER = 8
_BYTES_PER_OBJECT = 64


def from_array(source: Source, budget: Budget, names: list[str] | None = None) -> LabelledTable:
    """A table from a matrix. `names` name its rows or its columns, whichever they fit."""
    label = budget.label
    array = _as_array(source, budget)
    if array.dtype.names:
        return from_frame(array, budget)
    if array.dtype.kind in "OUT" and array.ndim in (1, 2):
        return _renamed(from_frame(array, budget), names)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(
            f"{label} must be a table of real numbers, but has shape {array.shape} and type {array.dtype}."
        )
    upright = array.T if budget.options.transpose else array
    matrix = upright.astype(float).reshape(len(upright), -1)
    columns = dict(zip(default_names(matrix.shape[1]), matrix.T))
    return _renamed(LabelledTable(label, columns, np.arange(1, len(matrix) + 1)), names)


def from_frame(data: Source, budget: Budget) -> LabelledTable:
    """A table from a pandas frame or series, a mapping of columns, or anything that has `to_pandas`."""
    import pandas as pd

    label, options = budget.label, budget.options
    _check_shape(data, _BYTES_PER_NUMBER, budget)
    try:
        frame = pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not a table: {error}") from None
    if frame.empty:
        raise InputError(f"{label} is empty.")
    object_share = np.mean([dtype.kind not in "biuf" for dtype in frame.dtypes])
    _check_shape(frame, _BYTES_PER_NUMBER + _BYTES_PER_OBJECT * float(object_share), budget)
    opens_with_labels = _is_unnamed(frame.index) and not _holds_numbers(frame.iloc[:, 0])
    labelled = frame
    if opens_with_labels or is_marked_header(_label(frame.columns[0])):
        labelled = frame.set_index(frame.columns[0])
    if layout := _features(labelled, budget):
        return _from_features(labelled, layout, budget)
    if options.transpose:
        return replace(_in_columns(labelled.T.infer_objects(), budget), was_turned=True)
    return _in_columns(frame, budget)


def _features(frame: pd.DataFrame, budget: Budget) -> FeatureLayout | None:
    """The layout of a frame whose index names the variables. The index has the place 0."""

    def is_text(place: int) -> bool:
        if not place:
            return True
        top = frame.iloc[:TOP_ROWS, place - 1]
        return top.dtype.kind not in "biuf" and is_mostly_words(np.array(_cells(top), object))

    header = [_label(frame.index.name or ""), *map(_label, frame.columns)]
    return layout_of(header, list(map(_label, frame.index[:TOP_ROWS])), is_text, budget.options, budget.label)


def _from_features(frame: pd.DataFrame, layout: FeatureLayout, budget: Budget) -> LabelledTable:
    def texts(place: int) -> list[str]:
        cells = _cells(frame.iloc[:, place - 1]) if place else frame.index
        return [number_text(float(cell)) if _is_number(cell) else _label(cell) for cell in cells]

    key, *names = made_distinct([_label(frame.index.name or "sample"), *texts(layout.names)])
    turned = frame.iloc[:, [place - 1 for place in layout.samples]].set_axis(names).T.reset_index(drop=True)
    table = _in_columns(turned.infer_objects(), budget)
    table = replace(table, columns={key: np.array(list(layout.samples.values()), TEXT)} | table.columns)
    return layout.described(table, {place: texts(place) for place in layout.annotations})


def _in_columns(frame: pd.DataFrame, budget: Budget) -> LabelledTable:
    import pandas as pd

    label, options = budget.label, budget.options
    names = [_label(name) for name in frame.columns]
    series = [column for _, column in frame.items()]
    columns = by_name(names, _columns(series, names, budget), label)
    texts = [written(column) for column in columns.values() if column.dtype != float]
    return LabelledTable(
        label,
        columns,
        np.arange(1, len(frame) + 1),
        index=None if _is_unnamed(frame.index) else tuple(map(_label, frame.index.tolist())),
        decimal=options.decimal or (detect_decimal(np.concatenate(texts), label) if texts else "."),
        named=not isinstance(frame.columns, pd.RangeIndex),
        ranks={
            name: np.where(column.isna(), np.nan, column.cat.codes)
            for name, column in zip(names, series)
            if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        },
    )


def _check_shape(source: Source, bytes_per_cell: float, budget: Budget) -> None:
    """A sparse matrix, a view or a file mapped to memory may be far larger than the memory that it takes."""
    shape = getattr(source, "shape", None)
    if shape and all(isinstance(length, Integral) for length in shape):
        budget.check_table(int(shape[0]), math.prod(map(int, shape[1:])), bytes_per_cell)


def _as_array(source: Source, budget: Budget) -> np.ndarray:
    if hasattr(source, "toarray"):
        _check_shape(source, 2 * _BYTES_PER_NUMBER, budget)
        if hasattr(source, "check_format"):
            # SciPy trusts the positions of the values, and those of a damaged file would end the process.
            source.check_format()
        return source.toarray()
    _check_shape(source, _BYTES_PER_NUMBER, budget)
    if isinstance(source, np.ma.MaskedArray):
        return np.ma.filled(source.astype(float if source.dtype.kind in "biuf" else object), np.nan)
    if isinstance(source, list | tuple) and source and isinstance(source[0], list | tuple | np.ndarray):
        budget.check_table(len(source), np.size(source[0]), 2 * _BYTES_PER_NUMBER)
    try:
        array = np.asarray(source)
    except ValueError:
        raise InputError(f"{budget.label}: the rows differ in length.") from None
    # One text among lists of numbers makes NumPy write them all as text.
    return np.array(source, object) if array.dtype.kind == "U" and isinstance(source, list | tuple) else array


def _renamed(table: LabelledTable, names: list[str] | None) -> LabelledTable:
    named = names is not None and len(names) == len(table.columns)
    chosen = names if names and named else default_names(len(table.columns))
    return replace(table, columns=by_name(chosen, list(table.columns.values()), table.label), named=named)


def _is_unnamed(index: pd.Index) -> bool:
    return index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _label(name: object) -> str:
    return "_".join(map(str, name)) if isinstance(name, tuple) else str(name).strip()


def _is_number(cell: object) -> bool:
    return isinstance(cell, float | Real | Decimal) and not isinstance(cell, bool | np.timedelta64)


def _holds_numbers(series: pd.Series) -> bool:
    return series.dtype.kind in "biufc" or all(map(_is_number, series.dropna()))


def _columns(series: list[pd.Series], names: list[str], budget: Budget) -> list[np.ndarray]:
    """Each column as floats, as text, or as objects where it has both."""
    columns = []
    for name, column in zip(names, series):
        if column.dtype.kind in "biuf":
            columns.append(column.to_numpy(float, na_value=np.nan))
            continue
        cells = _cells(column)
        lengths = [len(cell) for cell in cells if isinstance(cell, str)]
        # A category's text is held once, and is now copied for each of its cells and for the search for a decimal mark.
        size = 2 * sum(lengths)
        budget = budget.taking(size, "its text", f"column {name!r}")
        columns.append(np.array(cells, TEXT if len(lengths) == len(cells) else object))
    return columns


def _cells(series: pd.Series) -> list[Any]:
    if series.dtype.name == "category":
        # The code of a missing cell is -1.
        levels = [*map(_cell, series.cat.categories), ""]
        return [levels[code] for code in series.cat.codes.tolist()]
    return ["" if gap else _cell(cell) for cell, gap in zip(series.tolist(), series.isna().tolist())]


def _cell(cell: object) -> object:
    if isinstance(cell, str):
        return cell.strip()
    return cell if _is_number(cell) else str(cell).strip()

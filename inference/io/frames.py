"""Tables from arrays and data frames."""

from dataclasses import replace
from typing import Any

import numpy as np

from inference.errors import InputError
from inference.io.cells import TEXT, detect_decimal
from inference.io.table import Table, by_name, default_names


def from_array(array: Any, label: str, names: list[str] | None = None, transpose: bool = False) -> Table:
    """A table from a matrix. `names` name its rows or its columns, whichever they fit."""
    if isinstance(array, np.ma.MaskedArray):
        array = np.ma.filled(array.astype(float), np.nan)
    try:
        array = np.asarray(array.toarray() if hasattr(array, "toarray") else array)
    except ValueError:
        raise InputError(f"{label}: the rows differ in length.") from None
    if array.dtype.names or (array.dtype.kind in "OUT" and array.ndim in (1, 2)):
        table = from_frame(array, label, transpose)
        return table if array.dtype.names else _unnamed(table)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or not array.size:
        raise InputError(
            f"{label} must be a table of real numbers, but has shape {array.shape} and type {array.dtype}."
        )
    matrix = (array.T if transpose else array).astype(float).reshape(array.shape[-1 if transpose else 0], -1)
    named = names is not None and len(names) == matrix.shape[1]
    columns = by_name(names if names and named else default_names(matrix.shape[1]), list(matrix.T), label)
    return Table(label, columns, np.arange(1, len(matrix) + 1), named=named)


def from_frame(data: Any, label: str, transpose: bool = False, decimal: str | None = None) -> Table:
    """A table from a pandas frame or series, a mapping of columns, or anything that has `to_pandas`."""
    import pandas as pd

    try:
        frame = pd.DataFrame(data.to_pandas() if hasattr(data, "to_pandas") else data)
    except (TypeError, ValueError) as error:
        raise InputError(f"{label} is not a table: {error}") from None
    if frame.empty:
        raise InputError(f"{label} is empty.")
    if transpose:
        if _is_unnamed(frame.index) and not pd.api.types.is_numeric_dtype(frame.iloc[:, 0]):
            frame = frame.set_index(frame.columns[0])
        frame = frame.T.infer_objects()
    names = [_label(name) for name in frame.columns]
    series = [frame.iloc[:, j] for j in range(len(names))]
    columns = by_name(names, [_column(column) for column in series], label)
    texts = [column for column in columns.values() if column.dtype == TEXT]
    return Table(
        label,
        columns,
        np.arange(1, len(frame) + 1),
        index=None if _is_unnamed(frame.index) else tuple(map(_label, frame.index)),
        decimal=decimal or (detect_decimal(np.stack(texts), label) if texts else "."),
        named=not isinstance(frame.columns, pd.RangeIndex),
        ranks={
            name: np.where(column.isna(), np.nan, column.cat.codes)
            for name, column in zip(names, series)
            if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered
        },
    )


def _unnamed(table: Table) -> Table:
    return replace(table, columns=dict(zip(default_names(len(table.columns)), table.columns.values())), named=False)


def _is_unnamed(index: Any) -> bool:
    return index.name is None and index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _label(name: Any) -> str:
    return "_".join(map(str, name)) if isinstance(name, tuple) else str(name).strip()


def _column(series: Any) -> np.ndarray:
    if series.dtype.kind in "biuf":
        return series.to_numpy(float, na_value=np.nan)
    return np.array(["" if gap else str(cell).strip() for cell, gap in zip(series, series.isna())], TEXT)

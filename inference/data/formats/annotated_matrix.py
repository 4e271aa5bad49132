"""Tables from formats that hold one matrix of measurements, with what is known of its samples and its variables.

Such a format says which side is the samples, so --transpose has nothing to settle.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, sparray

from inference.data.cells import TEXT
from inference.data.formats.labelled_columns import LabelledColumn, described, noting_declared_missing
from inference.data.table import LabelledTable, made_distinct, repeated
from inference.errors import InputError, listing
from inference.memory import limits
from inference.memory.budget import Budget

# A value and its position: as stored, as converted, and again in columns.
_BYTES_PER_ENTRY = 44
# A cell as stored, and as a float.
_BYTES_PER_CELL = 16
BYTES_PER_TEXT = 80
MISPLACED_VALUES = "the positions of its values do not fit its shape"


def check_matrix(budget: Budget, samples: int, variables: int, entries: int | None = None) -> Budget:
    """Refuse a matrix that does not fit, or give the budget that holds it. A sparse one has its ``entries``."""
    options = budget.options
    if not samples or not variables:
        raise InputError(f"{budget.label} is empty: it has {samples:,} samples and {variables:,} variables.")
    upright = replace(budget, options=options.model_copy(update={"transpose": False}))
    try:
        upright.check_limits(samples, variables)
    except InputError:
        if variables <= limits.MAX_VARIABLES:
            raise
        # The usual advice is to try --transpose.
        raise InputError(
            f"{budget.label}: there are {variables:,} variables, and the limit is {limits.MAX_VARIABLES:,}. "
            "Keep fewer with --most-variable N or --min-prevalence SHARE."
        ) from None
    stored = _BYTES_PER_ENTRY * (entries or 0)
    upright.check_bytes(stored, f"its {entries or 0:,} values that are not zero")
    # To take some rows is to fill in every column.
    is_cut_down = options.has_filter or options.rank or options.columns
    stays_sparse = entries is not None and is_cut_down and not options.drop_row
    bytes_per_cell = 0 if stays_sparse else _BYTES_PER_CELL
    upright.holding(stored).check_memory(samples, variables, bytes_per_cell)
    return budget.holding(stored + bytes_per_cell * samples * variables)


def compressed_columns(values: np.ndarray, rows: np.ndarray, starts: np.ndarray, shape: tuple[int, int]) -> csc_array:
    """SciPy trusts the positions of the values, and those of a damaged file would end the process."""
    starts = starts.astype(np.int64)
    if np.any(np.diff(starts) < 0) or starts[-1] != len(values) or np.any((rows < 0) | (rows >= shape[0])):
        raise ValueError(MISPLACED_VALUES)
    return csc_array((np.asarray(values, float), rows, starts), shape)


def annotated_table(
    budget: Budget,
    values: np.ndarray | sparray,
    samples: Sequence[str],
    names: Sequence[str],
    annotations: Mapping[str, Sequence[str]],
    details: Sequence[LabelledColumn],
) -> LabelledTable:
    """A table of ``values`` (samples, variables), whose ``details`` keep their labels and the order of their levels."""
    details = list({column.name: column for column in details}.values())
    if any(len(column.values) != len(samples) for column in details):
        raise ValueError("what it says about its samples does not fit their number")
    if any(len(texts) != len(names) for texts in annotations.values()):
        raise ValueError("what it says about its variables does not fit their number")
    cells = {}
    for column in details:
        texts = [] if column.is_numeric else column.texts()
        # A category's text is held once, and is now copied for each of its cells.
        size = sum(map(len, texts))
        budget = budget.taking(size, "its text", f"column {column.name!r}")
        cells[column.name] = column.values if column.is_numeric else np.strings.strip(np.array(texts, TEXT))
    table = matrix_table(budget.label, values, samples, names, annotations, cells)
    # The details follow the key, and are renamed where a variable has their name.
    renamed = dict(zip(table.names[1:], details))
    ranks = {
        name: np.where(column.values.isna(), np.nan, column.values.codes)
        for name, column in renamed.items()
        if isinstance(column.values, pd.Categorical) and column.values.ordered
    }
    table = replace(described(table, renamed), annotations=table.annotations, ranks=ranks)
    return noting_declared_missing(table, details)


class SparseColumn:
    """A column that takes its full memory only while it is looked at, so that a filter can pass over very many."""

    __slots__ = ("matrix", "number")
    dtype = np.dtype(float)

    def __init__(self, matrix: csc_array, number: int) -> None:
        self.matrix = matrix
        self.number = number

    def __array__(self, dtype: np.dtype | None = None, copy: bool | None = None) -> np.ndarray:
        filled = slice(*self.matrix.indptr[self.number : self.number + 2])
        column = np.zeros(self.matrix.shape[0])
        column[self.matrix.indices[filled]] = self.matrix.data[filled]
        return column

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __getitem__(self, rows: np.ndarray | slice | int) -> np.ndarray:
        return np.asarray(self)[rows]


def matrix_table(
    label: str,
    values: np.ndarray | sparray,
    samples: Sequence[str],
    names: Sequence[str],
    annotations: Mapping[str, Sequence[str]],
    details: Mapping[str, np.ndarray],
    key: str = "sample",
) -> LabelledTable:
    """A table of ``values`` (samples, variables), which may be a SciPy sparse matrix.

    ``annotations`` have a text for each variable. ``details`` are columns about the samples, as a table holds them.
    """
    if values.shape != (len(samples), len(names)) or not all(values.shape):
        raise InputError(
            f"{label} names {len(samples)} samples and {len(names)} variables, and has values for "
            f"{values.shape[0]} and {values.shape[1]}."
        )
    distinct = made_distinct([*names, key, *details])
    variables, (key, *background) = distinct[: len(names)], distinct[len(names) :]
    columns = {key: np.array(samples, TEXT)} | dict(zip(background, details.values()))
    table = LabelledTable(
        label,
        columns | dict(zip(variables, _columns(values))),
        np.arange(1, len(samples) + 1),
        "sample",
        key=key,
        background=frozenset(background),
        annotations={heading: dict(zip(variables, texts, strict=True)) for heading, texts in annotations.items()},
        is_declared=True,
        was_turned=True,
    )
    twice = repeated(names)
    return table.noting(f"the names {listing(twice, 3)} come again, and were numbered.") if twice else table


def _columns(values: np.ndarray | sparray) -> list[Any]:
    if isinstance(values, np.ndarray):
        return list(np.asarray(values, float).T)
    if hasattr(values, "check_format"):
        # SciPy trusts the positions of the values, and those of a damaged file would end the process.
        values.check_format()
    matrix = values.tocsc()
    matrix.sum_duplicates()
    return [SparseColumn(matrix, number) for number in range(matrix.shape[1])]

"""Tables from formats that hold one matrix of measurements, with what is known of its samples and its variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from inference.data.cells import TEXT
from inference.data.table import LabelledTable, made_distinct, repeated
from inference.errors import InputError, listing


class SparseColumn:
    """A column that takes its full memory only while it is looked at, so that a filter can pass over very many."""

    __slots__ = ("matrix", "number")
    dtype = np.dtype(float)

    def __init__(self, matrix: Any, number: int) -> None:
        self.matrix = matrix
        self.number = number

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        filled = slice(*self.matrix.indptr[self.number : self.number + 2])
        column = np.zeros(self.matrix.shape[0])
        column[self.matrix.indices[filled]] = self.matrix.data[filled]
        return column

    def __len__(self) -> int:
        return self.matrix.shape[0]

    def __getitem__(self, rows: Any) -> np.ndarray:
        return np.asarray(self)[rows]


def matrix_table(
    label: str,
    values: Any,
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


def _columns(values: Any) -> list[Any]:
    if isinstance(values, np.ndarray):
        return list(np.asarray(values, float).T)
    if hasattr(values, "check_format"):
        # SciPy trusts the positions of the values, and those of a damaged file would end the process.
        values.check_format()
    matrix = values.tocsc()
    matrix.sum_duplicates()
    return [SparseColumn(matrix, number) for number in range(matrix.shape[1])]

"""Matrices whose format says which side is the samples, so that --transpose has nothing to settle."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from inference.data.cells import TEXT
from inference.data.formats.matrices import matrix_table
from inference.data.formats.stored import StoredColumn, described, noting_declared
from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.memory import limits
from inference.memory.budget import Budget

# A value and its position: as stored, as converted, and again in columns.
_BYTES_PER_ENTRY = 44
# A cell as stored, and as a float.
_BYTES_PER_CELL = 16
BYTES_PER_TEXT = 80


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
    stays_sparse = entries is not None and (options.has_filter or options.rank)
    bytes_per_cell = 0 if stays_sparse else _BYTES_PER_CELL
    upright.holding(stored).check_memory(samples, variables, bytes_per_cell)
    return budget.holding(stored + bytes_per_cell * samples * variables)


def compressed_columns(values: np.ndarray, rows: np.ndarray, starts: np.ndarray, shape: tuple[int, int]) -> csc_array:
    """SciPy trusts the positions of the values, and those of a damaged file would end the process."""
    starts = starts.astype(np.int64)
    if np.any(np.diff(starts) < 0) or starts[-1] != len(values) or np.any((rows < 0) | (rows >= shape[0])):
        raise ValueError("the positions of its values do not fit its shape")
    return csc_array((np.asarray(values, float), rows, starts), shape)


def declared_table(
    budget: Budget,
    values: Any,
    samples: Sequence[str],
    names: Sequence[str],
    annotations: Mapping[str, Sequence[str]],
    details: Sequence[StoredColumn],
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
        budget.check_bytes(size, "its text", f"column {column.name!r}")
        budget = budget.holding(size)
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
    return noting_declared(table, details)

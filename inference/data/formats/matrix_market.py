"""Matrix Market's text: a banner, a line of sizes, and a line for each value."""

import codecs
import io

import numpy as np
from scipy.sparse import coo_array

from inference.data.formats.annotated_matrix import MISPLACED_VALUES, check_matrix
from inference.data.formats.frames import from_array
from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.memory.budget import Budget

# A line's three numbers as they are parsed, and its position again as whole numbers.
_BYTES_PER_LINE = 48


def read(raw: bytes, budget: Budget) -> LabelledTable:
    table = from_array(read_matrix(raw, budget, budget.options.transpose), budget)
    if budget.options.transpose:
        return table
    return table.noting("a Matrix Market file has no names. If its rows are the variables, add --transpose.")


def read_matrix(raw: bytes, budget: Budget, has_samples_in_columns: bool) -> coo_array:
    """NumPy parses the lines, since it refuses a value of which only the beginning is a number."""
    raw = raw if b"\n" in raw else raw.replace(b"\r", b"\n")
    stream = io.BytesIO(raw)
    banner = stream.readline().removeprefix(codecs.BOM_UTF8).decode().lower()
    form, field, symmetry = banner.split()[2:5]
    if field == "complex" or symmetry not in ("general", "symmetric"):
        raise InputError(f"{budget.label} holds a {field} {symmetry} matrix. Save it as a real and general one.")
    sizes = next(line for line in stream if line.strip() and not line.startswith(b"%"))
    rows, columns, *stated = map(int, sizes.split())
    is_symmetric = symmetry == "symmetric"
    every_cell = rows * (rows + 1) // 2 if is_symmetric else rows * columns
    entries = stated[0] if form == "coordinate" else every_cell

    lines = raw.count(b"\n")
    budget = budget.taking(_BYTES_PER_LINE * lines, f"its {lines:,} lines")
    samples, variables = (columns, rows) if has_samples_in_columns else (rows, columns)
    check_matrix(budget, samples, variables, entries * (1 + is_symmetric))
    body = np.loadtxt(stream, comments="%", ndmin=2)
    width = 2 * (form == "coordinate") + (field != "pattern")
    if body.shape != (entries, width):
        raise ValueError(f"it has {len(body):,} lines of {body.shape[1]} numbers, and declares {entries:,} of {width}")

    values = np.ones(entries) if field == "pattern" else body[:, -1].copy()
    if form == "coordinate":
        if np.any(body[:, :2] % 1):
            raise ValueError(MISPLACED_VALUES)
        row, column = body[:, :2].T.astype(np.int64) - 1
    else:
        column, row = np.triu_indices(rows) if is_symmetric else np.divmod(np.arange(entries), rows)
    if is_symmetric:
        is_off = row != column
        values = np.concatenate([values, values[is_off]])
        row, column = np.concatenate([row, column[is_off]]), np.concatenate([column, row[is_off]])
    return coo_array((values, (row, column)), (rows, columns))

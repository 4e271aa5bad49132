"""A short cut for large, regular text files: the first lines settle the layout, and Arrow reads the rest."""

import re
from dataclasses import replace

import numpy as np

from inference.data.budget import Budget
from inference.data.cells import TEXT
from inference.data.grid import to_table
from inference.data.samples import IDENTIFIER
from inference.data.table import LabelledTable
from inference.data.text import read_text
from inference.errors import InputError

# Below this size, importing Arrow takes longer than it saves.
MIN_BYTES = 2_000_000
_HEAD = re.compile(rb"(?:[^\n]*\n){1,210}")
# A number as Arrow holds it, and as NumPy does; a text, which passes through Python.
_BYTES_PER_NUMBER = 16
_BYTES_PER_TEXT = 48


def read_large(raw: bytes, budget: Budget) -> LabelledTable | None:
    """The table, or None at any irregularity: the general reader then reads the file, or names its fault."""
    options = budget.options
    head = _HEAD.match(raw)
    if len(raw) < MIN_BYTES or head is None or options.transpose or options.encoding or b"\0" in head[0]:
        return None
    import pyarrow as pa
    from pyarrow import csv

    # Editors and scripts often leave blank lines at the end.
    end = len(raw) - len(tail := raw[-4096:]) + len(tail.rstrip(b"\r\n"))
    try:
        grid = read_text(head[0], budget)
        start = to_table(grid, options.header, False, options.decimal)
    except InputError:
        return None
    # Labels must keep their spelling: the group "01" is not the group "1".
    labels = {start.names[0], options.group, options.id, *filter(IDENTIFIER.fullmatch, start.names)}
    texts = {name for name in start.names if name in labels or start.parse(name)[1].any()}
    last_line = raw.count(b"\n", 0, end) + 1
    width = len(start.columns)
    # Blank lines are not rows, and a row has at least a byte for each cell.
    rows = min(last_line - int(start.places[0]) + 1, end // width)
    budget.check_table(rows, width, _BYTES_PER_NUMBER + _BYTES_PER_TEXT * len(texts) / width)
    try:
        body = csv.read_csv(
            pa.BufferReader(memoryview(raw)[:end]),
            csv.ReadOptions(skip_rows=int(start.places[0]) - 1, column_names=start.names, block_size=1 << 24),
            csv.ParseOptions(delimiter=grid.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types={name: pa.string() if name in texts else pa.float64() for name in start.names},
                null_values=["", "NA", "N/A", "#N/A", "NULL", "null", "None", "."],
                decimal_point=start.decimal,
            ),
        )
    except pa.ArrowException:
        return None
    columns, filled = {}, np.zeros(len(body), bool)
    for name, column in zip(start.names, body.columns):
        columns[name] = np.strings.strip(np.array(column.to_pylist(), TEXT)) if name in texts else column.to_numpy()
        filled |= columns[name] != "" if name in texts else ~np.isnan(columns[name])
    if not filled.all() or start.places[0] + len(body) - 1 != last_line:
        return None
    return replace(start, columns=columns, places=start.places[0] + np.arange(len(body)))

"""A short cut for large, regular text files: the first lines settle the layout, and Arrow reads the rest."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from inference.data.cells import TEXT, is_missing, is_mostly_words, is_word
from inference.data.identifiers import IDENTIFIER
from inference.data.table import LabelledTable, made_distinct
from inference.data.text.delimited import read_text
from inference.data.text.feature_tables import TOTAL_ROW, FeatureLayout
from inference.data.text.grid import Grid, to_table
from inference.errors import InputError
from inference.memory.budget import Budget

if TYPE_CHECKING:
    import pyarrow as pa

# Below this size, importing Arrow takes longer than it saves.
MIN_BYTES = 2_000_000
# The layout is judged from at most these lines, and from fewer if they are long. GEO's descriptions do not count.
_HEAD_LINES, _FEWEST_LINES, _HEAD_BYTES = 210, 8, 200_000
_LINE = re.compile(rb"[^\n]*\n")
_END_MARK = re.compile(rb'\n"?!series_matrix_table_end[^\n]*$', re.IGNORECASE)
# A number as Arrow holds it, and as NumPy does; a text, which passes through Python.
_BYTES_PER_NUMBER = 16
_BYTES_PER_TEXT = 48


def read_large(raw: bytes, budget: Budget) -> LabelledTable | None:
    """The table, or None at any irregularity: the general reader then reads the file, or names its fault."""
    options = budget.options
    # Arrow would take a level or a code such as "None" for a missing cell.
    needs_words = options.levels or any(code and is_missing(code) for code in options.below_limit)
    if len(raw) < MIN_BYTES or options.encoding or options.sheet or needs_words:
        return None
    head = head_of(raw)
    if b"\0" in head:
        return None
    try:
        grid = read_text(head, budget)
        start = to_table(grid, options)
    except InputError:
        return None
    if grid.filled() is not grid or grid.corner():
        return None
    if start.was_turned:
        return _variables_in_rows(raw, grid, start, budget)
    return _variables_in_columns(raw, grid, start, budget)


def _variables_in_columns(raw: bytes, grid: Grid, start: LabelledTable, budget: Budget) -> LabelledTable | None:
    """``start`` is the table of the first few rows."""
    options = budget.options
    # Labels must keep their spelling: the group "01" is not the group "1".
    named = filter(
        None, (options.group, options.id, options.subject, *options.long[:-1], *options.events[1:2], "Group")
    )
    labels = {start.names[0], *map(start.find, named), *filter(IDENTIFIER.fullmatch, start.names)}
    texts = {j for j, name in enumerate(start.names) if name in labels or start.parse(name)[1].any()}
    body = _body(raw, int(start.places[0]), grid, texts, start.decimal, budget)
    if body is None:
        return None
    columns = [_texts(column) if j in texts else column.to_numpy() for j, column in enumerate(body.columns)]
    filled = np.zeros(len(body), bool)
    for j, column in enumerate(columns):
        filled |= column != "" if j in texts else ~np.isnan(column)
    if not filled.all():
        return None
    return replace(start, columns=dict(zip(start.names, columns)), places=start.places[0] + np.arange(len(body)))


def _variables_in_rows(raw: bytes, grid: Grid, start: LabelledTable, budget: Budget) -> LabelledTable | None:
    """``start`` is the table of the first few variables."""
    options, header = budget.options, grid.cells[0].tolist()
    layout = grid.features(options)
    if layout is None and is_mostly_words(grid.cells[1:, 0]) and all(map(is_word, header[1:])):
        layout = FeatureLayout(None, 0, dict(enumerate(header[1:], 1)), {}, False)
    if layout is None or not start.named or (not layout.kind and (options.group or options.subject or options.id)):
        return None
    texts = set(range(len(header))) - layout.samples.keys()
    body = _body(raw, int(grid.of_variables().places[1]), grid, texts, start.decimal, budget.transposed())
    if body is None:
        return None
    written = [start.names[0], *_texts(body.column(layout.names)).tolist()]
    key, *names = made_distinct(written)
    if "" in written[1:] or (not layout.has_key and names != written[1:]):
        return None
    annotations = {
        heading: dict(zip(names, _texts(body.column(j)).tolist())) for j, heading in layout.annotations.items()
    }
    values = np.empty((len(layout.samples), len(names)))
    for row, j in enumerate(layout.samples):
        values[row] = body.column(j).to_numpy()
    about_samples = {name: start.columns[name] for name in (key, *sorted(start.background))}
    if names[-1].lower() in TOTAL_ROW:
        return None
    return replace(start, columns=about_samples | dict(zip(names, values.T)), annotations=annotations)


def head_of(raw: bytes) -> bytes:
    """The whole lines from which the layout is judged."""
    lines = size = end = 0
    while lines < _HEAD_LINES and (lines < _FEWEST_LINES or size < _HEAD_BYTES) and (line := _LINE.match(raw, end)):
        if not raw.startswith((b"!", b'"!'), end):
            lines += 1
            size += line.end() - end
        end = line.end()
    return raw[:end]


def _body(
    raw: bytes, first_line: int, grid: Grid, texts: Collection[int], decimal: str, budget: Budget
) -> pa.Table | None:
    """The lines from ``first_line`` on, if each is one row. The columns at the places ``texts`` stay text."""
    import pyarrow as pa
    from pyarrow import csv

    # Editors and scripts often leave blank lines at the end.
    tail = raw[-65_536:]
    kept = _END_MARK.sub(b"", tail.rstrip(b"\r\n")).rstrip(b"\r\n")
    end = len(raw) - len(tail) + len(kept)
    lines = raw.count(b"\n", 0, end) + 2 - first_line
    width = grid.cells.shape[1]
    # Blank lines are not rows, and a row has at least a byte for each cell.
    budget.check_table(min(lines, end // width), width, _BYTES_PER_NUMBER + _BYTES_PER_TEXT * len(texts) / width)
    types = {str(j): pa.string() if j in texts else pa.float64() for j in range(width)}
    gaps = ["", "NA", "N/A", "#N/A", "NULL", "null", "None", "."]
    try:
        body = csv.read_csv(
            pa.BufferReader(memoryview(raw)[:end]),
            csv.ReadOptions(skip_rows=first_line - 1, column_names=list(types), block_size=1 << 24),
            csv.ParseOptions(delimiter=grid.delimiter, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=types, null_values=gaps, decimal_point=decimal),
        )
    except pa.ArrowException:
        return None
    return body if len(body) == lines else None


def _texts(column: pa.ChunkedArray) -> np.ndarray:
    return np.strings.strip(np.array(column.to_pylist(), TEXT))

"""SPSS's system files (.sav, .zsav) and portable files (.por)."""

import io
import re
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from inference.data.formats.dates import date_texts, time_texts
from inference.data.formats.labelled_columns import LabelledColumn, frame_table, without_declared_missing
from inference.data.table import LabelledTable
from inference.data.text.encoding import stated_encoding
from inference.errors import InputError
from inference.memory.budget import Budget

# A cell as an object in a list, and as a float in the column, the frame and the table.
_BYTES_PER_CELL = 64
# A variable's description, in the library and in Python.
_BYTES_PER_VARIABLE = 2000
_EPOCH = "1582-10-14"
_DATE_FORMAT = re.compile(r"[AEJS]?DATE|YMDHMS|MOYR|QYR|WKYR")
_TIME_FORMAT = re.compile(r"[DM]?TIME")


def read(raw: bytes, budget: Budget) -> LabelledTable:
    try:
        import pyreadstat
    except ImportError:
        raise InputError(
            f'{budget.label} is an SPSS file. To read it, run: pip install "graphmodels-jax[spss]"'
        ) from None
    is_portable = not raw.startswith(b"$FL")
    if is_portable and not raw.rstrip(b" \r\n\x1a\0").endswith(b"Z"):
        raise ValueError("its end is missing")
    read_system = partial(pyreadstat.read_sav, user_missing=True, encoding=stated_encoding(budget))
    parse: Any = pyreadstat.read_por if is_portable else read_system
    parse = partial(parse, output_format="dict", disable_datetime_conversion=True)
    header = parse(io.BytesIO(raw), metadataonly=True)[1]
    width = len(header.column_names)
    budget = budget.holding(_BYTES_PER_VARIABLE * width)
    bytes_per_cell = _BYTES_PER_CELL + sum(header.variable_storage_width.values()) / max(width, 1)
    budget.check_table(header.number_rows or 0, width, bytes_per_cell)
    # A file need not state its rows. Then one more is read than fits.
    most_rows = (budget.allowed - budget.held) / (bytes_per_cell * max(width, 1)) + 1
    cells, header = parse(io.BytesIO(raw), row_limit=0 if header.number_rows else int(min(most_rows, 2**31 - 1)))
    budget.check_table(max(map(len, cells.values()), default=0), width, bytes_per_cell)
    return frame_table([_column(name, cells[name], header) for name in header.column_names], budget)


def _column(name: str, cells: Any, header: Any) -> LabelledColumn:
    label = header.column_names_to_labels.get(name) or ""
    ranges = [(bounds["lo"], bounds["hi"]) for bounds in header.missing_ranges.get(name, [])]
    if header.readstat_variable_types[name] == "string":
        texts = np.array([cell if isinstance(cell, str) else "" for cell in cells], object)
        return without_declared_missing(LabelledColumn(name, texts, label), ranges)
    meanings = {float(value): text for value, text in header.variable_value_labels.get(name, {}).items()}
    column = without_declared_missing(LabelledColumn(name, np.array(cells, float), label, meanings), ranges)
    shown_as = header.original_variable_types.get(name) or ""
    if _DATE_FORMAT.match(shown_as):
        return replace(column, values=date_texts(column.values, _EPOCH))
    return replace(column, values=time_texts(column.values)) if _TIME_FORMAT.match(shown_as) else column

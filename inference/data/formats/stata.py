"""Stata's .dta files, with pandas. Only its reader's private fields tell the shape, and which labels are whose.

pyreadstat tells both, but refuses the formats 102 and 103.
"""

import io
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue, StataReader

from inference.data.formats.dates import DAY, date_texts
from inference.data.formats.labelled_columns import LabelledColumn, frame_table
from inference.data.table import LabelledTable
from inference.data.text.encoding import decoded, stated_encoding
from inference.memory.budget import Budget

# A cell as an object, which it is in a column with missing values, and as a float in three places.
_BYTES_PER_CELL = 72
_FIRST_UNICODE_RELEASE = 118
_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqhy])|d)")
_MONTHS = {"m": 1, "q": 3, "h": 6, "y": 12}
_EPOCH = "1960-01-01"


def read(raw: bytes, budget: Budget) -> LabelledTable:
    if raw.startswith(b"<") and b"</stata_dta>" not in raw[-1024:]:
        raise ValueError("its end is missing")
    encoding = stated_encoding(budget)
    reader: Any = StataReader(io.BytesIO(raw), convert_dates=False, convert_categoricals=False, convert_missing=True)
    with reader, warnings.catch_warnings(action="ignore", category=UnicodeWarning):
        labels = reader.variable_labels()
        # The rows are copied twice as they are stored.
        budget.holding(2 * len(raw)).check_table(reader._nobs, len(labels), _BYTES_PER_CELL)
        frame = reader.read()
        label_sets = reader.value_labels()

    def text(stored: str) -> str:
        """Older releases state no encoding, and pandas takes each byte for a letter."""
        is_right = reader._format_version >= _FIRST_UNICODE_RELEASE or stored.isascii()
        return stored if is_right else decoded(stored.encode("latin-1"), encoding)

    columns = []
    for (name, cells), label_set, shown_as in zip(frame.items(), reader._lbllist, reader._fmtlist):
        label = text(labels[name])
        if len(cells) and isinstance(cells.iloc[0], str):
            texts = {cell: text(cell) for cell in set(cells)}
            columns.append(LabelledColumn(text(name), np.array([texts[cell] for cell in cells], object), label))
            continue
        values, extended = _numbers(cells)
        if date := _DATE_FORMAT.match(shown_as):
            values = date_texts(_seconds(values, date[1] or "d"), _EPOCH)
        meanings = {float(value): text(meaning) for value, meaning in label_sets.get(label_set, {}).items()}
        columns.append(LabelledColumn(text(name), values, label, meanings, extended))
    return frame_table(columns, budget)


def _numbers(series: pd.Series) -> tuple[np.ndarray, int]:
    """A column's floats, and how many were the extended missing values .a to .z."""
    if series.dtype != object:
        return series.to_numpy(float), 0
    cells = series.to_numpy()
    is_missing = np.array([isinstance(cell, StataMissingValue) for cell in cells], bool)
    extended = sum(cell.string != "." for cell in cells[is_missing])
    return np.where(is_missing, np.nan, cells).astype(float), extended


def _seconds(counts: np.ndarray, unit: str) -> np.ndarray:
    """The seconds from 1960 to the start of each period. Leap seconds are ignored."""
    if unit in "cC":
        return counts / 1000
    if unit == "d":
        return np.clip(counts, -1e9, 1e9) * DAY
    periods = np.clip(np.nan_to_num(counts), -1e6, 1e6).astype(np.int64) - (1960 if unit == "y" else 0)
    # Each year has 52 weeks, the last of which is longer.
    months = 12 * (periods // 52) if unit == "w" else _MONTHS[unit] * periods
    starts = (np.datetime64(_EPOCH, "M") + months).astype("datetime64[D]")
    days = (starts - np.datetime64(_EPOCH)).astype(float) + (7 * (periods % 52) if unit == "w" else 0)
    return np.where(np.isnan(counts), np.nan, days * DAY)

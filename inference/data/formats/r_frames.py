"""The columns of an R data frame: numbers, texts, factors, dates and haven's labelled vectors."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from inference.data.formats.dates import DAY, date_texts, time_texts
from inference.data.formats.r_objects import RValue
from inference.data.formats.stored import StoredColumn, categories, frame_table, without_codes
from inference.data.table import LabelledTable
from inference.errors import listing
from inference.memory.budget import Budget

# A cell in the column, the frame and the table.
BYTES_PER_CELL = 24


class RFrame(NamedTuple):
    columns: list[StoredColumn]
    row_names: list[str] | None
    unread: list[str]
    """The columns that hold a list or the like in each cell."""

    def noting_unread(self, table: LabelledTable) -> LabelledTable:
        note = f"the columns {listing(self.unread, 5)} hold neither numbers nor texts, and were left out."
        return table.noting(note) if self.unread else table


def is_frame(value: RValue) -> bool:
    return "data.frame" in value.classes or "data.frame" in value.texts_of(".S3Class")


def read_frame(value: RValue, budget: Budget) -> LabelledTable:
    shapes = [member.shape for _, member in value.items() if member.is_vector]
    rows = max((shape[0] for shape in shapes), default=0)
    budget.check_table(rows, sum(shape[1] if len(shape) == 2 else 1 for shape in shapes), BYTES_PER_CELL)
    frame = frame_of(value)
    return frame.noting_unread(frame_table(frame.columns, budget, frame.row_names))


def frame_of(value: RValue) -> RFrame:
    columns, unread = [], []
    for name, member in value.items():
        if not member.is_vector or len(member.shape) > 2:
            unread.append(name)
            continue
        column = column_of(name, member)
        columns += _split(column, member) if len(member.shape) == 2 else [column]
    return RFrame(columns, _row_names(value), unread)


def axis_names(matrix: RValue, attribute: str = "dimnames") -> list[list[str]]:
    """The names of a matrix's rows and of its columns. Either may be empty."""
    names = matrix.attributes.get(attribute)
    return [axis.texts() for _, axis in names.items()] if names else [[], []]


def _split(column: StoredColumn, matrix: RValue) -> list[StoredColumn]:
    """A frame's column may be a matrix, as scale() leaves it."""
    rows, width = matrix.shape
    if width == 1:
        return [column]
    names = axis_names(matrix)[1] or [str(j + 1) for j in range(width)]
    parts = [column.values[j * rows : (j + 1) * rows] for j in range(width)]
    return [StoredColumn(f"{column.name}.{name}", part) for name, part in zip(names, parts, strict=True)]


def _row_names(frame: RValue) -> list[str] | None:
    names = frame.attributes.get("row.names")
    if names is None:
        return None
    if names.is_numeric:
        # Rows that are only counted are stored as NA and their number, or as 1, 2, 3 and so on.
        numbers = names.numbers()
        if np.isnan(numbers).any() or np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
            return None
    return names.texts()


def column_of(name: str, vector: RValue) -> StoredColumn:
    label = " ".join(vector.texts_of("label")[:1])
    if not vector.is_numeric:
        column = StoredColumn(name, np.array(vector.texts(), object), label)
        return without_codes(column, [(code, code) for code in vector.texts_of("na_values")])
    numbers = vector.numbers()
    if "factor" in vector.classes:
        codes = np.nan_to_num(numbers).astype(int) - 1
        return StoredColumn(name, categories(codes, vector.texts_of("levels"), "ordered" in vector.classes), label)
    if "integer64" in vector.classes:
        # These are whole numbers in the bits of doubles, and the lowest is NA.
        whole = numbers.view(np.int64)
        return StoredColumn(name, np.where(whole == np.iinfo(np.int64).min, np.nan, whole), label)
    is_missing = np.isnan(numbers)
    # haven keeps the letter of an extended missing value in the fourth byte of an NA.
    tags = (numbers[is_missing].view(np.uint64) >> np.uint64(32)).astype(np.uint8)
    extended = int(np.count_nonzero(tags))
    column = StoredColumn(name, np.where(is_missing, np.nan, numbers), label, _meanings(vector), extended)
    column = without_codes(column, _declared_ranges(vector))
    return replace(column, values=_as_shown(column.values, vector))


def _meanings(vector: RValue) -> dict[float, str]:
    labels = vector.attributes.get("labels") or vector.attributes.get("value.labels")
    if labels is None or not labels.is_numeric:
        return {}
    pairs = zip(labels.numbers().tolist(), labels.texts_of("names"))
    return {number: meaning for number, meaning in pairs if not np.isnan(number)}


def _declared_ranges(vector: RValue) -> list[tuple[float, float]]:
    codes, bounds = (vector.attributes.get(name) for name in ("na_values", "na_range"))
    ranges = [(code, code) for code in codes.numbers()] if codes else []
    return [*ranges, tuple(bounds.numbers())] if bounds else ranges


def _as_shown(numbers: np.ndarray, vector: RValue) -> np.ndarray:
    if "Date" in vector.classes:
        return date_texts(np.floor(np.clip(numbers, -1e9, 1e9)) * DAY)
    if "POSIXct" in vector.classes:
        return date_texts(_on_the_clock(numbers, "".join(vector.texts_of("tzone")[:1])))
    return time_texts(numbers) if "hms" in vector.classes else numbers


def _on_the_clock(seconds: np.ndarray, zone: str) -> np.ndarray:
    """Seconds as the clocks of a time zone show them. Without a zone that is known here, they stay in UTC."""
    with suppress(KeyError, ValueError, OverflowError, OSError):
        universal = pd.to_datetime(seconds, unit="s", utc=True)
        local = universal.tz_convert(ZoneInfo(zone))
        return seconds + (local.tz_localize(None) - universal.tz_localize(None)).total_seconds().to_numpy()
    return seconds

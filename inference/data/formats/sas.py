"""SAS data sets (.sas7bdat), with pandas. Their value labels lie in a separate catalog, which is not read.

SAS only marks a deleted row, and pandas overlooks the marks, so they are searched here. A file is a header and pages of
one size. A page has a short head, pointers to its subheaders, and then any uncompressed rows. In a compressed file,
each row is a subheader. Only pandas' reader class tells the shape and the columns' formats before the rows are read.
"""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pandas.io.sas.sas7bdat import SAS7BDATReader

from inference.data.formats.dates import DAY, date_texts, time_texts
from inference.data.formats.labelled_columns import LabelledColumn, frame_table
from inference.data.table import LabelledTable
from inference.data.text.encoding import decoded, stated_encoding
from inference.errors import InputError
from inference.memory.budget import Budget

# A number in pandas' buffer, in the column, in the frame and in the table; or a text as two objects.
_BYTES_PER_NUMBER = 32
_BYTES_PER_TEXT = 120
_CATALOG_MARK = b"\xc2\xea\x81\x63"
_EPOCH = "1960-01-01"
_MOMENT_FORMAT = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[BE]8601D[NTXZ]|IS8601D[NTZ]")
_DAY_FORMAT = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*"
    r"|([BE]|IS)8601DA|EURDF(DD|DE|MY|WDX|WKX)|YEAR|MONNAME|DOWNAME"
)
_TIME_FORMAT = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|MMSS|([BE]|IS)8601TM")
# A missing value is a NaN with a tag. The special ones, ._ and .A to .Z, are numbered or spelled.
_SPECIAL_TAGS = [0, *range(2, 28), *b"_ABCDEFGHIJKLMNOPQRSTUVWXYZ"]

# The types of page, and the bit of a page that has deleted rows.
_TYPE_BITS = 0xFF00
_META_PAGES = (0x0000, 0x4000)
_DATA_PAGE = 0x0100
_MIXED_PAGE = 0x0200
_HAS_DELETED = 0x0080
# What a pointer says of its subheader.
_SKIPPED = 1
_DELETED = 5
_MOVED = (2, 3, 6)
# The subheader that gives the size of the table, and the places of two of its words.
_SIZE_MARK = b"\xf7\xf7\xf7\xf7"
_ROW_LENGTH_WORD = 5
_DELETED_ROWS_WORD = 7


def read(raw: bytes, budget: Budget) -> LabelledTable:
    if raw.startswith(_CATALOG_MARK, 12):
        raise InputError(f"{budget.label} is a SAS catalog of formats. Name the data set, a .sas7bdat file.")
    stated = stated_encoding(budget)
    deleted = _find_deletions(raw, budget.label)
    reader: Any = SAS7BDATReader(
        deleted.file, convert_dates=False, encoding=None, convert_text=False, convert_header_text=False
    )
    with reader, warnings.catch_warnings(action="ignore"):
        width = max(reader.column_count, len(reader.columns), 1)
        texts = sum(column.ctype == b"s" for column in reader.columns)
        row_size = _BYTES_PER_NUMBER * width + _BYTES_PER_TEXT * texts + 2 * reader.row_length
        budget.check_table(reader.row_count, width, row_size / width)
        _check_layout(reader)
        if 0 < reader.row_count == deleted.total:
            raise InputError(f"{budget.label} has no rows: all were deleted in SAS.")
        rows = reader.row_count - deleted.skipped
        frame = reader.read(rows)
    if len(frame) != rows:
        raise ValueError(f"it has {len(frame):,} of its {rows:,} rows")
    own = reader.inferred_encoding
    # The file's code may stand for "any", or for an encoding that pandas does not know.
    encoding = stated or (None if own.startswith("unknown") else own)
    columns = []
    for description, (_, stored) in zip(reader.columns, frame.items()):
        cells = np.delete(stored.to_numpy(), deleted.places)
        columns.append(_column(description, cells, encoding))
    table = frame_table(columns, budget)
    left_out = "1 row is" if deleted.total == 1 else f"{deleted.total:,} rows are"
    return table.noting(f"{left_out} marked as deleted, and left out.") if deleted.total else table


def _column(description: Any, cells: np.ndarray, encoding: str | None) -> LabelledColumn:
    """``description`` is pandas' record of the column, whose class is private."""
    name = decoded(description.name, encoding)
    label = decoded(description.label, encoding)
    if description.ctype == b"s":
        words = [decoded(cell, encoding) if isinstance(cell, bytes) else "" for cell in cells]
        return LabelledColumn(name, np.array(words, object), label)
    values = cells.astype(float, copy=False)
    is_missing = np.isnan(values)
    tags = ~(values.view(np.uint64) >> np.uint64(40)).astype(np.uint8)
    special = int(np.isin(tags[is_missing], _SPECIAL_TAGS).sum())
    shown = as_shown(np.where(is_missing, np.nan, values), decoded(description.format, encoding))
    return LabelledColumn(name, shown, label, declared_missing=special)


def _check_layout(reader: Any) -> None:
    """Older versions of pandas trust the places of the cells in a row."""
    for start, column in zip(reader.column_data_offsets(), reader.columns):
        is_too_wide = column.ctype == b"d" and column.length > 8
        if is_too_wide or not 0 <= start <= reader.row_length - column.length:
            raise ValueError("a column lies outside its row")


def as_shown(values: np.ndarray, shown_as: str) -> np.ndarray:
    """The numbers, or the dates or times that their format makes of them."""
    name = shown_as.strip().upper().rstrip(".0123456789")
    if _MOMENT_FORMAT.fullmatch(name):
        return date_texts(values, _EPOCH)
    if _DAY_FORMAT.fullmatch(name):
        return date_texts(np.clip(values, -1e9, 1e9) * DAY, _EPOCH)
    return time_texts(values) if _TIME_FORMAT.fullmatch(name) else values


class _Deletions(NamedTuple):
    file: io.BytesIO
    """The file, with its deleted compressed rows marked so that pandas skips them."""
    skipped: int
    """The number of rows that pandas skips."""
    places: list[int]
    """The places of the deleted rows that pandas reads all the same."""

    @property
    def total(self) -> int:
        return self.skipped + len(self.places)


class _Page(NamedTuple):
    start: int
    kind: int
    has_deleted: bool
    rows: int
    """The number of its uncompressed rows."""
    free_bytes: int
    pointers_start: int
    pointers: np.ndarray


def _find_deletions(raw: bytes, label: str) -> _Deletions:
    pages = list(_pages(raw))
    sizes = _sizes(raw, pages)
    stated = int(sizes[_DELETED_ROWS_WORD])
    file = io.BytesIO(raw)
    places: list[int] = []
    rows_before = 0
    for page in pages:
        if page.kind in _META_PAGES:
            _skip_deleted(page, file, label)
        elif page.kind in (_DATA_PAGE, _MIXED_PAGE):
            marked = _marked_rows(raw, page, int(sizes[_ROW_LENGTH_WORD]))
            places += [rows_before + row for row in marked]
            rows_before += page.rows
    if rows_before and len(places) != stated:
        raise ValueError(f"it says that {stated:,} rows were deleted, and marks {len(places):,}")
    return _Deletions(file, stated - len(places), places)


def _pages(raw: bytes) -> Iterator[_Page]:
    """The whole pages of the file."""
    order = "<" if raw[37] == 1 else ">"
    word, word_code = (8, "Q") if raw[32:33] == b"3" else (4, "I")
    padding = 4 if raw[35:36] == b"3" else 0
    header_size, page_size = struct.unpack_from(f"{order}2I", raw, 196 + padding)
    head = struct.Struct(f"{order}{3 * word}x{word_code}3H2x")
    if page_size < head.size:
        raise ValueError("its pages have no room for rows")
    number = f"{order}u{word}"
    pointer = np.dtype([("offset", number), ("length", number), ("state", "u1"), ("", f"V{word - 1}")])
    for start in range(header_size, len(raw) - page_size + 1, page_size):
        free_bytes, flags, blocks, subheaders = head.unpack_from(raw, start)
        kind = flags & _TYPE_BITS
        if kind not in (*_META_PAGES, _MIXED_PAGE):
            subheaders = 0
        pointers_start = start + head.size
        pointers = np.frombuffer(raw, pointer, subheaders, pointers_start)
        has_deleted = bool(flags & _HAS_DELETED)
        rows = blocks - subheaders
        yield _Page(start, kind, has_deleted, rows, free_bytes, pointers_start, pointers)


def _sizes(raw: bytes, pages: list[_Page]) -> np.ndarray:
    """The first words of the subheader that gives the size of the table."""
    for page in pages:
        word = page.pointers.dtype["offset"]
        for offset in page.pointers["offset"].tolist():
            start = page.start + offset
            if _SIZE_MARK in raw[start : start + word.itemsize]:
                return np.frombuffer(raw, word, _DELETED_ROWS_WORD + 1, start)
    raise ValueError("it does not give the size of its table")


def _skip_deleted(page: _Page, file: io.BytesIO, label: str) -> None:
    states = page.pointers["state"]
    if np.isin(states, _MOVED).any():
        raise InputError(
            f"{label} is a compressed SAS file whose rows were moved by changes in place, and cannot "
            "be read. Copy the data set with a DATA step, and name the copy."
        )
    if _DELETED in states:
        pointers = page.pointers.copy()
        pointers["state"][states == _DELETED] = _SKIPPED
        file.seek(page.pointers_start)
        file.write(pointers.tobytes())


def _marked_rows(raw: bytes, page: _Page, row_length: int) -> list[int]:
    """The deleted rows of a page. It has a bit for each row, behind the rows and its free space."""
    if not page.has_deleted:
        return []
    pointers_size = page.pointers.nbytes
    rows_start = page.pointers_start + pointers_size + -pointers_size % 8
    bits_start = rows_start + page.rows * row_length + page.free_bytes
    packed = np.frombuffer(raw, np.uint8, (page.rows + 7) // 8, bits_start)
    return np.flatnonzero(np.unpackbits(packed, count=page.rows)).tolist()

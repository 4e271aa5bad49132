"""The rows that were deleted from a SAS data set. SAS only marks them, and pandas overlooks the marks.

A file is a header and pages of one size. A page has a short head, pointers to its subheaders, and
then any uncompressed rows. In a compressed file, each row is a subheader.
"""

import io
import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inference.errors import InputError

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


class Deletions(NamedTuple):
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


def find_deletions(raw: bytes, label: str) -> Deletions:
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
    return Deletions(file, stated - len(places), places)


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

"""SAS transport files (.xpt), versions 5 and 8: records of 80 bytes, with IBM's hexadecimal floats.

pandas reads version 5 alone, takes zero for 5.4e-79, and may miscount the rows. pyreadstat does not tell special
missing values from plain ones. Both read a file's second data set as further rows of its first.
"""

import re
import struct
from typing import NamedTuple

import numpy as np

from inference.data.formats.choose_table import choose
from inference.data.formats.labelled_columns import LabelledColumn, frame_table
from inference.data.formats.sas import as_shown
from inference.data.table import LabelledTable
from inference.data.text.encoding import decoded, stated_encoding
from inference.errors import InputError
from inference.memory.budget import Budget

_RECORD = 80
_HEADER = re.compile(rb"HEADER RECORD\*{7}(\w+) *HEADER RECORD!{7}")
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
# A variable's type, width, name, label, format, place in the row, and long name.
_DESCRIPTION = struct.Struct(">h2xH2x8s40s8s20xi32s")
_NUMERIC = 1
_SPECIAL_TAGS = list(b"_ABCDEFGHIJKLMNOPQRSTUVWXYZ")
_BYTES_PER_NUMBER = 32
_BYTES_PER_TEXT = 64


class Field(NamedTuple):
    is_numeric: bool
    start: int
    width: int
    name: bytes
    label: bytes
    shown_as: bytes


def read(raw: bytes, budget: Budget) -> LabelledTable:
    if raw.startswith(b"**"):
        raise InputError(f"{budget.label} is a SAS file from PROC CPORT, which only SAS reads. Save it with XPORT.")
    if len(raw) % _RECORD:
        raise ValueError("its last record is incomplete")
    encoding = stated_encoding(budget)
    members = {_text(name, encoding): member for name, member in _members(raw)}
    if not members:
        raise ValueError("it has no data set")
    member = members[choose(list(members), budget.options.sheet, budget.label, "data set")]
    fields, body = _layout(member)
    rows = _rows(body, sum(field.width for field in fields))
    row_size = sum(_BYTES_PER_NUMBER if field.is_numeric else _BYTES_PER_TEXT + field.width for field in fields)
    budget.check_table(len(rows), len(fields), row_size / len(fields))
    return frame_table([_column(field, rows, encoding) for field in fields], budget)


def _members(raw: bytes) -> list[tuple[bytes, memoryview]]:
    """The name and the records of each data set."""
    starts = [match.start() for match in _MEMBER.finditer(raw) if match.start() % _RECORD == 0]
    members = [memoryview(raw)[start:end] for start, end in zip(starts, [*starts[1:], len(raw)])]
    name_end = 40 if _is_version_8(raw) else 16
    return [(bytes(member[2 * _RECORD :][8:name_end]), member) for member in members]


def _is_version_8(records: bytes | memoryview) -> bool:
    return b"V8" in bytes(records[:28])


def _layout(member: memoryview) -> tuple[list[Field], memoryview]:
    """A data set's variables, and the bytes of its rows."""
    description_size = int(bytes(member[74:78]))
    count = int(bytes(member[4 * _RECORD :][53:58]))
    fields: list[Field] = []
    for number in range(count):
        parts = _DESCRIPTION.unpack_from(member, 5 * _RECORD + number * description_size)
        kind, width, name, label, shown_as, _, long_name = parts
        if not width or (kind == _NUMERIC and width > 8):
            raise ValueError(f"variable {number + 1} has a width of {width} bytes")
        start = fields[-1].start + fields[-1].width if fields else 0
        name = (_is_version_8(member) and long_name.strip(b" \0")) or name
        fields.append(Field(kind == _NUMERIC, start, width, name, label, shown_as))
    for header in _HEADER.finditer(member, 5 * _RECORD + count * description_size):
        following = member[header.start() + _RECORD :]
        if header[1].startswith(b"OBS") and fields:
            return fields, following
        if header[1].startswith(b"LABEL"):
            labelled = int(bytes(member[header.end() :][:32]).split()[0][:5])
            _lengthen(fields, following, labelled, has_formats=header[1] == b"LABELV9")
    raise ValueError("its rows are missing")


def _lengthen(fields: list[Field], records: memoryview, count: int, has_formats: bool) -> None:
    """Version 8 lists the labels that a description has no room for, each after the lengths of its parts."""
    lengths = struct.Struct(">5H" if has_formats else ">3H")
    for _ in range(count):
        number, name_size, label_size, *format_sizes = lengths.unpack_from(records)
        label_start = lengths.size + name_size
        fields[number - 1] = fields[number - 1]._replace(label=bytes(records[label_start:][:label_size]))
        records = records[label_start + label_size + sum(format_sizes) :]


def _rows(body: memoryview, width: int) -> np.ndarray:
    """The rows as bytes. Their number is not stated, and blanks fill the last record."""
    tail = bytes(body[1 - _RECORD :])
    padding = len(tail) - len(tail.rstrip(b" "))
    count = -((padding - len(body)) // width)
    if count * width > len(body):
        raise ValueError("its last row is incomplete")
    return np.frombuffer(body, np.uint8, count * width).reshape(count, width)


def _column(field: Field, rows: np.ndarray, encoding: str | None) -> LabelledColumn:
    name, label = _text(field.name, encoding), _text(field.label, encoding)
    cells = rows[:, field.start : field.start + field.width]
    if not field.is_numeric:
        return LabelledColumn(name, np.array([_text(cell.tobytes(), encoding) for cell in cells], object), label)
    # The first byte has the sign and a power of 16, or the tag of a missing value. The others are a fraction.
    first = cells[:, 0].astype(np.int32)
    digits = np.zeros((len(cells), 8), np.uint8)
    digits[:, 1 : field.width] = cells[:, 1:]
    fraction = digits.view(">u8")[:, 0].astype(float)
    values = np.where(first & 0x80, -1, 1) * np.ldexp(fraction, 4 * ((first & 0x7F) - 64) - 56)
    is_special = (fraction == 0) & np.isin(first, _SPECIAL_TAGS)
    values[is_special | ((fraction == 0) & (first == ord(".")))] = np.nan
    shown = as_shown(values, _text(field.shown_as, None))
    return LabelledColumn(name, shown, label, declared_missing=int(is_special.sum()))


def _text(padded: bytes, encoding: str | None) -> str:
    return decoded(padded.rstrip(b" \0"), encoding)

"""The variables of MATLAB files up to version 7, which SciPy loads.

SciPy's own listing fails on objects such as tables, and tells neither a variable's unpacked size nor whether it is
complex. The headers of version 5 are therefore read here.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse

from inference.data.formats import matlab
from inference.data.formats.choice import Entry
from inference.memory.budget import Budget

_FILE_HEADER = 128
_COMPRESSED = 15
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE = range(1, 6)
_FUNCTION, _OPAQUE = 16, 17
_COMPLEX_FLAG = 0x800
# Enough for a variable's flags, dimensions and names, packed or not.
_HEADER_BYTES = 4096
# A cell array or struct is looked into only if it is no larger than a list of names or some settings would be.
_BYTES_PER_NAME = 2000
_SETTINGS_BYTES = 1_000_000
# Loading makes copies, and a Python object of each small array.
_GROWTH = 2
_NESTED_GROWTH = 8


def entries_of_version_4(raw: bytes, budget: Budget) -> list[Entry]:
    """Version 4 has no compression, so its variables are loaded at once."""
    budget.check_bytes(_GROWTH * len(raw), "its variables")
    return [_loaded_entry(name, value) for name, value in loadmat(io.BytesIO(raw), spmatrix=False).items()]


def _loaded_entry(name: str, value: Any) -> Entry:
    if value.dtype.kind == "U":
        return matlab.texts(name, value.size, 0, value.tolist)
    describe = matlab.sparse if issparse(value) else matlab.numbers
    return describe(name, value.shape, value.dtype.kind == "c", 0, lambda: value)


def entries_of_version_5(raw: bytes, budget: Budget) -> list[Entry]:
    order = "<" if raw[126:128] == b"IM" else ">"
    entries = []
    start = _FILE_HEADER
    while start < len(raw):
        form, length = struct.unpack_from(order + "2I", raw, start)
        stored = memoryview(raw)[start : start + 8 + length]
        if not length or len(stored) < 8 + length:
            raise ValueError(f"the variable at byte {start} is cut short")
        head = bytes(stored[:_HEADER_BYTES])
        if form == _COMPRESSED:
            head = zlib.decompressobj().decompress(head[8:], _HEADER_BYTES)
        entries.append(_entry(head, order, partial(_load, raw[:_FILE_HEADER], stored), budget))
        start += len(stored)
    # The variable without a name holds the insides of the file's objects.
    return [entry for entry in entries if entry.name]


def _load(file_header: bytes, stored: memoryview) -> Any:
    """One variable, from a file of its own, so that SciPy need not search the others."""
    loaded = loadmat(io.BytesIO(file_header + stored), spmatrix=False)
    return next(value for name, value in loaded.items() if name not in ("__header__", "__version__", "__globals__"))


def _fields(head: bytes, order: str) -> Iterator[bytes]:
    """The data of each element at the start of a variable."""
    start = 8
    while True:
        form, length = struct.unpack_from(order + "2I", head, start)
        if short_length := form >> 16:
            yield head[start + 4 : start + 4 + short_length]
            start += 8
        else:
            yield head[start + 8 : start + 8 + length]
            start += 8 + 8 * math.ceil(length / 8)


def _entry(head: bytes, order: str, load: Callable[[], Any], budget: Budget) -> Entry:
    (size,) = struct.unpack_from(order + "I", head, 4)
    fields = _fields(head, order)
    (flags,) = struct.unpack_from(order + "I", next(fields))
    kind = flags & 0xFF
    if kind == _OPAQUE:
        name, _, of_class = (next(fields).decode("latin1") for _ in range(3))
        return matlab.instance(name, of_class)
    shape = np.frombuffer(next(fields), order + "i4").tolist()
    name = next(fields).decode("latin1")
    count = math.prod(shape)
    if not count:
        return matlab.empty(name, is_text=kind == _CHAR)
    if kind == _FUNCTION:
        return matlab.instance(name, "function_handle")
    if kind == _OBJECT:
        return matlab.instance(name, next(fields).decode("latin1"))
    if kind == _CHAR:
        return matlab.texts(name, math.prod(shape[:-1]), _NESTED_GROWTH * size, lambda: load().ravel().tolist())
    if kind == _STRUCT:
        is_small = max(size, count) < _SETTINGS_BYTES
        return matlab.structure(name, only_settings=is_small and _holds_settings(load()))
    if kind == _CELL:
        if len(matlab.squeezed(shape)) > 1 or size > _BYTES_PER_NAME * (count + 1):
            return matlab.cell_array(name)
        budget.check_bytes(_NESTED_GROWTH * size + matlab.BYTES_PER_TEXT * count, "its cells", f"array {name!r}")
        if not _are_texts(load()):
            return matlab.cell_array(name)
        return matlab.texts(name, count, _NESTED_GROWTH * size, lambda: ["".join(cell) for cell in load().flat])
    describe = matlab.sparse if kind == _SPARSE else matlab.numbers
    return describe(name, shape, bool(flags & _COMPLEX_FLAG), _GROWTH * size, load)


def _are_texts(cells: np.ndarray) -> bool:
    """Whether a cell array is a list with one text, or nothing, in each cell."""
    return len(matlab.squeezed(cells.shape)) < 2 and all(map(_is_text, cells.flat))


def _is_text(cell: Any) -> bool:
    return cell is None or 0 in cell.shape or (cell.dtype.kind == "U" and cell.size == 1)


def _holds_settings(value: Any) -> bool:
    """Whether a value, with all that is nested in it, is only texts and a few numbers at a time."""
    if value is None or value.dtype.kind == "U":
        return True
    is_few = math.prod(value.shape) < matlab.FEW_NUMBERS
    if value.dtype.names:
        return is_few and all(_holds_settings(value[field]) for field in value.dtype.names)
    if value.dtype.kind == "O":
        return _are_texts(value) or (is_few and all(map(_holds_settings, value.flat)))
    return is_few

"""MATLAB files up to version 7, which SciPy loads, and what a variable of any version is to a reader of tables.

SciPy's own listing fails on objects such as tables, and tells neither a variable's unpacked size nor whether it is
complex. The headers of version 5 are therefore read here.
"""

import io
import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy.io import loadmat
from scipy.sparse import issparse, sparray

from inference.data.formats.choose_table import Entry, array_entry, read_entries
from inference.data.table import LabelledTable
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

# A struct whose arrays all have fewer numbers holds settings: none of them could be a column of a table.
FEW_NUMBERS = 3
BYTES_PER_TEXT = 400

_NO_TABLES = {"string", "datetime", "duration", "categorical", "function_handle"}

# A variable as SciPy loads it.
_Value: TypeAlias = np.ndarray | sparray


def read_version_4(raw: bytes, budget: Budget) -> LabelledTable:
    """Version 4 has no compression, so its variables are loaded at once."""
    budget.check_bytes(_GROWTH * len(raw), "its variables")
    variables = loadmat(io.BytesIO(raw), spmatrix=False)
    return read_entries([_loaded_entry(name, value) for name, value in variables.items()], budget)


def _loaded_entry(name: str, value: _Value) -> Entry:
    if value.dtype.kind == "U":
        return texts(name, value.size, 0, value.tolist)
    describe = sparse if issparse(value) else numbers
    return describe(name, value.shape, value.dtype.kind == "c", 0, lambda: value)


def read_version_5(raw: bytes, budget: Budget) -> LabelledTable:
    """Versions 6 and 7 have the same layout."""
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
    return read_entries([entry for entry in entries if entry.name], budget)


def _load(file_header: bytes, stored: memoryview) -> _Value:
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


def _entry(head: bytes, order: str, load: Callable[[], _Value], budget: Budget) -> Entry:
    (size,) = struct.unpack_from(order + "I", head, 4)
    fields = _fields(head, order)
    (flags,) = struct.unpack_from(order + "I", next(fields))
    kind = flags & 0xFF
    if kind == _OPAQUE:
        name, _, of_class = (next(fields).decode("latin1") for _ in range(3))
        return instance(name, of_class)
    shape = np.frombuffer(next(fields), order + "i4").tolist()
    name = next(fields).decode("latin1")
    count = math.prod(shape)
    if not count:
        return empty(name, is_text=kind == _CHAR)
    if kind == _FUNCTION:
        return instance(name, "function_handle")
    if kind == _OBJECT:
        return instance(name, next(fields).decode("latin1"))
    if kind == _CHAR:
        return texts(name, math.prod(shape[:-1]), _NESTED_GROWTH * size, lambda: load().ravel().tolist())
    if kind == _STRUCT:
        is_small = max(size, count) < _SETTINGS_BYTES
        return structure(name, only_settings=is_small and _holds_settings(load()))
    if kind == _CELL:
        if len(squeezed(shape)) > 1 or size > _BYTES_PER_NAME * (count + 1):
            return cell_array(name)
        budget.check_bytes(_NESTED_GROWTH * size + BYTES_PER_TEXT * count, "its cells", f"array {name!r}")
        if not _are_texts(load()):
            return cell_array(name)
        return texts(name, count, _NESTED_GROWTH * size, lambda: ["".join(cell) for cell in load().flat])
    describe = sparse if kind == _SPARSE else numbers
    return describe(name, shape, bool(flags & _COMPLEX_FLAG), _GROWTH * size, load)


def _are_texts(cells: np.ndarray) -> bool:
    """Whether a cell array is a list with one text, or nothing, in each cell."""
    return len(squeezed(cells.shape)) < 2 and all(map(_is_text, cells.flat))


def _is_text(cell: _Value | None) -> bool:
    return cell is None or 0 in cell.shape or (cell.dtype.kind == "U" and cell.size == 1)


def _holds_settings(value: _Value | None) -> bool:
    """Whether a value, with all that is nested in it, is only texts and a few numbers at a time."""
    if value is None or value.dtype.kind == "U":
        return True
    is_few = math.prod(value.shape) < FEW_NUMBERS
    if value.dtype.names:
        return is_few and all(_holds_settings(value[field]) for field in value.dtype.names)
    if value.dtype.kind == "O":
        return _are_texts(value) or (is_few and all(map(_holds_settings, value.flat)))
    return is_few


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """MATLAB gives even a vector two dimensions."""
    return tuple(int(length) for length in shape if length != 1)


def numbers(name: str, shape: Sequence[int], is_complex: bool, size: float, load: Callable[[], _Value]) -> Entry:
    """A full array. `load` gives it in MATLAB's own shape."""
    return array_entry(name, squeezed(shape), is_complex, size, lambda: load().squeeze())


def sparse(name: str, shape: Sequence[int], is_complex: bool, size: float, load: Callable[[], _Value]) -> Entry:
    """A sparse matrix, which takes its full size once it is a table."""
    return array_entry(name, tuple(map(int, shape)), is_complex, size + 8 * math.prod(map(int, shape)), load)


def empty(name: str, is_text: bool) -> Entry:
    return texts(name, 0, 0, list) if is_text else array_entry(name, (0, 0), False, 0, list)


def texts(name: str, count: int, size: float, load: Callable[[], list[str]]) -> Entry:
    return Entry(name, "texts", (count,), size + BYTES_PER_TEXT * count, load)


def cell_array(name: str) -> Entry:
    remedy = "Save the matrix in it as a variable of its own, with cell2mat if need be, or use writecell."
    return Entry(name, "container", fault="a cell array", remedy=remedy)


def structure(name: str, only_settings: bool) -> Entry:
    remedy = "Save its fields as variables, with save(file, '-struct', name)."
    return Entry(name, "extra" if only_settings else "container", fault="a struct", remedy=remedy)


def instance(name: str, of_class: str) -> Entry:
    remedy = "Save a table with writetable, and any other numbers as a plain matrix."
    fault = f"a MATLAB {of_class}"
    return Entry(name, "extra" if of_class in _NO_TABLES else "container", fault=fault, remedy=remedy)

"""What the variables of a MATLAB file are to a reader of tables, whatever the file's version."""

import math
import re
import struct
from collections.abc import Callable, Sequence
from typing import Any

from inference.data.formats.choice import Entry, array_entry

# A struct whose arrays all have fewer numbers holds settings: none of them could be a column of a table.
FEW_NUMBERS = 3
BYTES_PER_TEXT = 400

_NO_TABLES = {"string", "datetime", "duration", "categorical", "function_handle"}
# The digits of a version 4 header's first number: the byte order, zero, the type of number, and full, text or sparse.
_VERSION_4_TYPES = {1000 * order + 10 * number + form for order in (0, 1) for number in range(6) for form in range(3)}


def matlab_version(raw: bytes) -> str | None:
    """The layout of a MATLAB file: "4", "5" (which versions 6 and 7 share) or "7.3". None for any other file."""
    if re.match(rb"MATLAB \d\.\d MAT-file", raw):
        return "7.3" if raw.startswith(b"\x89HDF", 512) else "5"
    # Version 4 has no signature, but no text begins like the header of its first variable.
    for order in "<>" if len(raw) > 20 else "":
        form, rows, columns, imaginary, name_length = struct.unpack_from(order + "5i", raw)
        is_header = form in _VERSION_4_TYPES and min(rows, columns) >= 0 and imaginary in (0, 1)
        if is_header and name_length > 0 and raw.startswith(b"\0", 19 + name_length):
            return "4"
    return None


def squeezed(shape: Sequence[int]) -> tuple[int, ...]:
    """MATLAB gives even a vector two dimensions."""
    return tuple(int(length) for length in shape if length != 1)


def numbers(name: str, shape: Sequence[int], is_complex: bool, size: float, load: Callable[[], Any]) -> Entry:
    """A full array. `load` gives it in MATLAB's own shape."""
    return array_entry(name, squeezed(shape), is_complex, size, lambda: load().squeeze())


def sparse(name: str, shape: Sequence[int], is_complex: bool, size: float, load: Callable[[], Any]) -> Entry:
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

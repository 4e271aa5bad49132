"""NumPy's .npy and .npz files. Their headers are read first, and only the arrays that are needed after that."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from inference.data.formats.choose_table import Entry, array_entry, read_entries
from inference.data.formats.frames import from_array
from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.memory.budget import Budget

MARK = b"\x93NUMPY"
_PICKLE = "an array of pickled objects"
_PICKLE_REMEDY = "Convert it with astype(float) or astype(str) before saving it."
_BYTES_PER_TEXT = 70


def read_npy(raw: bytes, budget: Budget) -> LabelledTable:
    check_header(raw, budget)
    return from_array(npy_format.read_array(io.BytesIO(raw), allow_pickle=False), budget)


def check_header(raw: bytes, budget: Budget) -> None:
    shape, dtype = _header(io.BytesIO(raw))
    if dtype.hasobject:
        raise InputError(f"{budget.label} is {_PICKLE}, which cannot be read. {_PICKLE_REMEDY}")
    budget.check_table(math.prod(shape[:1]), math.prod(shape[1:]), dtype.itemsize + 8)


def read_npz(raw: bytes, budget: Budget) -> LabelledTable:
    archive = zipfile.ZipFile(io.BytesIO(raw))
    entries = [_entry(member.removesuffix(".npy"), partial(archive.open, member)) for member in archive.namelist()]
    names = {entry.name for entry in entries}
    is_sparse = names >= {"format", "shape", "data"} and not names.isdisjoint({"indptr", "offsets", "row", "coords"})
    if is_sparse and budget.options.sheet is None:
        return _read_sparse(raw, sum(member.file_size for member in archive.infolist()), budget)
    return read_entries(entries, budget)


def _read_sparse(raw: bytes, size: float, budget: Budget) -> LabelledTable:
    """The matrix that scipy.sparse.save_npz wrote."""
    from scipy.sparse import load_npz

    budget = budget.taking(size, "the sparse matrix")
    return from_array(load_npz(io.BytesIO(raw)), budget)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    major, _ = npy_format.read_magic(file)
    # Version 3 differs from version 2 only in the encoding of the fields' names.
    read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
    try:
        shape, _, dtype = read(file)
    except (MemoryError, RecursionError):
        # The header is a short Python literal, whose parser reports a full stack in either way.
        raise ValueError("its header is nested too deeply") from None
    return shape, dtype


def _entry(name: str, open_member: Callable[[], IO[bytes]]) -> Entry:
    def load() -> np.ndarray:
        with open_member() as file:
            return npy_format.read_array(file, allow_pickle=False)

    with open_member() as file:
        shape, dtype = _header(file)
    count = math.prod(shape)
    size = count * dtype.itemsize
    if dtype.hasobject:
        return Entry(name, "container", fault=_PICKLE, remedy=_PICKLE_REMEDY)
    if dtype.names:
        return array_entry(name, (*shape, len(dtype.names)), False, size, load)
    if dtype.kind in "biufc":
        return array_entry(name, shape, dtype.kind == "c", size, load)
    is_list = sum(length > 1 for length in shape) < 2
    if dtype.kind == "U" and is_list:
        return Entry(name, "texts", shape, 2 * size + _BYTES_PER_TEXT * count, lambda: load().ravel().tolist())
    if dtype.kind == "U":
        return array_entry(name, shape, False, size, load)
    if is_list:
        return Entry(name, "extra")
    return Entry(name, "container", fault=f"an array of type {dtype}", remedy="Save it as numbers.")

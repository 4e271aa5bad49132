"""The variables of a MATLAB 7.3 file: HDF5, with matrices transposed, text as codes and cells as references."""

import math
from itertools import islice

import h5py
import numpy as np
from scipy.sparse import csc_array

from inference.data.formats import matlab
from inference.data.formats.choose_table import Entry, read_entries
from inference.data.formats.hdf5 import open_hdf5
from inference.data.table import LabelledTable
from inference.memory.budget import Budget

_NUMBER_CLASSES = {"", "double", "single", "logical"}
_NUMBER_CLASSES |= {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
_MAX_NAME_LENGTH = 1000
# A struct with more fields than this, at any depth, is not looked into.
_MAX_SETTINGS = 1000


def read(raw: bytes, budget: Budget) -> LabelledTable:
    file = open_hdf5(raw, budget.label)
    # "#refs#" and "#subsystem#" hold the insides of cells and objects.
    entries = [_entry(name, file[name], budget) for name in file if not name.startswith("#")]
    return read_entries(entries, budget)


def _entry(name: str, item: h5py.Dataset | h5py.Group, budget: Budget) -> Entry:
    of_class = _class(item)
    if _is_empty(item):
        return matlab.empty(name, is_text=of_class == "char")
    if "MATLAB_sparse" in item.attrs:
        return _sparse(name, item)
    if of_class not in {*_NUMBER_CLASSES, "char", "cell", "struct"}:
        return matlab.instance(name, of_class)
    if isinstance(item, h5py.Group):
        return matlab.structure(name, _holds_settings(item))
    if of_class == "char":
        return matlab.texts(name, math.prod(item.shape[1:]), 4 * item.nbytes, lambda: _texts(item))
    if of_class == "cell":
        return _cells(name, item, budget)
    if item.dtype.kind not in "biufc" and item.dtype.names != ("real", "imag"):
        return matlab.instance(name, "object")
    is_complex = item.dtype.kind not in "biuf"
    # A compressed chunk is unpacked whole, beside the array.
    size = item.nbytes + math.prod(item.chunks or (0,)) * item.dtype.itemsize
    return matlab.numbers(name, item.shape[::-1], is_complex, size, lambda: item[()].T)


def _class(item: h5py.HLObject) -> str:
    of_class = item.attrs.get("MATLAB_class", "")
    return of_class.decode() if isinstance(of_class, bytes) else str(of_class)


def _is_empty(item: h5py.HLObject) -> bool:
    """An empty array is saved as the list of its dimensions."""
    return bool(item.attrs.get("MATLAB_empty", 0))


def _sparse(name: str, group: h5py.Group) -> Entry:
    """Compressed columns. A matrix of zeros has neither values nor their rows."""
    shape = (int(np.ravel(group.attrs["MATLAB_sparse"])[0]), group["jc"].size - 1)

    def load() -> csc_array:
        if "data" not in group:
            return csc_array(shape)
        rows, starts = (group[part][()].ravel().astype(np.int64) for part in ("ir", "jc"))
        return csc_array((group["data"][()].ravel(), rows, starts), shape)

    is_complex = "data" in group and group["data"].dtype.kind not in "biuf"
    return matlab.sparse(name, shape, is_complex, 16 * sum(part.size for part in group.values()), load)


def _texts(item: h5py.Dataset) -> list[str]:
    """The rows of a matrix of characters."""
    if _is_empty(item):
        return [""]
    rows = item[()].T.astype("<u2").reshape(-1, item.shape[0])
    return [row.tobytes().decode("utf-16-le", "replace") for row in rows]


def _cells(name: str, item: h5py.Dataset, budget: Budget) -> Entry:
    budget.check_bytes(matlab.BYTES_PER_TEXT * item.size, "its cells", f"array {name!r}")
    if not _are_texts(item):
        return matlab.cell_array(name)
    return matlab.texts(name, item.size, 0, lambda: [_texts(item.file[cell])[0] for cell in item[()].flat])


def _are_texts(cells: h5py.Dataset) -> bool:
    """Whether a cell array is a list with one short text in each cell."""
    return len(matlab.squeezed(cells.shape)) < 2 and all(_is_name(cells.file[cell]) for cell in cells[()].flat)


def _is_name(item: h5py.HLObject) -> bool:
    return _is_empty(item) or (_class(item) == "char" and item.size == item.shape[0] <= _MAX_NAME_LENGTH)


def _holds_settings(group: h5py.Group) -> bool:
    """Whether a struct, with all that is nested in it, is only texts and a few numbers at a time."""
    fields = [group]
    for field in islice(fields, _MAX_SETTINGS):
        if "MATLAB_sparse" in field.attrs:
            return False
        if isinstance(field, h5py.Group):
            fields += field.values()
        elif not _is_setting(field):
            return False
    return len(fields) <= _MAX_SETTINGS


def _is_setting(field: h5py.Dataset) -> bool:
    if _class(field) == "char" or _is_empty(field):
        return True
    if _class(field) == "cell":
        return field.size < _MAX_SETTINGS and _are_texts(field)
    return field.dtype.kind != "O" and field.size < matlab.FEW_NUMBERS

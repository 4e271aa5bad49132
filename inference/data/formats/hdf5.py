"""The parts of an HDF5 file, read within the budget and without ever opening another file."""

import io
import math

import h5py
import numpy as np
from scipy.sparse import csc_array

from inference.data.formats.annotated_matrix import BYTES_PER_TEXT, MISPLACED_VALUES, compressed_columns
from inference.data.text.encoding import decoded
from inference.errors import InputError
from inference.memory.budget import Budget


def open_hdf5(raw: bytes, label: str) -> h5py.File:
    """The file, unless some part of it lies in another."""
    file = h5py.File(io.BytesIO(raw))
    links: dict[bytes, int] = {}
    # This walk follows no link but the plain ones.
    file.id.links.visit(lambda name, link: links.update({name: link.type}), info=True)
    for name, kind in links.items():
        if kind != h5py.h5l.TYPE_SOFT and (kind != h5py.h5l.TYPE_HARD or _is_stored_elsewhere(file[name])):
            raise InputError(
                f"{label}: the part {decoded(name, None)!r} of this HDF5 file lies in another file, which is never "
                "opened. Save it with all its data inside."
            )
    return file


def _is_stored_elsewhere(item: h5py.HLObject) -> bool:
    return isinstance(item, h5py.Dataset) and bool(item.is_virtual or item.external)


def text_of(value: object) -> str:
    return (decoded(value, None) if isinstance(value, bytes) else str(value)).strip()


def attribute(item: h5py.HLObject, name: str) -> str:
    return text_of(item.attrs.get(name, ""))


class Loader:
    """Loads datasets and adds up their memory, since each may declare far more than it stores."""

    def __init__(self, budget: Budget) -> None:
        self.budget = budget

    def array(self, dataset: h5py.Dataset) -> np.ndarray:
        """Floats, or objects that are texts."""
        if h5py.check_string_dtype(dataset.dtype) is None:
            self._take(dataset, 8)
            return np.asarray(self.numbers(dataset), float)
        self._take(dataset, 2 * BYTES_PER_TEXT + dataset.dtype.itemsize)
        texts = [text_of(cell) for cell in np.ravel(dataset[()]).tolist()]
        return np.array(texts, object).reshape(dataset.shape)

    def numbers(self, dataset: h5py.Dataset) -> np.ndarray:
        """The numbers as they are stored, for which the budget has been asked already."""
        if dataset.dtype.kind not in "biuf":
            raise InputError(f"{self.budget.label}: {dataset.name!r} holds {dataset.dtype}, and not real numbers.")
        self._check_chunk(dataset)
        return dataset[()]

    def compressed(self, group: h5py.Group, shape: tuple[int, int]) -> csc_array:
        """A sparse matrix whose runs of values are the columns of this shape."""
        values, rows, starts = group["data"], group["indices"], group["indptr"]
        if rows.shape != values.shape or starts.shape != (shape[1] + 1,):
            raise ValueError(MISPLACED_VALUES)
        return compressed_columns(self.numbers(values), self.numbers(rows), self.numbers(starts), shape)

    def _take(self, dataset: h5py.Dataset, bytes_per_cell: int) -> None:
        size = math.prod(dataset.shape) * (bytes_per_cell + dataset.dtype.itemsize)
        self.budget = self.budget.taking(size, f"its {math.prod(dataset.shape):,} cells", f"dataset {dataset.name!r}")
        self._check_chunk(dataset)

    def _check_chunk(self, dataset: h5py.Dataset) -> None:
        """A compressed chunk is unpacked whole, and may be larger than its dataset."""
        size = math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize
        self.budget.check_bytes(size, "one of its chunks", f"dataset {dataset.name!r}")

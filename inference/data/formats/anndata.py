"""AnnData's .h5ad: matrices of samples (obs) by variables (var), with a frame that describes each side."""

import h5py
import numpy as np

from inference.data.formats.annotated_matrix import annotated_table, check_matrix
from inference.data.formats.choose_table import choose
from inference.data.formats.hdf5 import Loader, attribute, text_of
from inference.data.formats.labelled_columns import LabelledColumn, categories
from inference.data.table import LabelledTable
from inference.errors import InputError, listing
from inference.memory.budget import Budget


def is_anndata(file: h5py.File) -> bool:
    kind = attribute(file, "encoding-type")
    return kind == "anndata" or (not kind and "obs" in file and "var" in file)


def read_anndata(file: h5py.File, budget: Budget) -> LabelledTable:
    if isinstance(file["obs"], h5py.Dataset):
        raise InputError(f"{budget.label} was saved by AnnData 0.6 or earlier. Read it and write it with a later one.")
    matrices = _matrices(file)
    wanted = budget.options.sheet or ("X" if "X" in matrices else None)
    chosen = choose(list(matrices), wanted, budget.label, "layer")
    matrix = matrices.pop(chosen)
    is_dense = isinstance(matrix, h5py.Dataset)
    n, p = map(int, matrix.shape if is_dense else matrix.attrs["shape"])
    loader = Loader(check_matrix(budget, n, p, None if is_dense else matrix["data"].size))
    form = attribute(matrix, "encoding-type")
    if is_dense:
        values = loader.numbers(matrix)
    elif form == "csc_matrix":
        values = loader.compressed(matrix, (n, p))
    elif form == "csr_matrix":
        values = loader.compressed(matrix, (p, n)).T
    else:
        raise ValueError(f"its matrix has the unknown form {form!r}")
    samples, details = _frame(file["obs"], loader)
    # The raw matrix has variables of its own.
    names, known = _frame(file["raw/var" if matrix.name == "/raw/X" else "var"], loader)
    annotations = {column.name: column.texts() for column in known}
    table = annotated_table(loader.budget, values, samples, names, annotations, details)
    if matrices:
        table = table.noting(f"the layer {chosen!r} was read, and not {listing(matrices)}. --sheet NAME chooses.")
    return table


def _matrices(file: h5py.File) -> dict[str, h5py.Dataset | h5py.Group]:
    own = {name: file[path] for name, path in (("X", "X"), ("raw", "raw/X")) if _holds(file, path)}
    layers = {f"layers/{name}" if name in own else name: item for name, item in file.get("layers", {}).items()}
    return own | layers


def _holds(file: h5py.File, path: str) -> bool:
    item = file
    for name in path.split("/"):
        if not isinstance(item, h5py.Group) or name not in item:
            return False
        item = item[name]
    return attribute(item, "encoding-type") != "null"


def _frame(group: h5py.Group, loader: Loader) -> tuple[list[str], list[LabelledColumn]]:
    """The names of a frame's rows, and its columns."""
    index = _column("", group[attribute(group, "_index")], loader)
    names = map(text_of, np.ravel(group.attrs.get("column-order", [])))
    return index.texts(), [_column(name, group[name], loader) for name in names]


def _column(name: str, item: h5py.Dataset | h5py.Group, loader: Loader) -> LabelledColumn:
    if isinstance(item, h5py.Dataset) and "categories" not in item.attrs:
        return LabelledColumn(name, _vector(item, loader))
    if isinstance(item, h5py.Dataset):
        # AnnData 0.7 has the codes point at their levels.
        codes, levels = item, item.file[item.attrs["categories"]]
        is_ordered = levels.attrs.get("ordered", False)
    elif "codes" in item:
        codes, levels = item["codes"], item["categories"]
        is_ordered = item.attrs.get("ordered", False)
    else:
        values = _vector(item["values"], loader)
        gap = np.nan if values.dtype == float else ""
        return LabelledColumn(name, np.where(_vector(item["mask"], loader), gap, values))
    texts = _column(name, levels, loader).texts()
    return LabelledColumn(name, categories(_vector(codes, loader).astype(int), texts, bool(is_ordered)))


def _vector(dataset: h5py.Dataset, loader: Loader) -> np.ndarray:
    if dataset.ndim != 1:
        raise ValueError(f"{dataset.name!r} is not a column")
    return loader.array(dataset)

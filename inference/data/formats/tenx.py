"""The counts of 10x Genomics, which has a row for each gene and a column for each cell, and its HDF5 file."""

from collections.abc import Sequence

import h5py
from scipy.sparse import sparray

from inference.data.formats.annotated_matrix import check_matrix, matrix_table
from inference.data.formats.choose_table import choose
from inference.data.formats.hdf5 import Loader
from inference.data.table import LabelledTable
from inference.memory.budget import Budget

_PARTS = {"data", "indices", "indptr", "shape", "barcodes"}
# Cell Ranger 3 and later, and then the earlier releases.
_FEATURES = ("features/id", "features/name", "features/feature_type", "genes", "gene_names")


def matrices(file: h5py.File) -> list[str]:
    """Before release 3, Cell Ranger wrote a matrix for each genome."""
    return [name for name, item in file.items() if isinstance(item, h5py.Group) and _PARTS.issubset(item)]


def read_hdf5(file: h5py.File, budget: Budget) -> LabelledTable:
    group = file[choose(matrices(file), budget.options.sheet, budget.label, "genome")]
    genes, cells = map(int, Loader(budget).array(group["shape"]))
    loader = Loader(check_matrix(budget, cells, genes, group["data"].size))
    counts = loader.compressed(group, (genes, cells))
    features = [loader.array(group[path]).tolist() for path in _FEATURES if path in group]
    return gene_table(budget.label, counts, loader.array(group["barcodes"]).tolist(), features)


def gene_table(label: str, counts: sparray, barcodes: list[str], features: Sequence[list[str]]) -> LabelledTable:
    """``features`` are the genes' identifiers and then, if there are any, their symbols and their types."""
    identifiers, *others = features
    names = [symbol or own for symbol, own in zip(others[0], identifiers)] if others else identifiers
    annotations = dict(zip(("id", "feature_type"), [identifiers, *others[1:]])) if others else {}
    table = matrix_table(label, counts.T, barcodes, names, annotations, {}, key="barcode")
    return table.noting("read as counts of 10x Genomics, with a sample for each cell.")

"""Which kind of table an HDF5 file holds."""

from inference.data.formats.anndata import is_anndata, read_anndata
from inference.data.formats.binary import damaged
from inference.data.formats.biom_hdf5 import is_biom, read_biom
from inference.data.formats.hdf5 import open_hdf5
from inference.data.table import LabelledTable
from inference.errors import InputError, listing
from inference.memory.budget import Budget

_KINDS = {"BIOM": (is_biom, read_biom), "AnnData": (is_anndata, read_anndata)}


def read(raw: bytes, budget: Budget) -> LabelledTable:
    with open_hdf5(raw, budget.label) as file:
        for name, (has_marks, read_kind) in _KINDS.items():
            if not has_marks(file):
                continue
            try:
                return read_kind(file, budget)
            except (InputError, MemoryError):
                raise
            except Exception as error:
                raise damaged(budget.label, name, error) from error
        raise InputError(
            f"{budget.label} is an HDF5 file that holds {listing(file) or 'nothing'}, and is neither BIOM, AnnData "
            "nor MATLAB. Save the table as CSV or Parquet."
        )

"""BIOM 2: an HDF5 file with a sparse matrix of observations by samples, and metadata for each side."""

import json

import h5py
import numpy as np

from inference.data.formats.binary import refuse_sheet
from inference.data.formats.biom_json import annotations_of, check_json, joined, metadata_columns
from inference.data.formats.declared import check_matrix, declared_table
from inference.data.formats.hdf5 import Loader, attribute
from inference.data.formats.stored import StoredColumn
from inference.data.table import LabelledTable
from inference.memory.budget import Budget


def is_biom(file: h5py.File) -> bool:
    return "biom-format" in attribute(file, "format-url") or ("observation/ids" in file and "sample/ids" in file)


def read_biom(file: h5py.File, budget: Budget) -> LabelledTable:
    refuse_sheet(budget)
    observations, samples = file["observation"], file["sample"]
    shape = (len(samples["ids"]), len(observations["ids"]))
    loader = Loader(check_matrix(budget, *shape, observations["matrix/data"].size))
    values = loader.compressed(observations["matrix"], shape)
    sample_names, names = (StoredColumn("", loader.array(side["ids"])).texts() for side in (samples, observations))
    annotations = annotations_of(_metadata(observations, loader))
    details = _metadata(samples, loader)
    return declared_table(loader.budget, values, sample_names, names, annotations, details)


def _metadata(side: h5py.Group, loader: Loader) -> list[StoredColumn]:
    metadata = side.get("metadata", {})
    if isinstance(metadata, h5py.Dataset):
        # Version 2.0 has one JSON text, with a record for each identifier.
        text = loader.array(metadata).item()
        budget = check_json(text, loader.budget)
        return metadata_columns(json.loads(text) or [], budget)
    # A name in HDF5 can have no slash, so BIOM spells it out.
    return [StoredColumn(name.replace("@@SLASH@@", "/"), _flat(loader.array(item))) for name, item in metadata.items()]


def _flat(cells: np.ndarray) -> np.ndarray:
    """A list for each identifier, such as a lineage, becomes one text."""
    return cells if cells.ndim == 1 else np.array([joined(row) for row in cells.tolist()], object)

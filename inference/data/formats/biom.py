"""BIOM: a matrix of observations, such as taxa, by samples, with metadata for each side.

Version 1 is a JSON object, and version 2 an HDF5 file.
"""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
from scipy.sparse import coo_array

from inference.data.formats.annotated_matrix import MISPLACED_VALUES, annotated_table, check_matrix
from inference.data.formats.hdf5 import Loader, attribute
from inference.data.formats.labelled_columns import LabelledColumn, joined
from inference.data.refusals import refuse_sheet
from inference.data.table import LabelledTable
from inference.data.text.encoding import check_text_fits, decode, stated_encoding
from inference.errors import InputError
from inference.memory.budget import Budget

# What Python's objects take, by the character that stands for each.
_BYTES_PER_MARK = {",": 40, "[": 80, "{": 200, '"': 30}


def read_json(raw: bytes, budget: Budget) -> LabelledTable:
    check_text_fits(raw, budget)
    encoding = stated_encoding(budget)
    try:
        text, notes = decode(raw, budget.label, encoding)
    except InputError as error:
        raise ValueError("it is not text throughout, or needs --encoding") from error
    budget = _check_json(text, budget)
    content = json.loads(text)
    observations, samples = content["rows"], content["columns"]
    shape = (len(observations), len(samples))
    if tuple(content.get("shape", shape)) != shape:
        raise ValueError(f"its shape is {content['shape']}, and it names {shape[0]} rows and {shape[1]} columns")
    is_sparse = {"sparse": True, "dense": False}[joined(content["matrix_type"]).lower()]
    budget = check_matrix(budget, len(samples), len(observations), len(content["data"]) if is_sparse else None)
    values = _sparse(content["data"], shape) if is_sparse else np.array(content["data"], float).reshape(shape[0], -1)
    sample_names, names = ([joined(item["id"]) for item in side] for side in (samples, observations))
    annotations = _annotations_of(_metadata_columns([item.get("metadata") for item in observations], budget))
    details = _metadata_columns([item.get("metadata") for item in samples], budget)
    table = annotated_table(budget, values.T, sample_names, names, annotations, details)
    return replace(table, notes=(*notes, *table.notes))


def _check_json(text: str, budget: Budget) -> Budget:
    """Refuse a text whose objects would not fit, or give the budget that holds them."""
    size = 2 * len(text) + sum(cost * text.count(mark) for mark, cost in _BYTES_PER_MARK.items())
    return budget.taking(size, f"{len(text):,} characters of JSON")


def _sparse(entries: list[list[float]], shape: tuple[int, int]) -> coo_array:
    rows, columns, values = np.array(entries, float).reshape(len(entries), 3).T
    for places, length in zip((rows, columns), shape):
        if not np.all((places >= 0) & (places < length) & (places == np.floor(places))):
            raise ValueError(MISPLACED_VALUES)
    return coo_array((values, (rows.astype(int), columns.astype(int))), shape)


def _metadata_columns(records: Sequence[Any], budget: Budget) -> list[LabelledColumn]:
    """A column for each key that any record has."""
    records = [record if isinstance(record, dict) else {"metadata": record} if record else {} for record in records]
    keys = dict.fromkeys(key for record in records for key in record)
    budget.check_bytes(24 * len(keys) * len(records), f"{len(keys):,} columns of metadata")
    return [_column(key, [record.get(key) for record in records]) for key in keys]


def _column(name: str, cells: list[Any]) -> LabelledColumn:
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        return LabelledColumn(name, np.array(cells, float))
    return LabelledColumn(name, np.array([joined(cell) for cell in cells], object))


def _annotations_of(columns: Sequence[LabelledColumn]) -> dict[str, list[str]]:
    return {"taxonomy" if column.name.lower() == "taxonomy" else column.name: column.texts() for column in columns}


def is_biom(file: h5py.File) -> bool:
    return "biom-format" in attribute(file, "format-url") or ("observation/ids" in file and "sample/ids" in file)


def read_hdf5(file: h5py.File, budget: Budget) -> LabelledTable:
    refuse_sheet(budget)
    observations, samples = file["observation"], file["sample"]
    shape = (len(samples["ids"]), len(observations["ids"]))
    loader = Loader(check_matrix(budget, *shape, observations["matrix/data"].size))
    values = loader.compressed(observations["matrix"], shape)
    sample_names, names = (LabelledColumn("", loader.array(side["ids"])).texts() for side in (samples, observations))
    annotations = _annotations_of(_metadata(observations, loader))
    details = _metadata(samples, loader)
    return annotated_table(loader.budget, values, sample_names, names, annotations, details)


def _metadata(side: h5py.Group, loader: Loader) -> list[LabelledColumn]:
    metadata = side.get("metadata", {})
    if isinstance(metadata, h5py.Dataset):
        # Version 2.0 has one JSON text, with a record for each identifier.
        text = loader.array(metadata).item()
        budget = _check_json(text, loader.budget)
        return _metadata_columns(json.loads(text) or [], budget)
    # A name in HDF5 can have no slash, so BIOM spells it out.
    return [
        LabelledColumn(name.replace("@@SLASH@@", "/"), _flat(loader.array(item))) for name, item in metadata.items()
    ]


def _flat(cells: np.ndarray) -> np.ndarray:
    """A list for each identifier, such as a lineage, becomes one text."""
    return cells if cells.ndim == 1 else np.array([joined(row) for row in cells.tolist()], object)

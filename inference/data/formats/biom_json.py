"""BIOM 1: a JSON object whose rows are the observations, such as taxa, and whose columns are the samples."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import coo_array

from inference.data.formats.declared import check_matrix, declared_table
from inference.data.formats.stored import StoredColumn, stated_encoding
from inference.data.table import LabelledTable, number_text
from inference.data.text.delimited import decode
from inference.errors import InputError
from inference.memory.budget import Budget
from inference.memory.limits import BYTES_PER_TEXT_BYTE

# What Python's objects take, by the character that stands for each.
_BYTES_PER_MARK = {",": 40, "[": 80, "{": 200, '"': 30}


def read(raw: bytes, budget: Budget) -> LabelledTable:
    budget.check_bytes((BYTES_PER_TEXT_BYTE - 1) * len(raw), f"{len(raw):,} bytes of text")
    encoding = stated_encoding(budget)
    try:
        text, notes = decode(raw, budget.label, encoding)
    except InputError as error:
        raise ValueError("it is not text throughout, or needs --encoding") from error
    budget = check_json(text, budget)
    content = json.loads(text)
    observations, samples = content["rows"], content["columns"]
    shape = (len(observations), len(samples))
    if tuple(content.get("shape", shape)) != shape:
        raise ValueError(f"its shape is {content['shape']}, and it names {shape[0]} rows and {shape[1]} columns")
    is_sparse = {"sparse": True, "dense": False}[joined(content["matrix_type"]).lower()]
    budget = check_matrix(budget, len(samples), len(observations), len(content["data"]) if is_sparse else None)
    values = _sparse(content["data"], shape) if is_sparse else np.array(content["data"], float).reshape(shape[0], -1)
    sample_names, names = ([joined(item["id"]) for item in side] for side in (samples, observations))
    annotations = annotations_of(metadata_columns([item.get("metadata") for item in observations], budget))
    details = metadata_columns([item.get("metadata") for item in samples], budget)
    table = declared_table(budget, values.T, sample_names, names, annotations, details)
    return replace(table, notes=(*notes, *table.notes))


def check_json(text: str, budget: Budget) -> Budget:
    """Refuse a text whose objects would not fit, or give the budget that holds them."""
    size = 2 * len(text) + sum(cost * text.count(mark) for mark, cost in _BYTES_PER_MARK.items())
    budget.check_bytes(size, f"{len(text):,} characters of JSON")
    return budget.holding(size)


def _sparse(entries: list[list[float]], shape: tuple[int, int]) -> coo_array:
    rows, columns, values = np.array(entries, float).reshape(len(entries), 3).T
    for places, length in zip((rows, columns), shape):
        if not np.all((places >= 0) & (places < length) & (places == np.floor(places))):
            raise ValueError("the positions of its values do not fit its shape")
    return coo_array((values, (rows.astype(int), columns.astype(int))), shape)


def metadata_columns(records: Sequence[Any], budget: Budget) -> list[StoredColumn]:
    """A column for each key that any record has."""
    records = [record if isinstance(record, dict) else {"metadata": record} if record else {} for record in records]
    keys = dict.fromkeys(key for record in records for key in record)
    budget.check_bytes(24 * len(keys) * len(records), f"{len(keys):,} columns of metadata")
    return [_column(key, [record.get(key) for record in records]) for key in keys]


def _column(name: str, cells: list[Any]) -> StoredColumn:
    if all(cell is None or isinstance(cell, int | float) for cell in cells):
        return StoredColumn(name, np.array(cells, float))
    return StoredColumn(name, np.array([joined(cell) for cell in cells], object))


def annotations_of(columns: Sequence[StoredColumn]) -> dict[str, list[str]]:
    return {"taxonomy" if column.name.lower() == "taxonomy" else column.name: column.texts() for column in columns}


def joined(cell: Any) -> str:
    """A value as one text. The parts of a list keep their places, but for the empty ones at its end."""
    if isinstance(cell, dict):
        return joined(list(cell.values()))
    if isinstance(cell, list):
        return "; ".join(map(joined, cell)).rstrip("; ")
    return "" if cell is None else number_text(cell) if isinstance(cell, float) else str(cell).strip()

"""R's matrices: plain, sparse, and the counts of a phyloseq object."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from inference.data.formats.biom_json import joined
from inference.data.formats.declared import check_matrix, compressed_columns, declared_table
from inference.data.formats.frames import from_array, from_frame
from inference.data.formats.r_frames import BYTES_PER_CELL, RFrame, axis_names, frame_of, is_frame
from inference.data.formats.r_objects import RValue
from inference.data.table import LabelledTable, default_names
from inference.memory.budget import Budget

# What phyloseq calls the ranks of a taxonomy that came without names for them.
_NUMBERED_RANK = re.compile(r"(rank|ta)\d+")


def read_matrix(matrix: RValue, budget: Budget) -> LabelledTable:
    height, width = matrix.shape
    budget.check_table(height, width, BYTES_PER_CELL)
    cells = _cells(matrix)
    rows, columns = axis_names(matrix)
    if not rows and not columns:
        return from_array(cells, budget)
    is_turned = budget.options.transpose
    if not (rows if is_turned else columns):
        samples = columns if is_turned else rows
        return replace(from_array(cells, budget), index=tuple(samples))
    return from_frame(pd.DataFrame(cells, rows or None, columns or None), budget)


def _cells(matrix: RValue) -> np.ndarray:
    if not matrix.is_numeric:
        return np.array(matrix.texts(), object).reshape(matrix.shape, order="F")
    numbers = matrix.numbers()
    # R's NA is a signalling NaN, at which NumPy would warn.
    return np.where(np.isnan(numbers), np.nan, numbers).reshape(matrix.shape, order="F")


def read_sparse(matrix: RValue, budget: Budget) -> LabelledTable:
    """A dgCMatrix, which stays sparse. Its rows are the samples, unless --transpose is given."""
    slots = matrix.attributes
    height, width = map(int, slots["Dim"].numbers())
    order = -1 if budget.options.transpose else 1
    n, p = (height, width)[::order]
    budget = check_matrix(budget, n, p, slots["x"].size)
    rows, starts = (np.nan_to_num(slots[name].numbers(), nan=-1).astype(np.int64) for name in ("i", "p"))
    values = compressed_columns(_cells(slots["x"]), rows, starts, (height, width))
    samples, names = axis_names(matrix, "Dimnames")[::order]
    values = values.T if budget.options.transpose else values
    table = declared_table(budget, values, samples or [""] * n, names or default_names(p), {}, [])
    table = table.without(table.names[0])
    return replace(table, key=None, index=tuple(samples) or None, named=bool(names), was_turned=order < 0)


def read_phyloseq(value: RValue, budget: Budget) -> LabelledTable:
    """A phyloseq object, or its otu_table alone."""
    counts = value.attributes.get("otu_table", value)
    order = -1 if counts.attributes["taxa_are_rows"].numbers()[0] else 1
    n, p = counts.shape[::order]
    budget = check_matrix(budget, n, p)
    samples, taxa = axis_names(counts)[::order]
    values = _cells(counts).T if order < 0 else _cells(counts)
    ranks = _ranks(value.attributes.get("tax_table"), taxa)
    details = _details(value.attributes.get("sam_data"), samples)
    return details.noting_unread(declared_table(budget, values, samples, taxa, ranks, details.columns))


def _ranks(taxonomy: RValue | None, taxa: Sequence[str]) -> dict[str, list[str]]:
    # An empty slot holds a symbol.
    if taxonomy is None or not taxonomy.is_vector:
        return {}
    own_taxa, headings = axis_names(taxonomy)
    lineages = _cells(taxonomy)[_places(taxa, own_taxa)]
    ranks = {heading.lower(): column.tolist() for heading, column in zip(headings, lineages.T)}
    if all(map(_NUMBERED_RANK.fullmatch, ranks)):
        return {"taxonomy": [joined(lineage) for lineage in lineages.tolist()]} | ranks
    return ranks


def _details(sample_data: RValue | None, samples: Sequence[str]) -> RFrame:
    if sample_data is None or not is_frame(sample_data):
        return RFrame([], None, [])
    frame = frame_of(sample_data)
    places = _places(samples, frame.row_names or samples)
    return frame._replace(columns=[replace(column, values=column.values[places]) for column in frame.columns])


def _places(wanted: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """The parts of a phyloseq object name the same things, each in an order of its own."""
    place = {name: number for number, name in enumerate(names)}
    return np.array([place[name] for name in wanted])

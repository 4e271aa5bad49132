"""From a grid of cells to a table: inside any empty columns, with or without a header."""

from dataclasses import dataclass

import numpy as np

from inference.data.cells import detect_decimal
from inference.data.layout import has_header
from inference.data.table import LabelledTable, by_name, default_names
from inference.errors import InputError


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet that are neither empty nor a title, padded to one width."""

    label: str
    cells: np.ndarray
    """The text of each cell."""
    places: np.ndarray
    """The number of each row in the source, counted in `unit`."""
    columns: np.ndarray
    """The number of each column in the source."""
    unit: str
    notes: tuple[str, ...]
    delimiter: str | None = None
    typed: np.ndarray | None = None
    """A sheet's cells as it holds them, each a number or a text."""


def to_table(
    grid: Grid, header: bool | None = None, transpose: bool = False, decimal: str | None = None
) -> LabelledTable:
    is_used = (grid.cells != "").any(axis=0)
    used = slice(None) if is_used.all() else is_used
    cells = grid.cells[:, used]
    values = cells if grid.typed is None else grid.typed[:, used]
    places, unit, notes = grid.places, grid.unit, grid.notes
    if transpose:
        cells, values = cells.T, values.T
        places, unit = grid.columns[used], "sample in column"
    named = has_header(cells, grid.label) if header is None else header
    names = cells[0].tolist() if named else default_names(cells.shape[1])
    if named:
        values, places = values[1:], places[1:]
    elif header is None:
        notes += (f"{grid.label} has no header: its columns are called V1, V2 and so on.",)
    if not len(values):
        raise InputError(f"{grid.label} has a header but no rows.")
    if "" in names[1:]:
        raise InputError(f"{grid.label}: column {names.index('', 1) + 1} has values but no name. Name it or remove it.")
    decimal = decimal or detect_decimal(values, grid.label, commas_usual=grid.delimiter == ";")
    columns = by_name(names, list(values.T), grid.label)
    return LabelledTable(grid.label, columns, places, unit, decimal=decimal, named=named, notes=notes)

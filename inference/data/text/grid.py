"""From a grid of cells to a table: inside any empty columns, with or without a header, and turned if need be."""

import re
from dataclasses import dataclass, replace

import numpy as np

from inference.data.cells import detect_decimal, is_mostly_words
from inference.data.table import LabelledTable, by_name, default_names, made_distinct, repeated
from inference.data.text.exports import REPEATED_HEADING
from inference.data.text.feature_tables import FeatureLayout, layout_of
from inference.data.text.geo import with_geo_samples
from inference.data.text.headers import TOP_ROWS, has_header
from inference.errors import InputError
from inference.options import Options

_KRAKEN_RANK = re.compile(r"[URDKPCOFGS]\d*|-")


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
    descriptions: tuple[list[str], ...] = ()
    """The lines in which GEO describes the series and its samples."""

    def part(self, rows: np.ndarray | slice = slice(None), columns: np.ndarray | slice = slice(None)) -> "Grid":
        typed = None if self.typed is None else self.typed[rows][:, columns]
        cells = self.cells[rows][:, columns]
        return replace(self, cells=cells, typed=typed, places=self.places[rows], columns=self.columns[columns])

    def filled(self) -> "Grid":
        """Without its empty columns."""
        is_used = (self.cells != "").any(axis=0)
        return self if is_used.all() else self.part(columns=is_used)

    def turned(self) -> "Grid":
        typed = None if self.typed is None else self.typed.T
        cells, unit = self.cells.T, "sample in column"
        return replace(self, cells=cells, typed=typed, places=self.columns, columns=self.places, unit=unit)

    def features(self, options: Options) -> FeatureLayout | None:
        """The layout of a grid that is known to have its variables in rows, below a header."""
        header, top = self.cells[0].tolist(), self.cells[1:TOP_ROWS]
        has_root = len(header) in (6, 8) and header[-1].lower() in ("unclassified", "root")
        if has_root and all(map(_KRAKEN_RANK.fullmatch, self.cells[:TOP_ROWS, -3].tolist())):
            raise InputError(f"{self.label} is Kraken's report of one sample. Join all with combine_kreports.py.")
        if options.header is False:
            return None
        return layout_of(header, top[:, 0].tolist(), lambda j: is_mostly_words(top[:, j]), options, self.label)

    def of_variables(self) -> "Grid":
        """Without the further header that MetaPhlAn 2 puts below the samples' names."""
        is_header = np.strings.lower(self.cells[:, 0]) == "#sampleid"
        is_header[0] = False
        return self.part(~is_header) if is_header.any() else self


def to_table(grid: Grid, options: Options) -> LabelledTable:
    grid = grid.filled()
    layout = grid.features(options)
    if layout is None:
        table = _in_columns(grid.turned() if options.transpose else grid, options.header, options.decimal)
        return replace(table, was_turned=options.transpose)
    grid = grid.of_variables()
    texts = {j: grid.cells[1:, j].tolist() for j in layout.annotations}
    numbers = grid.part(columns=np.array([layout.names, *layout.samples]))
    for cells in (numbers.cells, numbers.typed):
        if cells is not None:
            cells[0, 1:] = list(layout.samples.values())
    if layout.has_key:
        corner, *names = numbers.cells[:, 0].tolist()
        numbers.cells[:, 0] = made_distinct([corner or "sample", *names])
    table = _in_columns(numbers.turned(), header=True, decimal=options.decimal)
    return with_geo_samples(layout.described(table, texts), grid.descriptions)


def _in_columns(grid: Grid, header: bool | None, decimal: str | None) -> LabelledTable:
    values = grid.cells if grid.typed is None else grid.typed
    places, notes = grid.places, grid.notes
    named = has_header(grid.cells, grid.label) if header is None else header
    names = grid.cells[0].tolist() if named else default_names(grid.cells.shape[1])
    if named:
        values, places = values[1:], places[1:]
    elif header is None:
        notes += (f"{grid.label} has no header: its columns are called V1, V2 and so on. If it has, give --header.",)
    if not len(values):
        raise InputError(f"{grid.label} has a header but no rows.")
    if "" in names[1:]:
        raise InputError(f"{grid.label}: column {names.index('', 1) + 1} has values but no name. Name it or remove it.")
    if all(map(REPEATED_HEADING.fullmatch, repeated(names))):
        names = made_distinct(names)
    decimal = decimal or detect_decimal(values, grid.label, commas_usual=grid.delimiter == ";")
    columns = by_name(names, list(values.T), grid.label)
    return LabelledTable(grid.label, columns, places, grid.unit, decimal=decimal, named=named, notes=notes)

"""From a grid of cells to a table: inside any empty columns, with or without a header, and turned if need be."""

import re
from dataclasses import dataclass, replace

import numpy as np

from inference.data.cells import detect_decimal, is_mostly_words, is_word
from inference.data.table import LabelledTable, by_name, default_names, made_distinct, repeated
from inference.data.text.corner import MOST_FACTS, Corner, corner_of, shared_label
from inference.data.text.exports import REPEATED_HEADING
from inference.data.text.feature_tables import FEATURE_WORD, FeatureLayout, layout_of
from inference.data.text.geo import with_geo_samples
from inference.data.text.headers import TOP_ROWS, has_header
from inference.errors import InputError, NeedsOption, as_arguments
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
        return layout_of(header, top[:, 0].tolist(), self._holds_words, options, self.label)

    def _holds_words(self, place: int) -> bool:
        """A column of flags may be empty for many rows."""
        column = self.cells[1:, place]
        top = column[: TOP_ROWS - 1]
        return is_mostly_words(top if np.any(top != "") else column[column != ""][:TOP_ROWS])

    def corner(self) -> Corner | None:
        is_indented = not np.any(self.cells[0, :2] != "")
        return corner_of(self.cells[: MOST_FACTS + TOP_ROWS].tolist()) if is_indented else None

    def of_variables(self) -> "Grid":
        """Without the further header that MetaPhlAn 2 puts below the samples' names."""
        is_header = np.strings.lower(self.cells[:, 0]) == "#sampleid"
        is_header[0] = False
        return self.part(~is_header) if is_header.any() else self


def to_table(grid: Grid, options: Options) -> LabelledTable:
    grid = grid.filled()
    if options.header is not False and (corner := grid.corner()):
        return _around_corner(grid, corner, options)
    if layout := grid.features(options):
        return _in_rows(grid.of_variables(), layout, options)
    header = True if options.header_row else options.header
    if not options.transpose and header is None:
        _refuse_upper_header(grid)
    table = _in_columns(grid.turned() if options.transpose else grid, header, options.decimal)
    return replace(table, was_turned=options.transpose)


def _refuse_upper_header(grid: Grid) -> None:
    """A first row that cannot name the columns may only group them, above a row that can."""
    if len(grid.cells) < 3:
        return
    upper, lower, below = (row[1:] for row in grid.cells[:3].tolist())
    if "" not in upper and all(map(REPEATED_HEADING.fullmatch, repeated(upper))):
        return
    has_numbers = 2 * sum(map(is_word, below)) < len(below)
    if any(map(is_word, upper)) and all(map(is_word, lower)) and not repeated(lower) and has_numbers:
        first, second = grid.places[:2].tolist()
        raise NeedsOption(
            f"{grid.label}: {grid.unit} {first} does not give each column a name of its own, and {grid.unit} {second} "
            f"does. If that is the header, add --header-row {second}.",
            {"header_row": second},
        )


def _around_corner(grid: Grid, corner: Corner, options: Options) -> LabelledTable:
    """The first row names the samples, and the others down to the corner hold facts about them."""
    if not options.transpose:
        raise _needs_sides(grid, corner)
    row, column = corner
    cells = grid.cells.copy()
    has_fact = bool(np.any(cells[row, column + 1 :] != ""))
    fact, heading = shared_label(cells[row, column]) if has_fact else ("", cells[row, column])
    headings = made_distinct([*cells[row, 1:column].tolist(), heading])
    samples = dict(enumerate(cells[0, column + 1 :].tolist(), column + 1))
    cells[: row + 1, 0] = [*cells[:row, column].tolist(), fact]
    cells[: row + 1, 1 : column + 1] = ""
    plain = replace(grid, cells=cells).part(has_fact | (np.arange(len(cells)) != row))
    table = _in_rows(plain, FeatureLayout(None, 0, samples, dict(enumerate(headings, 1)), True), options)
    return replace(table, background=table.background.union(table.names[1 : row + has_fact]))


def _needs_sides(grid: Grid, corner: Corner) -> NeedsOption:
    """Either side of such a table may be the samples."""
    header = grid.cells[corner.row].tolist()
    number = int(grid.places[corner.row])
    above_numbers = header[corner.column + 1 :]
    says_samples = "sample" in grid.cells[0, corner.column].lower() or FEATURE_WORD.fullmatch(header[0])
    upright = {"header_row": number}
    turned = upright | {"transpose": True}
    return NeedsOption(
        f"{grid.label} has an empty corner: facts about the columns stand above {grid.unit} {number}, and facts about "
        f"the rows in the first {corner.column + 1} columns. Add {as_arguments(turned)} if the rows are the variables, "
        f"or {as_arguments(upright)} if they are the samples.",
        turned if says_samples or repeated(above_numbers) else upright,
    )


def _in_rows(grid: Grid, layout: FeatureLayout, options: Options) -> LabelledTable:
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
        raise InputError(
            f"{grid.label}: column {names.index('', 1) + 1} has values but no name. Name it or remove it, or give "
            "--header-row N if the names stand in another row."
        )
    if all(map(REPEATED_HEADING.fullmatch, repeated(names))):
        names = made_distinct(names)
    decimal = decimal or detect_decimal(values, grid.label, commas_usual=grid.delimiter == ";")
    columns = by_name(names, list(values.T), grid.label)
    return LabelledTable(grid.label, columns, places, grid.unit, decimal=decimal, named=named, notes=notes)

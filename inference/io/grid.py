"""Find the table in a grid of cells: below any title, inside any empty rows and columns, with or without a header."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from inference.errors import InputError
from inference.io.cells import TEXT, detect_decimal, is_word, parse_column, parse_number
from inference.io.table import Table, by_name, default_names


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a sheet that are not empty, padded to one width."""

    label: str
    cells: np.ndarray
    places: np.ndarray
    lengths: np.ndarray
    """How many cells each row had before padding."""
    unit: str
    delimiter: str | None
    notes: tuple[str, ...]

    def take(self, rows: np.ndarray | slice) -> "Grid":
        return replace(self, cells=self.cells[rows], places=self.places[rows], lengths=self.lengths[rows])


def build_grid(
    records: Iterable[tuple[int, list[str]]],
    label: str,
    unit: str,
    delimiter: str | None = None,
    notes: tuple[str, ...] = (),
) -> Grid:
    """Pack numbered rows of text, a batch at a time: Python's strings take four times the memory of NumPy's."""
    filled = (record for record in records if any(map(str.strip, record[1])))
    blocks, places, lengths = [], [], []
    while batch := list(islice(filled, 256)):
        width = max(len(cells) for _, cells in batch)
        blocks.append(np.strings.strip(np.array([cells + [""] * (width - len(cells)) for _, cells in batch], TEXT)))
        places += [place for place, _ in batch]
        lengths += [len(cells) for _, cells in batch]
    if not blocks:
        raise InputError(f"{label} is empty.")
    cells = np.zeros((len(places), max(lengths)), TEXT)
    for number in reversed(range(len(blocks))):
        block = blocks.pop()
        cells[256 * number : 256 * number + len(block), : block.shape[1]] = block
    return Grid(label, cells, np.array(places), np.array(lengths), unit, delimiter, notes)


def to_table(grid: Grid, header: bool | None = None, transpose: bool = False, decimal: str | None = None) -> Table:
    grid = _without_title(grid)
    if grid.delimiter:
        grid = _check_lengths(grid)
    used = np.flatnonzero((grid.cells != "").any(axis=0))
    cells = grid.cells if len(used) == grid.cells.shape[1] else grid.cells[:, used]
    places, unit, notes = grid.places, grid.unit, grid.notes
    if transpose:
        cells, places, unit = cells.T, used + 1, "sample in column"
    named = _has_header(cells, grid.label) if header is None else header
    names = cells[0].tolist() if named else default_names(cells.shape[1])
    if named:
        cells, places = cells[1:], places[1:]
    elif header is None:
        notes += (f"{grid.label} has no header: its columns are called V1, V2 and so on.",)
    if not len(cells):
        raise InputError(f"{grid.label} has a header but no rows.")
    if "" in names[1:]:
        raise InputError(f"{grid.label}: column {names.index('', 1) + 1} has values but no name. Name it or remove it.")
    decimal = decimal or detect_decimal(cells, grid.label, commas_usual=grid.delimiter == ";")
    columns = by_name(names, list(cells.T), grid.label)
    return Table(grid.label, columns, places, unit, decimal=decimal, named=named, notes=notes)


def _without_title(grid: Grid) -> Grid:
    top = grid.cells[:200]
    filled = (top != "").sum(axis=1)
    width = max(np.median(filled), filled[-1])

    def is_title(row: int) -> bool:
        words, below = ([is_word(cell) for cell in top[i].tolist() if cell] for i in (row, row + 1))
        if not any(words):
            return False
        above_header = all(below) and filled[row + 1] > filled[row]
        if top[row, 0].startswith("#") and (all(below) or top[row + 1, 0].startswith("#")):
            return True
        if filled[row] == 1 and top[row, 0] and width > 1:
            # A lone name above rows of two cells is R's header, which has no name for the row names.
            return width > 2 or all(below) or grid.lengths[row] > 1
        return bool(filled[row] < width / 2 or (above_header and filled[row] < width and top[row, 0] != ""))

    start = next((row for row in range(len(top) - 1) if not is_title(row)), len(top) - 1)
    if start:
        note = f"{grid.label}: the text above {grid.unit} {grid.places[start]} was skipped as a title."
        grid = replace(grid.take(slice(start, None)), notes=(*grid.notes, note))
    # numpy.savetxt puts "# " before its header.
    if grid.delimiter == " " and grid.cells[0, 0] == "#":
        grid.cells[0] = [*grid.cells[0, 1:], ""]
        grid.lengths[0] -= 1
    elif grid.cells[0, 0].startswith("# "):
        grid.cells[0, 0] = grid.cells[0, 0][2:]
    return grid


def _check_lengths(grid: Grid) -> Grid:
    """Refuse rows of the wrong length, whose values would land in the wrong columns."""
    cells, lengths = grid.cells, grid.lengths
    reach = cells.shape[1] - (cells != "")[:, ::-1].argmax(axis=1)
    width = int(reach[0])
    one_longer = len(cells) > 1 and lengths[0] == width and np.all(lengths[1:] == width + 1) and reach.max() > width
    # R's write.table leaves the row names out of the header. One column with decimal commas would look the same.
    if one_longer and len(set(cells[1:, 0].tolist())) == len(cells) - 1 and (width > 1 or grid.delimiter != ","):
        cells[0] = ["", *cells[0, :-1]]
        return grid
    wrong = (lengths < width) | (reach > lengths[0])
    if wrong.any():
        row = int(wrong.argmax())
        raise InputError(
            f"{grid.label}, line {grid.places[row]}: expected {width} cells, as in line {grid.places[0]}, but found "
            f"{lengths[row]} (separated by {grid.delimiter!r}). Complete the line or remove it."
        )
    return grid


def _has_header(cells: np.ndarray, label: str) -> bool:
    first = cells[0].tolist()
    if len(cells) == 1:
        return any(map(is_word, first))
    body = cells[1:200]
    numeric = [j for j in range(len(first)) if not any(map(is_word, body[:3, j].tolist()))]
    if not numeric or any(is_word(first[j]) for j in numeric):
        return True
    # What remains is a first row with numbers above the numbers: data, or names such as ages and wavelengths.
    if first[0] == "" and np.all(body[:, 0] != "") and "" not in first[1:]:
        if 0 not in numeric or np.all(parse_column(body[:, 0], ".")[0] % 1 == 0):
            return True
        numeric = numeric[1:]
    top = np.array([_either_number(first[j]) for j in numeric])
    below = np.array([[_either_number(cell) for cell in row] for row in body[:, numeric].tolist()])
    if np.isnan(top).any() or len(set(top)) < len(top):
        return False
    rising = len(top) > 1 and np.all(np.diff(top) > 0)
    whole = all(first[j].isdigit() for j in numeric)
    if whole and np.all(np.any(np.nan_to_num(below) % 1 != 0, axis=0)):
        return True
    if rising and len(top) >= 4 and top[0] in (0, 1) and np.all(np.diff(top) == 1):
        return True
    known = np.where(np.isnan(below), top, below)
    spread = np.ptp(known, axis=0)
    apart = np.all((top > known.max(axis=0) + spread) | (top < known.min(axis=0) - spread)) and len(below) > 10
    if apart or (rising and not np.all(np.diff(below, axis=1) > 0, axis=1).any()):
        raise InputError(f"{label}: the first row holds numbers, which may be names. Give --header or --no-header.")
    return False


def _either_number(cell: str) -> float:
    return next((number for mark in ".," if (number := parse_number(cell, mark)) is not None), np.nan)

"""Pack the records of a text file into a grid. A line of the wrong length is refused before any other is padded."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from inference.data.cells import TEXT
from inference.data.text.grid import Grid
from inference.data.text.layout import TOP_ROWS, count_filled, count_title_rows, reach, title_note
from inference.data.text.lines import Record, is_mothur_header, of_one_cutoff, without_comments, without_geo_lines
from inference.errors import InputError
from inference.memory.budget import Budget

# A short text as Python holds it, and as NumPy does, with room for the search for a decimal mark.
BYTES_PER_LOOSE_CELL = 70
BYTES_PER_CELL = 32
# More rows at once would outlive the garbage collector's first round, which is slow.
_ROWS_AT_ONCE = 256
_CELLS_AT_ONCE = 50_000


class _FirstLine(NamedTuple):
    """The line to which the others must conform."""

    number: int
    length: int
    width: int
    """Its length without the empty cells at its end."""
    label: str
    delimiter: str

    def mismatch(self, line: int, length: int) -> InputError:
        return InputError(
            f"{self.label}, line {line}: expected {self.width} cells, as in line {self.number}, but found "
            f"{length} (separated by {self.delimiter!r}). Complete the line or remove it."
        )


def build_grid(records: Iterator[Record], delimiter: str, notes: tuple[str, ...], budget: Budget) -> Grid:
    """The grid below any title."""
    label = budget.label
    descriptions: list[list[str]] = []
    records = without_geo_lines((record for record in records if any(map(str.strip, record[1]))), descriptions)
    top, filled = _top(records, budget)
    start = count_title_rows([cells for _, cells in top], filled)
    # The tables of a mothur file differ in width, which is no sign of a title.
    start = next((row for row, (_, cells) in enumerate(top) if is_mothur_header(cells)), start)
    below: Iterator[Record] = chain(top[start + 1 :], records)
    if filled[start] > 1:
        below = without_comments(below)
    records = chain([top[start]], below)
    if is_mothur_header(top[start][1]):
        records = of_one_cutoff(records, budget.options.sheet, label)
    elif budget.options.sheet:
        raise InputError(f"--sheet does not apply to {label}, which holds one table.")
    number, cells = next(records)
    if start:
        notes += (title_note(label, f"line {number}"),)
    _uncomment(cells, delimiter)
    first = _FirstLine(number, len(cells), reach(cells), label, delimiter)
    budget.check_limits(1, filled[start], f"line {number}")
    budget = budget.holding(BYTES_PER_LOOSE_CELL * sum(len(cells) for _, cells in top))
    grid, places, lengths = _pack(chain([(number, cells)], records), first, filled[start], budget)
    if grid.shape[1] > first.length:
        _shift_header(grid, places, lengths, first)
    columns = np.arange(1, grid.shape[1] + 1)
    return Grid(label, grid, places, columns, "line", notes, delimiter, descriptions=tuple(descriptions))


def _top(records: Iterator[Record], budget: Budget) -> tuple[list[Record], list[int]]:
    """The first records, and how many cells of each are filled."""
    top, filled, total = [], [], 0
    for line, cells in islice(records, TOP_ROWS):
        top.append((line, cells))
        filled.append(count_filled(cells))
        total += len(cells)
        # One long line may be a title, or a fault of its own.
        if len(top) > 1:
            budget.check_limits(1, min(filled[-2:]), f"line {line}")
        budget.check_bytes(BYTES_PER_LOOSE_CELL * total, f"the first {total:,} cells", f"line {line}")
    if not top:
        raise InputError(f"{budget.label} is empty.")
    return top, filled


def _uncomment(header: list[str], delimiter: str) -> None:
    """numpy.savetxt puts "# " before its header."""
    if delimiter == " " and header[0] == "#" and len(header) > 1:
        del header[0]
    else:
        header[0] = header[0].strip().removeprefix("# ")


def _conforming(records: Iterator[Record], first: _FirstLine) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's line, its length, and its cells without empty ones beyond the table."""
    width = first.width
    # R's header lacks one name, which only the whole file can show.
    longest = max(first.length, width + 1)
    for line, cells in records:
        length = len(cells)
        if length != width:
            del cells[max(width, reach(cells)) :]
            if not width <= len(cells) <= longest:
                raise first.mismatch(line, length)
        yield line, length, cells


def _pack(
    records: Iterator[Record], first: _FirstLine, filled: int, budget: Budget
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The cells, lines and lengths, a batch at a time: Python's strings take four times the memory of NumPy's."""
    rows = _conforming(records, first)
    blocks, places, lengths = [], [], []
    height = width = 0
    step = min(_CELLS_AT_ONCE // first.length + 1, _ROWS_AT_ONCE)
    while batch := list(islice(rows, step)):
        batch_places, batch_lengths, cells = zip(*batch)
        height += len(batch)
        width = max(width, *map(len, cells))
        budget.check_limits(height, filled, f"line {batch_places[-1]}")
        budget.check_memory(height, width, BYTES_PER_CELL, f"line {batch_places[-1]}")
        blocks.append(_block(cells, width))
        places.append(np.array(batch_places))
        lengths.append(np.array(batch_lengths))
    grid = np.zeros((height, width), TEXT)
    while blocks:
        block = blocks.pop()
        grid[height - len(block) : height, : block.shape[1]] = block
        height -= len(block)
    return grid, np.concatenate(places), np.concatenate(lengths)


def _block(rows: Sequence[list[str]], width: int) -> np.ndarray:
    if min(map(len, rows)) < width:
        rows = [row + [""] * (width - len(row)) for row in rows]
    cells = list(map(str.strip, chain.from_iterable(rows)))
    return np.array(cells, TEXT).reshape(len(rows), width)


def _shift_header(grid: np.ndarray, places: np.ndarray, lengths: np.ndarray, first: _FirstLine) -> None:
    """Accept rows that are one longer than their header only if they begin with names, as R's write.table has it."""
    all_longer = np.all(lengths[1:] == first.width + 1)
    # One column with decimal commas would look the same.
    in_doubt = first.width == 1 and first.delimiter == ","
    if not all_longer or in_doubt or len(set(grid[1:, 0].tolist())) < len(grid) - 1:
        row = int((grid[:, -1] != "").argmax())
        raise first.mismatch(places[row], lengths[row])
    grid[0] = ["", *grid[0, :-1]]

"""From the bytes of a delimited text file to a grid of cells.

The text is cut into records at the delimiter that suits its first lines. The records below any title are then packed
into the grid. A line of the wrong length is refused before any other is padded.
"""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice
from typing import NamedTuple

import numpy as np

from inference.data.cells import TEXT, is_word
from inference.data.text.encoding import check_text_fits, decode
from inference.data.text.grid import Grid
from inference.data.text.headers import (
    TOP_ROWS,
    count_filled,
    find_header,
    first_judged,
    is_geo_line,
    is_marked_header,
    is_mothur_header,
    reach,
    title_note,
)
from inference.data.text.sections import Record, of_one_table, title_in
from inference.errors import InputError, NeedsOption
from inference.memory.budget import BYTES_PER_ROW, Budget

# In order of preference: commas and spaces also occur inside numbers and names.
_DELIMITERS = "\t;|, "
_TRUST = {" ": 0.5, ",": 0.75}
_LINEAGE = re.compile(r"[a-z_)\d][;|] ?[a-z]", re.IGNORECASE)
# A line longer than this has its cells counted before they are made.
_LONG_LINE = 100_000
_SAMPLE_LINES = 60

# A short text as Python holds it, and as NumPy does, with room for the search for a decimal mark.
_BYTES_PER_LOOSE_CELL = 70
_BYTES_PER_CELL = 32
# More rows at once would outlive the garbage collector's first round, which is slow.
_ROWS_AT_ONCE = 256
_CELLS_AT_ONCE = 50_000


def read_text(raw: bytes, budget: Budget) -> Grid:
    label = budget.label
    check_text_fits(raw, budget)
    text, notes = decode(raw, label, budget.options.encoding)
    # The text, and its characters again in the grid.
    budget = budget.holding(sys.getsizeof(text) + len(text))
    if re.match(r'\s*(\{\s*"|<[!?]|<html|<table)', text, re.IGNORECASE):
        raise InputError(f"{label} holds JSON, XML or HTML, not a table. Save it as CSV.")
    # Excel's hint. The line is emptied, not removed, to keep the line numbers.
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = _find_delimiter(text, budget)
    # Spaces may be there to align the columns. Any other delimiter, like the end of a line, closes a cell.
    lines = text.count("\n") or text.count("\r")
    cells = lines + (0 if delimiter == " " else text.count(delimiter))
    budget.check_bytes(_BYTES_PER_CELL * cells + BYTES_PER_ROW * lines, f"{cells:,} cells in {lines:,} lines")
    return _build_grid(_records(text, delimiter, budget), delimiter, notes, budget)


def _lines(text: str, budget: Budget) -> Iterator[str]:
    # Unlike StringIO, this holds no second copy of a large file at four bytes a character.
    for number, match in enumerate(re.finditer(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n", text), 1):
        line = match[0]
        if len(line) > _LONG_LINE:
            cells = max(map(line.count, _DELIMITERS)) + 1
            budget.check_bytes(_BYTES_PER_LOOSE_CELL * cells, f"its {cells:,} cells", f"line {number}")
        yield line


def _trimmed(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return (line.strip() + "\n" for line in lines) if delimiter == " " else lines


def _records(text: str, delimiter: str, budget: Budget) -> Iterator[Record]:
    reader = csv.reader(_trimmed(_lines(text, budget), delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and sum(cell.count(delimiter) for cell in cells if "\n" in cell) > len(cells):
                raise csv.Error("a quoted cell runs over the rows below")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{budget.label}, line {line}: {error}. Is a quotation mark left open?") from None


def _sample(text: str, budget: Budget) -> list[str]:
    """The first lines that are not blank or comments. Of long lines a few will do, once they outnumber the others."""
    lines, long_lines = [], 0
    for line in islice(_lines(text, budget), (budget.options.header_row or 1) - 1, None):
        is_comment = line[0] == "#" and not is_marked_header(re.split(r"[\t;|,]", line[:20])[0])
        if line.strip() and not is_comment and not is_geo_line(line[:20].lstrip('"')):
            lines.append(line)
            long_lines += len(line) > _LONG_LINE
        if len(lines) == _SAMPLE_LINES or long_lines > max(len(lines) * 3 / 4, 3):
            break
    return lines


def _find_delimiter(text: str, budget: Budget) -> str:
    """The delimiter that cuts most of the first lines into the same number of cells."""
    lines = _sample(text, budget)
    regular = {delimiter: _regular_lines(lines, delimiter) for delimiter in _DELIMITERS}
    # A title may hold spaces or commas by chance, which must not outweigh a tab or semicolon in every other line.
    best = max(regular, key=lambda delimiter: len(regular[delimiter]) * _TRUST.get(delimiter, 1))
    if not regular[best]:
        return ","
    # A lineage holds semicolons or bars in every row, but not in the header.
    is_in_words = best in ";|" and _LINEAGE.search(lines[-1]) is not None
    return "," if is_in_words and regular[best] < regular[","] else best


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


def _regular_lines(lines: list[str], delimiter: str) -> set[int]:
    """The lines that a delimiter cuts into the most usual number of cells."""
    if not any(delimiter in line for line in lines):
        return set()
    sample = _trimmed(lines, delimiter)
    try:
        widths = [len(cells) for cells in csv.reader(sample, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return set()
    split = [width for width in widths if width > 1]
    if 2 * len(split) < len(widths) or not split:
        return set()
    usual = Counter(split).most_common(1)[0][0]
    return {number for number, width in enumerate(widths) if width == usual}


def _build_grid(records: Iterator[Record], delimiter: str, notes: tuple[str, ...], budget: Budget) -> Grid:
    """The grid below any title."""
    label = budget.label
    descriptions: list[list[str]] = []
    records = _without_geo_lines((record for record in records if any(map(str.strip, record[1]))), descriptions)
    first_line = first_judged(budget.options)
    records = dropwhile(lambda record: record[0] < first_line, records)
    top, filled = _top(records, budget)
    start = find_header([cells for _, cells in top], [line for line, _ in top], budget)
    # The tables of a mothur file differ in width, which is no sign of a title.
    start = next((row for row, (_, cells) in enumerate(top) if is_mothur_header(cells)), start)
    below: Iterator[Record] = chain(top[start + 1 :], records)
    if filled[start] > 1:
        below = _without_comments(below)
    records = chain([top[start]], below)
    if is_mothur_header(top[start][1]):
        records = _of_one_cutoff(records, budget.options.sheet, label)
    else:
        records = of_one_table(records, title_in(top[start - 1][1]) if start else "", budget)
    number, cells = next(records)
    if start:
        notes += (title_note(label, f"line {number}"),)
    _uncomment(cells, delimiter)
    first = _FirstLine(number, len(cells), reach(cells), label, delimiter)
    width = count_filled(cells)
    budget.check_limits(1, width, f"line {number}")
    budget = budget.holding(_BYTES_PER_LOOSE_CELL * sum(len(cells) for _, cells in top))
    grid, places, lengths = _pack(chain([(number, cells)], records), first, width, budget)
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
        budget.check_bytes(_BYTES_PER_LOOSE_CELL * total, f"the first {total:,} cells", f"line {line}")
    if not top and not budget.options.header_row:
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
                error = first.mismatch(line, length)
                if len(cells) > longest and line < TOP_ROWS and all(is_word(cell.strip()) for cell in cells[1:]):
                    raise NeedsOption(f"{error} If it holds the names, add --header-row {line}.", {"header_row": line})
                raise error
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
        budget.check_memory(height, width, _BYTES_PER_CELL, f"line {batch_places[-1]}")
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


def _without_geo_lines(records: Iterable[Record], descriptions: list[list[str]]) -> Iterator[Record]:
    """The other records. GEO's lines are added to ``descriptions``."""
    for record in records:
        if is_geo_line(record[1][0]):
            descriptions.append([cell.strip() for cell in record[1]])
        else:
            yield record


def _without_comments(records: Iterable[Record]) -> Iterator[Record]:
    """Below a header of several cells, a lone text that begins with # is a comment."""
    for line, cells in records:
        first = cells[0].strip()
        # In a full row, "#N/A" or "#12" is a cell.
        is_text = first.startswith("#") and (len(cells) == 1 or " " in first)
        if not is_text or any(map(str.strip, cells[1:])):
            yield line, cells


def _of_one_cutoff(records: Iterable[Record], wanted: str | None, label: str) -> Iterator[Record]:
    """A header and the rows of one label of a mothur file, which holds a table for each cutoff of distance."""
    header: Record | None = None
    found: list[str] = []
    for line, cells in records:
        if is_mothur_header(cells):
            header = (line, cells)
            continue
        cutoff = cells[0].strip()
        is_first = cutoff not in found
        if is_first:
            found.append(cutoff)
        if cutoff != (wanted or found[0]):
            continue
        if is_first and header is not None:
            # One header may serve all the tables, and is then as long as the widest.
            stated = int(cells[2]) if len(cells) > 2 and cells[2].strip().isdigit() else len(header[1])
            yield header[0], header[1][: max(3 + stated, len(cells))]
        yield line, cells
    if wanted not in found and (wanted or len(found) > 1):
        choices = ", ".join(found[:8])
        raise InputError(f"{label} is a mothur file with tables at the cutoffs {choices}. Choose one with --sheet.")
    if not found and header is not None:
        yield header

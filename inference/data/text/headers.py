"""Tell a table's header from its rows, and from the titles, comments and descriptions above it."""

import re
from collections.abc import Sequence

import numpy as np

from inference.data.cells import is_word, parse_column, parse_number
from inference.data.identifiers import names_rows
from inference.data.text.corner import MOST_FACTS, corner_of, indent
from inference.errors import InputError
from inference.memory.budget import Budget
from inference.options import Options

_GEO = re.compile(r"!(series|sample|platform)_", re.IGNORECASE)
# These headers begin as a comment does.
_MARKED_HEADER = re.compile(r"# ?(sample|otu|feature)[ _]?id|#classification|#clade_name|#perc", re.IGNORECASE)

# The rows from which the layout is judged.
TOP_ROWS = 200


def is_geo_line(first_cell: str) -> bool:
    return _GEO.match(first_cell.strip()) is not None


def is_marked_header(first_cell: str) -> bool:
    return _MARKED_HEADER.fullmatch(first_cell.strip()) is not None


def is_mothur_header(cells: Sequence[str]) -> bool:
    first = [cell.strip().lower() for cell in cells[:3]]
    return len(first) == 3 and first[:2] == ["label", "group"] and first[2].startswith("num")


def count_filled(row: Sequence[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def reach(row: Sequence[str]) -> int:
    """The length of a row without the empty cells at its end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length


def first_judged(options: Options) -> int:
    """The first line that may belong to the table. What stands far above --header-row does not."""
    return (options.header_row or 0) - MOST_FACTS


def find_header(top: Sequence[Sequence[str]], places: Sequence[int], budget: Budget) -> int:
    """Which of the first rows begins the table. ``places`` are their numbers in the file."""
    wanted = budget.options.header_row
    if wanted is None:
        return _count_title_rows(top, [count_filled(row) for row in top])
    if wanted not in places:
        raise InputError(
            f"{budget.label} has no names at --header-row {wanted}. Count the lines from 1, with the empty ones."
        )
    header = places.index(wanted)
    # The facts about the samples stand above the header of a table that has an empty corner.
    start = header
    while budget.options.transpose and start and indent(top[start - 1]) == indent(top[header - 1]):
        start -= 1
    corner = corner_of(top[start:])
    return start if corner and start + corner.row == header else header


def _count_title_rows(top: Sequence[Sequence[str]], filled: Sequence[int]) -> int:
    """How many of the first rows are titles or comments. `filled` counts each row's cells that are not empty."""
    width = max(float(np.median(filled)), filled[-1])

    def is_title(row: int) -> bool:
        if not any(is_word(cell.strip()) for cell in top[row]):
            return False
        first = top[row][0].strip()
        # MetaPhlAn has a short line about the sample above its header.
        if is_marked_header(first) and filled[row] >= filled[row + 1]:
            return False
        words_below = all(is_word(cell) for cell in map(str.strip, top[row + 1]) if cell)
        above_header = words_below and filled[row + 1] > filled[row]
        if first.startswith("#") and (words_below or top[row + 1][0].strip().startswith("#")):
            return True
        if filled[row] == 1 and first and width > 1:
            # A lone name above rows of two cells is R's header, which has no name for the row names.
            return width > 2 or words_below or len(top[row]) > 1
        return filled[row] < width / 2 or (above_header and filled[row] < width and first != "")

    return next((row for row in range(len(top) - 1) if not is_title(row)), len(top) - 1)


def title_note(label: str, place: str) -> str:
    return f"{label}: the text above {place} was skipped as a title."


def has_header(cells: np.ndarray, label: str) -> bool:
    """Whether the first row of a grid names its columns."""
    first = cells[0].tolist()
    if len(cells) == 1:
        return any(map(is_word, first))
    body = cells[1:TOP_ROWS]
    numeric = [j for j in range(len(first)) if not any(map(is_word, body[:3, j].tolist()))]
    if not numeric or any(is_word(first[j]) for j in numeric):
        return True
    # "case" or "patient" may also be a label, which then comes again.
    worded = set(range(len(first))).difference(numeric)
    if any(names_rows(first[j]) and first[j] not in body[:, j] for j in worded):
        return True
    # pandas and R leave the corner above the rows' names empty.
    if first[0] == "" and np.all(body[:, 0] != "") and "" not in first[1:]:
        if 0 not in numeric or np.all(parse_column(body[:, 0], ".")[0] % 1 == 0):
            return True
        numeric = numeric[1:]
    return _numbers_are_names([first[j] for j in numeric], body[:, numeric], label)


def _numbers_are_names(first: list[str], body: np.ndarray, label: str) -> bool:
    """Whether a row of numbers above other numbers holds names, such as ages or wavelengths, rather than data."""
    top = np.array([_either_number(cell) for cell in first])
    below = np.array([[_either_number(cell) for cell in row] for row in body.tolist()])
    if np.isnan(top).any() or len(set(top)) < len(top):
        return False
    is_whole = all(cell.isdigit() for cell in first)
    has_fractions = np.any(np.nan_to_num(below) % 1 != 0, axis=0)
    if is_whole and has_fractions.all():
        return True
    counts_columns = len(top) >= 4 and top[0] in (0, 1) and np.all(np.diff(top) == 1)
    if counts_columns:
        return True

    known = np.where(np.isnan(below), top, below)
    spread = np.ptp(known, axis=0)
    is_far = (top > known.max(axis=0) + spread) | (top < known.min(axis=0) - spread)
    stands_apart = is_far.all() and len(below) > 10
    rises = len(top) > 1 and np.all(np.diff(top) > 0)
    rises_alone = rises and not np.all(np.diff(below, axis=1) > 0, axis=1).any()
    if stands_apart or rises_alone:
        raise InputError(f"{label}: the first row holds numbers, which may be names. Give --header or --no-header.")
    return False


def _either_number(cell: str) -> float:
    return next((number for mark in ".," if (number := parse_number(cell, mark)) is not None), np.nan)

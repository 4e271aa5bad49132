"""Tables with an empty corner: facts about the columns stand above the numbers, and about the rows to their left."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from inference.data.cells import TEXT, is_mostly_words, is_word
from inference.data.identifiers import names_rows

# So many rows may stand above the header.
MOST_FACTS = 100


class Corner(NamedTuple):
    """The cell at which the labels of the rows above meet the headings of the columns to the left."""

    row: int
    column: int


def indent(row: Sequence[str]) -> int:
    """How many empty cells a row begins with."""
    return next((place for place, cell in enumerate(row) if cell.strip()), len(row))


def corner_of(top: Sequence[Sequence[str]]) -> Corner | None:
    """``top`` are the first rows of a table."""
    column = indent(top[0])
    # One empty cell is the usual corner above the rows' names.
    if column < 2:
        return None
    row = next((row for row, cells in enumerate(top) if indent(cells) != column), len(top))
    if row + 1 >= len(top) or column - indent(top[row]) < 2:
        return None
    headings = [cell.strip() for cell in top[row][indent(top[row]) : column + 1]]
    label, *names = (cell.strip() for cell in top[0][column:])
    below = np.array([cells[column].strip() for cells in top[row + 1 :] if len(cells) > column], TEXT)
    has_labels = names_rows(label) or is_mostly_words(below) or not np.any(below != "")
    # A lone row above a row of numbers is a header that lacks some names.
    is_header = row > 1 or not any(cell.strip() and not is_word(cell.strip()) for cell in top[row][column + 1 :])
    is_corner = has_labels and is_header and any(names) and all(map(is_word, headings))
    return Corner(row, column) if is_corner else None


def shared_label(cell: str) -> tuple[str, str]:
    """The corner's own cell labels its row and then its column, as "Group  HMDB" does."""
    parts = re.split(r"\s{2,}|\n" if re.search(r"\s{2,}|\n", cell) else " ", cell, maxsplit=1)
    return parts[0], parts[-1].strip()

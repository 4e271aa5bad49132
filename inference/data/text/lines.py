"""The lines of a file that its format marks as no part of the table: GEO's descriptions, comments, other cutoffs."""

import re
from collections.abc import Iterable, Iterator, Sequence

from inference.errors import InputError

# The number of a line, and its cells.
Record = tuple[int, list[str]]

_GEO = re.compile(r"!(series|sample|platform)_", re.IGNORECASE)
# These headers begin as a comment does.
_MARKED_HEADER = re.compile(r"# ?(sample|otu|feature)[ _]?id|#classification|#clade_name|#perc", re.IGNORECASE)


def is_geo_line(first_cell: str) -> bool:
    return _GEO.match(first_cell.strip()) is not None


def is_marked_header(first_cell: str) -> bool:
    return _MARKED_HEADER.fullmatch(first_cell.strip()) is not None


def is_mothur_header(cells: Sequence[str]) -> bool:
    first = [cell.strip().lower() for cell in cells[:3]]
    return len(first) == 3 and first[:2] == ["label", "group"] and first[2].startswith("num")


def without_geo_lines(records: Iterable[Record], descriptions: list[list[str]]) -> Iterator[Record]:
    """The other records. GEO's lines are added to ``descriptions``."""
    for record in records:
        if is_geo_line(record[1][0]):
            descriptions.append([cell.strip() for cell in record[1]])
        else:
            yield record


def without_comments(records: Iterable[Record]) -> Iterator[Record]:
    """Below a header of several cells, a lone text that begins with # is a comment."""
    for line, cells in records:
        first = cells[0].strip()
        # In a full row, "#N/A" or "#12" is a cell.
        is_text = first.startswith("#") and (len(cells) == 1 or " " in first)
        if not is_text or any(map(str.strip, cells[1:])):
            yield line, cells


def of_one_cutoff(records: Iterable[Record], wanted: str | None, label: str) -> Iterator[Record]:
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

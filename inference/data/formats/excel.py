"""From an Excel workbook to the grid of one of its sheets.

The filled cells are read straight from the sheet's XML. openpyxl pads each row up to its last formatted cell, keeps a
record of every formatted row, and shows a formula or its value but never both. Here an empty cell costs no memory
wherever it lies, and one pass is enough.
"""

import io
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from string import digits
from typing import IO
from xml.parsers import expat

import numpy as np
from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.stylesheet import Stylesheet
from openpyxl.utils import column_index_from_string, get_column_letter
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.xml.constants import (
    ARC_CONTENT_TYPES,
    ARC_STYLE,
    ARC_WORKBOOK,
    ARC_WORKBOOK_RELS,
    SHARED_STRINGS,
    SHEET_MAIN_NS,
)
from openpyxl.xml.functions import fromstring

from inference.data.cells import TEXT
from inference.data.formats.choose_table import choose
from inference.data.text.grid import Grid
from inference.data.text.headers import TOP_ROWS, find_header, first_judged, is_geo_line, reach, title_note
from inference.errors import InputError, listing
from inference.memory.budget import Budget

_ROW, _CELL, _VALUE, _FORMULA, _TEXT, _PHONETIC = (
    f"{SHEET_MAIN_NS} {tag}" for tag in ("row", "c", "v", "f", "t", "rPh")
)
_PIECE = 1 << 18

# A row, a column, and a value: a number if the sheet holds one, None for a formula never computed, and otherwise text.
Cell = tuple[int, int, float | str | None]


@dataclass(frozen=True)
class SharedParts:
    """What a workbook's cells refer to."""

    strings: Sequence[str]
    date_styles: Collection[int]
    duration_styles: Collection[int]
    epoch: datetime


def filled_cells(xml: IO[bytes], shared: SharedParts) -> Iterator[list[Cell]]:
    """The cells of each piece of the XML in turn, so that the caller can stop at any point."""
    collector = _Collector(shared)
    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler = collector.start
    parser.EndElementHandler = collector.end
    parser.CharacterDataHandler = collector.characters
    while True:
        piece = xml.read(_PIECE)
        parser.Parse(piece, not piece)
        yield collector.cells
        collector.cells = []
        if not piece:
            return


class _Collector:
    """Follows the parser through the rows and cells. Both may leave out their number, and then follow the last."""

    def __init__(self, shared: SharedParts) -> None:
        self.shared = shared
        self.cells: list[Cell] = []
        self.row = 0
        self.column = 0
        self.attributes: dict[str, str] = {}
        self.texts: list[str] = []
        self.has_formula = False
        self.in_value = False
        self.in_phonetic = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == _CELL:
            reference = attributes.get("r")
            self.column = column_index_from_string(reference.rstrip(digits)) if reference else self.column + 1
            self.attributes = attributes
            self.texts = []
            self.has_formula = False
        elif tag == _VALUE:
            self.in_value = self.attributes.get("t") != "inlineStr"
        elif tag == _TEXT:
            self.in_value = self.attributes.get("t") == "inlineStr" and not self.in_phonetic
        elif tag == _ROW:
            self.row = int(float(attributes.get("r", self.row + 1)))
            self.column = 0
        elif tag == _FORMULA:
            self.has_formula = True
        elif tag == _PHONETIC:
            self.in_phonetic = True

    def characters(self, text: str) -> None:
        if self.in_value:
            self.texts.append(text)

    def end(self, tag: str) -> None:
        self.in_value = False
        if tag == _CELL:
            value = self._value("".join(self.texts).strip())
            if value != "":
                self.cells.append((self.row, self.column, value))
        elif tag == _PHONETIC:
            self.in_phonetic = False

    def _value(self, text: str) -> float | str | None:
        kind = self.attributes.get("t", "n")
        if not text:
            # A computed empty text is saved with the type "str"; a formula never computed, with none.
            return None if self.has_formula and kind == "n" else ""
        if kind == "n":
            return self._number(text)
        if kind == "s":
            return self.shared.strings[int(text)].strip()
        if kind == "b":
            return str(bool(int(text)))
        return str(from_ISO8601(text)) if kind == "d" else text

    def _number(self, text: str) -> float | str:
        number = int(text) if text.lstrip("-").isdigit() else float(text)
        style = int(self.attributes.get("s") or 0)
        if style not in self.shared.date_styles:
            return number
        try:
            return str(from_excel(number, self.shared.epoch, timedelta=style in self.shared.duration_styles))
        except (OverflowError, ValueError):
            return "#VALUE!"


# Bytes of memory for each byte of XML: in a part that is held as a tree, in the shared texts, and in a sheet.
_TREE_GROWTH = 30
_STRINGS_GROWTH = 8
_SHEET_GROWTH = 3
# A filled cell's value and position; any cell's place in the grid, and its text there.
_BYTES_PER_FILLED_CELL = 80
_BYTES_PER_GRID_CELL = 48
_EXPLANATION = re.compile(
    r"[\W\d_]*(read[ _-]?me( first)?|notes?|about|info(rmation)?|legend|key|code ?book|(data[ _])?dictionary"
    r"|description|instructions?|contents|cover|documentation|licen[sc]e)\W*",
    re.IGNORECASE,
)


def read_workbook(raw: bytes, wanted: str | None, budget: Budget) -> Grid:
    book = _Book(raw, budget)
    candidates = book.filled_sheets() if wanted is None else list(book.parts)
    aside = [] if wanted or len(candidates) == 1 else list(filter(book.only_explains, candidates))
    tables = [title for title in candidates if title not in aside] or candidates
    title = choose(tables, wanted, budget.label, "sheet")
    rows, columns, values = book.cells(title)
    if not values:
        raise InputError(f"{budget.label}: the sheet {title!r} is empty.")
    budget = book.budget.holding(_BYTES_PER_FILLED_CELL * len(values))
    grid = _grid(rows, columns, values, budget, f"sheet {title!r}")
    note = f"{budget.label}: the sheet {title!r} was read, and {listing(aside, 3)} set aside. --sheet reads another."
    return replace(grid, notes=(note, *grid.notes)) if aside else grid


class _Book:
    """A workbook with its shared parts read, and its sheets untouched."""

    def __init__(self, raw: bytes, budget: Budget) -> None:
        reader = ExcelReader(io.BytesIO(raw), read_only=True, keep_links=False)
        self.archive = reader.archive
        self.budget = budget
        for part in (ARC_CONTENT_TYPES, ARC_WORKBOOK, ARC_WORKBOOK_RELS, ARC_STYLE):
            if part in reader.valid_files:
                self._reserve(part, _TREE_GROWTH)
        reader.read_manifest()
        if strings := reader.package.find(SHARED_STRINGS):
            self._reserve(strings.PartName[1:], _STRINGS_GROWTH)
        reader.read_strings()
        reader.read_workbook()
        has_styles = ARC_STYLE in reader.valid_files
        styles = Stylesheet.from_tree(fromstring(self.archive.read(ARC_STYLE))) if has_styles else Stylesheet()
        self.shared = SharedParts(reader.shared_strings, styles.date_formats, styles.timedelta_formats, reader.wb.epoch)
        sheets = reader.parser.find_sheets()
        self.parts = {sheet.name: link.target for sheet, link in sheets if "chartsheet" not in link.Type}

    def filled_sheets(self) -> list[str]:
        """The sheets that hold anything, be it only formulas without values. A lone sheet needs no look."""
        return [title for title in self.parts if len(self.parts) == 1 or any(self._pieces(title))]

    def only_explains(self, title: str) -> bool:
        """Whether a sheet is named like a "Read me", or is one column of text."""
        if _EXPLANATION.fullmatch(title):
            return True
        cells = (cell for piece in self._pieces(title) for cell in piece)
        _, first_column, first_value = next(cells)
        is_text = isinstance(first_value, str)
        return is_text and all(column == first_column and isinstance(value, str) for _, column, value in cells)

    def cells(self, title: str) -> tuple[np.ndarray, np.ndarray, list[float | str]]:
        """The row, column and value of each filled cell."""
        size = self.archive.getinfo(self.parts[title]).file_size
        self.budget.check_bytes(_SHEET_GROWTH * size, f"its {size:,} unpacked bytes", f"sheet {title!r}")
        rows, columns = array("i"), array("i")
        values: list[float | str] = []
        for piece in filter(None, self._pieces(title)):
            for row, column, value in piece:
                if value is None:
                    raise InputError(
                        f"{self.budget.label}, cell {get_column_letter(column)}{row}: the formula has no saved value. "
                        "Open the file in a spreadsheet and save it again."
                    )
                rows.append(row)
                columns.append(column)
                values.append(value)
            needed = (_BYTES_PER_FILLED_CELL + _BYTES_PER_GRID_CELL) * len(values)
            self.budget.check_bytes(needed, f"the first {len(values):,} cells", f"sheet {title!r}, row {rows[-1]}")
        return np.asarray(rows), np.asarray(columns), values

    def _pieces(self, title: str) -> Iterator[list[Cell]]:
        with self.archive.open(self.parts[title]) as xml:
            for piece in filled_cells(xml, self.shared):
                # Any amount of the XML may be one long text.
                size = xml.tell()
                self.budget.check_bytes(_SHEET_GROWTH * size, f"its first {size:,} bytes", f"sheet {title!r}")
                yield piece

    def _reserve(self, part: str, growth: int) -> None:
        size = self.archive.getinfo(part).file_size
        self.budget = self.budget.taking(growth * size, f"its {size:,} unpacked bytes", f"part {part!r}")


def _grid(rows: np.ndarray, columns: np.ndarray, values: list[float | str], budget: Budget, place: str) -> Grid:
    """The grid of the rows and columns in use. Column A is always there, since a title is told by it."""
    places = np.unique(rows)
    numbers = np.union1d([1], columns)
    # A shared text is stored once in the file, and again for each of its cells in the grid.
    budget = budget.holding(sum(len(value) for value in values if isinstance(value, str)))
    budget.check_table(len(places), len(numbers), _BYTES_PER_GRID_CELL, place)
    typed = np.full((len(places), len(numbers)), "", object)
    typed[np.searchsorted(places, rows), np.searchsorted(numbers, columns)] = np.array(values, object)
    cells = typed.astype(TEXT)
    is_geo = np.array(list(map(is_geo_line, cells[:, 0].tolist())))
    descriptions = tuple(cells[is_geo].tolist())
    if descriptions:
        cells, typed, places = cells[~is_geo], typed[~is_geo], places[~is_geo]
    skipped = int(np.searchsorted(places, first_judged(budget.options)))
    judged = slice(skipped, skipped + TOP_ROWS)
    top = [row[: reach(row)] for row in cells[judged].tolist()]
    start = skipped + find_header(top, places[judged].tolist(), budget)
    notes = (title_note(budget.label, f"row {places[start]}"),) if start else ()
    if cells[start, 0].startswith("# "):
        cells[start, 0] = typed[start, 0] = cells[start, 0][2:]
    return Grid(budget.label, cells[start:], places[start:], numbers, "row", notes, None, typed[start:], descriptions)

"""The filled cells of one worksheet, straight from its XML.

openpyxl pads each row up to its last formatted cell, keeps a record of every formatted row, and shows a formula or its
value but never both. Here an empty cell costs no memory wherever it lies, and one pass is enough.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from string import digits
from typing import IO
from xml.parsers import expat

from openpyxl.utils import column_index_from_string
from openpyxl.utils.datetime import from_excel, from_ISO8601
from openpyxl.xml.constants import SHEET_MAIN_NS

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

"""Count a table's rows while it is unpacked, so that the limits on its size stop the unpacking."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.formats import npy
from inference.data.formats.detect import package_format_of
from inference.data.identifiers import may_identify
from inference.data.named_columns import match_column_names
from inference.data.table import LabelledTable
from inference.data.text.delimited import read_text
from inference.data.text.encoding import marked_encoding
from inference.data.text.exports import recognised
from inference.data.text.grid import to_table
from inference.data.text.large_files import head_of
from inference.errors import InputError
from inference.memory.budget import Budget, PastLimit
from inference.options import Options

# A line of only these bytes is no row. Nor is a comment, or one of GEO's descriptions.
_FILLERS = b"\t;|, \0"
# In outline, a text has only ends of lines, marks of comments, quotation marks and x.
_MARKS = dict(zip(b'\r\n#!"', b'\n\n##"'))
_OUTLINE = bytes(_MARKS.get(byte, ord("x")) for byte in range(256))


class _Shape(NamedTuple):
    """What the first lines of a text say of its table."""

    width: int
    spare: int | None
    """How many of its columns may be no variables; None if its first lines do not show that."""
    budget: Budget


class RowCounter:
    """Takes a file's pieces in order. Rows count from the second, so no title or header is among them."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._first: bytes | None = None
        self._shape: _Shape | None = None
        self._is_judged = not budget.has_limits
        self._rows = 0
        self._quotes = 0

    def add(self, piece: bytes) -> None:
        if self._first is None:
            self._first = piece
            self._quotes = piece.count(b'"')
            return
        if not self._is_judged:
            self._shape = _judge(self._first, self._budget)
            self._is_judged = True
            self._first = b""
        if shape := self._shape:
            self._rows += self._outline(piece).count(b"\nx")
            shape.budget.check_limits(self._rows, shape.width, spare=shape.spare)

    def _outline(self, piece: bytes) -> bytes:
        """Without the quotation marks, and the ends of lines between them."""
        outline = piece.translate(_OUTLINE, _FILLERS)
        if b'"' not in outline and self._quotes % 2 == 0:
            return outline
        marks = np.frombuffer(outline, np.uint8)
        is_quote = marks == ord('"')
        is_quoted = np.logical_xor.accumulate(is_quote) ^ bool(self._quotes % 2)
        self._quotes += int(np.count_nonzero(is_quote))
        is_inner_end = is_quoted & (marks == ord("\n"))
        return marks[~(is_quote | is_inner_end)].tobytes()


def _judge(start: bytes, budget: Budget) -> _Shape | None:
    """Refuse a table that its first bytes show to pass a limit, or give the shape of one in text.

    Any other fault may come of cutting the file short, and is left to the reader of the whole.
    """
    try:
        if start.startswith(npy.MARK):
            npy.check_header(start, budget)
            return None
        return None if package_format_of(start) or budget.options.sheet else _shape_of_text(start, budget)
    except PastLimit:
        raise
    except (ValueError, LookupError):
        return None


def _shape_of_text(start: bytes, budget: Budget) -> _Shape:
    options = budget.options
    if encoding := marked_encoding(start, options.encoding) or options.encoding:
        start = start.decode(encoding, "ignore").encode()
        options = options.model_copy(update={"encoding": None})
    grid = read_text(head_of(re.sub(rb"\r\n?", b"\n", start)), replace(budget, options=options)).filled()
    width = grid.cells.shape[1]
    with suppress(InputError):
        table = recognised(to_table(grid, options))
        if not table.was_turned:
            return _Shape(width, _count_spare(table, options), budget)
        budget = budget.transposed()
    return _Shape(width, None, budget)


def _count_spare(table: LabelledTable, options: Options) -> int:
    """The columns that may turn out to be no variables, beyond the number of --drop options."""
    spelled = match_column_names(options, table.columns)
    roles = [spelled.id, spelled.group, spelled.subject, spelled.offset, *spelled.time, *spelled.adjust]
    named = {name for name in (*roles, *spelled.drop) if isinstance(name, str)}
    aside = {table.names[0], table.key, *table.background, *named}

    def is_spare(name: str) -> bool:
        numbers, is_text = table.parse(name)
        return bool(name in aside or may_identify(name) or is_text.any() or np.isnan(numbers).all())

    return max(sum(map(is_spare, table.names)) - len(options.drop), 0)

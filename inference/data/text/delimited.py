"""From the bytes of a delimited text file to a grid of cells."""

import codecs
import csv
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator

from inference.data.text.grid import Grid
from inference.data.text.lines import Record, is_geo_line, is_marked_header
from inference.data.text.records import BYTES_PER_CELL, BYTES_PER_LOOSE_CELL, build_grid
from inference.errors import InputError
from inference.memory.budget import BYTES_PER_ROW, Budget
from inference.memory.limits import BYTES_PER_TEXT_BYTE

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# In order of preference: commas and spaces also occur inside numbers and names.
_DELIMITERS = "\t;|, "
_TRUST = {" ": 0.5, ",": 0.75}
_LINEAGE = re.compile(r"[a-z_)\d][;|] ?[a-z]", re.IGNORECASE)
# A line longer than this has its cells counted before they are made.
_LONG_LINE = 100_000
_SAMPLE_LINES = 60


def marked_encoding(raw: bytes, encoding: str | None) -> str | None:
    """The encoding that a byte-order mark shows, or that the zero bytes do if the user named none."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:4096]
    if not marked and not encoding and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def decode(raw: bytes, label: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    marked = marked_encoding(raw, encoding)
    notes: tuple[str, ...] = ()
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding} is not known. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeError as error:
        if marked or encoding:
            raise InputError(f"{label} is not valid {marked or encoding}: {error}.") from None
        text = raw.decode("cp1252", errors="replace")
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if ("\ufffd" in text or _is_mostly_utf8(raw)) and "\0" not in text:
            raise InputError(
                f"{label}, line {line}: the text is not UTF-8. Mend the line, or name the --encoding."
            ) from None
        notes = (
            f"{label}: line {line} is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.",
        )
    if "\0" in text:
        raise InputError(f"{label} is not a table: it holds binary data. Save it as CSV, Excel, Parquet, .npy or .mat.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    return 2 * text.count("\ufffd") < foreign


def read_text(raw: bytes, budget: Budget) -> Grid:
    label = budget.label
    # The budget holds the bytes themselves already.
    budget.check_bytes((BYTES_PER_TEXT_BYTE - 1) * len(raw), f"{len(raw):,} bytes of text")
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
    budget.check_bytes(BYTES_PER_CELL * cells + BYTES_PER_ROW * lines, f"{cells:,} cells in {lines:,} lines")
    return build_grid(_records(text, delimiter, budget), delimiter, notes, budget)


def _lines(text: str, budget: Budget) -> Iterator[str]:
    # Unlike StringIO, this holds no second copy of a large file at four bytes a character.
    for number, match in enumerate(re.finditer(r"[^\r\n]+(?:\r\n?|\n)?|\r\n?|\n", text), 1):
        line = match[0]
        if len(line) > _LONG_LINE:
            cells = max(map(line.count, _DELIMITERS)) + 1
            budget.check_bytes(BYTES_PER_LOOSE_CELL * cells, f"its {cells:,} cells", f"line {number}")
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
    for line in _lines(text, budget):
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

    def regular_lines(delimiter: str) -> set[int]:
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

    regular = {delimiter: regular_lines(delimiter) for delimiter in _DELIMITERS}
    # A title may hold spaces or commas by chance, which must not outweigh a tab or semicolon in every other line.
    best = max(regular, key=lambda delimiter: len(regular[delimiter]) * _TRUST.get(delimiter, 1))
    if not regular[best]:
        return ","
    # A lineage holds semicolons or bars in every row, but not in the header.
    is_in_words = best in ";|" and _LINEAGE.search(lines[-1]) is not None
    return "," if is_in_words and regular[best] < regular[","] else best

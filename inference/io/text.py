"""From the bytes of a delimited text file to a grid of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from inference.errors import InputError
from inference.io.grid import Grid, build_grid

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


def decode(raw: bytes, label: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:4096]
    if not marked and not encoding and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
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
        foreign = re.findall("[^\0-\x7f]", raw.decode(errors="replace"))
        mostly_utf8 = 2 * foreign.count("\ufffd") < len(foreign)
        if ("\ufffd" in text or mostly_utf8) and "\0" not in text:
            raise InputError(
                f"{label}, line {line}: the text is not UTF-8. Mend the line, or name the --encoding."
            ) from None
        notes = (
            f"{label}: line {line} is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.",
        )
    if "\0" in text:
        raise InputError(f"{label} is not a table: it holds binary data. Save it as CSV, Excel, Parquet, .npy or .mat.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def read_text(raw: bytes, label: str, encoding: str | None) -> Grid:
    text, notes = decode(raw, label, encoding)
    if text.lstrip()[:1] in ("{", "<") and re.match(r'\s*(\{\s*"|<[!?]|<html|<table)', text, re.IGNORECASE):
        raise InputError(f"{label} holds JSON, XML or HTML, not a table. Save it as CSV.")
    # Excel's hint. The line is emptied, not removed, to keep the line numbers.
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text):
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = _find_delimiter(text)
    return build_grid(_records(text, delimiter, label), label, unit="line", delimiter=delimiter, notes=notes)


def _lines(text: str, delimiter: str) -> Iterator[str]:
    # Unlike StringIO, this holds no second copy of a large file at four bytes a character.
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+", text))
    return (line.strip() + "\n" for line in lines) if delimiter == " " else lines


def _records(text: str, delimiter: str, label: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_lines(text, delimiter), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and sum(cell.count(delimiter) for cell in cells if "\n" in cell) > len(cells):
                raise csv.Error("a quoted cell runs over the rows below")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{label}, line {line}: {error}. Is a quotation mark left open?") from None


def _find_delimiter(text: str) -> str:
    """The delimiter that cuts most of the first lines into the same number of cells."""
    lines = list(islice((line for line in _lines(text, ",") if line.strip() and line[0] != "#"), 60))

    def regularity(delimiter: str) -> float:
        sample = io.StringIO("".join(_lines("".join(lines), delimiter)), newline="")
        try:
            widths = [len(cells) for cells in csv.reader(sample, delimiter=delimiter, skipinitialspace=True)]
        except csv.Error:
            return 0
        split = [width for width in widths if width > 1]
        if 2 * len(split) < len(widths) or not split:
            return 0
        # A title may hold spaces or commas by chance, which must not outweigh a tab or semicolon in every other line.
        return Counter(split).most_common(1)[0][1] * (0.5 if delimiter == " " else 0.75 if delimiter == "," else 1)

    best = max(_DELIMITERS, key=regularity)
    return best if regularity(best) else ","

"""What the text of a cell means: a number in either decimal convention, a missing value, or a date."""

import re
import unicodedata
from contextlib import suppress

import numpy as np

from inference.errors import InputError

TEXT = np.dtypes.StringDType()

_MISSING = {"", ".", "?", "-", "--", "–", "—", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "<na>", "\\n"}
_MISSING |= {"#n/a", "#na", "#nv", "#null!", "nat"}
_TRUTH = {"true": 1.0, "false": 0.0}
_GAPS = " '’\u00a0\u202f\u2009"
_DATE = re.compile(
    r"(\d{4}[-/.]\d\d?([-/.]\d\d?)?|\d\d?[-/.]\d\d?[-/.]\d\d(\d\d)?|\d\d?[- ][a-z]{3,9}[- ]\d{2,4}"
    r"|[a-z]{3,9}\.? \d\d?, \d{4})([ T]\d\d?:\d\d.*)?|\d\d?:\d\d(:\d\d)?",
    re.IGNORECASE,
)
# One number among signs, brackets, a currency or a unit. "#12", "S12" and "12a" are labels.
_MARKED_NUMBER = re.compile(
    r"[^\w#]{0,4}?((usd|eur|gbp|chf|jpy|cny|inr|cad|aud|us|r(?=\$)|kr|ca|about|approx)\W{1,4}?)?"
    rf"(?P<number>[.,]?\d([\d.,{_GAPS}]*\d)?(e[+-]?\d+)?)"
    r"(?P<unit> [^\W\d]{1,6}|[^\W\d]{2,6})?(?(unit)(/\w{1,4})?)\W{0,4}",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"[+-]?[\d.,]+ ?(%|[^\W\d]+(/\w+)?)")
# A column with more different values than this holds measurements rather than categories.
_FEW_LEVELS = 10
_MOST_JUDGED = 1000


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{thousands}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"[+-]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", "," + _GAPS), ",": str.maketrans(",", ".", "." + _GAPS)}


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def appearance(label: str) -> str:
    """What two labels share if they look alike: accents may be composed or not, and spaces of any kind."""
    return " ".join(unicodedata.normalize("NFC", label).split())


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    """Whether a cell holds something other than a number or a missing value."""
    return parse_number(cell, ".") is None and parse_number(cell, ",") is None


def is_mostly_words(cells: np.ndarray) -> bool:
    """Whether more cells hold words than numbers, in either decimal convention.

    So does a column that gives a unit in every cell: beside columns of bare numbers, it describes their rows.
    """
    numbers, is_text = parse_column(cells, ".")
    others = cells[is_text]
    if np.isnan(numbers).all() and len(others) and all(_WITH_UNIT.fullmatch(str(cell)) for cell in others.tolist()):
        return True
    numbers[is_text], is_still_text = parse_column(others, ",")
    return words_outnumber(others[is_still_text], numbers)


def words_outnumber(words: np.ndarray, numbers: np.ndarray) -> bool:
    """Whether a column is one of text. Its ``numbers`` are NaN at its ``words`` and its gaps.

    Measurements such as (0.4) or 12% count as numbers, so that their column is never set aside.
    """
    numbers = numbers[~np.isnan(numbers)]
    if len(words) <= len(numbers):
        return False
    step = len(words) // _MOST_JUDGED + 1
    judged = [str(cell) for cell in words[::step].tolist()]
    marked = list(filter(is_marked_number, judged))
    measured = len(marked) + len(numbers) / step
    levels = len(set(marked)) + len(np.unique(numbers))
    # A few values that come again and again, such as <5 and >20, are categories.
    return len(judged) - len(marked) > measured or levels <= min(_FEW_LEVELS, measured / 2)


def is_marked_number(cell: str) -> bool:
    match = _MARKED_NUMBER.fullmatch(unicodedata.normalize("NFKC", cell))
    if match is None or is_word(match["number"]):
        return False
    # "5 min" and "2nd" name rows as often as they measure.
    return not (match["unit"] and match["number"].isdigit())


def parse_number(cell: str, decimal: str) -> float | None:
    """The number in a cell, NaN if it is missing, or None if it is text."""
    cell = cell.lower().replace("−", "-")
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return np.nan if cell in _MISSING else _TRUTH.get(cell)


def written(cells: np.ndarray) -> np.ndarray:
    """The cells that hold text. In an array of objects, the others are numbers that their source stored as such."""
    return cells[_is_written(cells)].astype(TEXT) if cells.dtype == object else cells


def parse_column(cells: np.ndarray, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """The numbers in a column, and a mask of the cells that are neither numbers nor missing."""
    if cells.dtype != object:
        return _parse_texts(cells.tolist(), decimal)
    is_written = _is_written(cells)
    numbers = np.empty(len(cells))
    words = np.zeros(len(cells), bool)
    numbers[~is_written] = cells[~is_written]
    numbers[is_written], words[is_written] = _parse_texts(cells[is_written].tolist(), decimal)
    return numbers, words


def _is_written(cells: np.ndarray) -> np.ndarray:
    return np.array([isinstance(cell, str) for cell in cells.flat], bool).reshape(cells.shape)


def _parse_texts(texts: list[str], decimal: str) -> tuple[np.ndarray, np.ndarray]:
    # Python's own conversion is many times faster, but it reads the label "1_2" as twelve.
    if decimal == "." and "_" not in "".join(texts):
        with suppress(ValueError):
            return np.fromiter(map(float, texts), float), np.zeros(len(texts), bool)
    parsed = {text: parse_number(text, decimal) for text in set(texts)}
    numbers = [parsed[text] for text in texts]
    return np.array(numbers, float), np.array([number is None for number in numbers], bool)


def detect_decimal(cells: np.ndarray, label: str, commas_usual: bool = False) -> str:
    """The decimal mark of a table, from the texts that are numbers under one convention only."""
    cells = written(cells)
    has_comma = _contains(cells, ",")
    if not has_comma.any() and not commas_usual:
        return "."
    votes, doubtful = {".": 0, ",": 0}, None
    for cell in map(str, cells[has_comma | _contains(cells, ".")].flat):
        marks = [mark for mark in votes if parse_number(cell, mark) is not None]
        if len(marks) == 1:
            votes[marks[0]] += 1
            if votes[marks[0]] > 1000:
                break
        elif marks and not is_missing(cell):
            doubtful = doubtful or cell
    if doubtful and not any(votes.values()):
        raise InputError(
            f"{label}: {doubtful!r} could be {parse_number(doubtful, '.'):g} or {parse_number(doubtful, ','):g}. "
            "Give the decimal mark with --decimal . or --decimal ,"
        )
    return max(votes, key=lambda mark: votes[mark])


def _contains(cells: np.ndarray, character: str) -> np.ndarray:
    return np.strings.find(cells, character) >= 0

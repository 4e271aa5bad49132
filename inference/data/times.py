"""Dates and times of day that are written as text, as numbers of seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_OF_DAY = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d\d(?:\d\d)?)([ T].*)?")
_NAMED_MONTH = re.compile(r"[a-z]{3}|[ap]m$", re.IGNORECASE)
# A year of two digits from this one on is in the twentieth century.
_PIVOT = 69


def readings(labels: Sequence[str]) -> list[np.ndarray]:
    """Each way to read a column of times: seconds from its first, and NaN where a cell is empty or unread.

    A date such as 05/04/2021 has the day or the month first. There are two readings only if both suit every cell and
    they disagree. Otherwise there is the one that suits the most cells.
    """
    codes = {label: code for code, label in enumerate(dict.fromkeys(labels))}
    places = [codes[label] for label in labels]
    has_two_orders = any(_YEAR_LAST.fullmatch(label) for label in codes)
    orders = (True, False) if has_two_orders else (True,)
    found = [_seconds([_year_first(label, day_first) for label in codes])[places] for day_first in orders]
    found.sort(key=lambda seconds: np.isnan(seconds).sum())
    best, other = found[0], found[-1]
    is_whole = np.isnan(other).sum() == sum(not label for label in labels)
    return found if is_whole and not np.array_equal(best, other, equal_nan=True) else [best]


def _year_first(label: str, day_first: bool) -> str:
    if _OF_DAY.fullmatch(label):
        return "2000-01-01 " + re.sub(r"^(\d:)", r"0\1", label)
    date = _YEAR_LAST.fullmatch(label)
    if date is None:
        return label
    first, mark, second, year, clock = date.groups("")
    # Nobody writes the month first with dots.
    day, month = (first, second) if day_first or mark == "." else (second, first)
    if len(year) == 2:
        year = ("19" if int(year) >= _PIVOT else "20") + year
    # A parser would take a month of 14 for the day.
    return f"{year}-{month:0>2}-{day:0>2}{clock}" if int(month) <= 12 else ""


def _seconds(labels: list[str]) -> np.ndarray:
    # The command line reads a table before it imports anything slow.
    import pandas as pd

    texts = pd.Series(labels, dtype=object)
    seconds = _since_1970(texts, "ISO8601")
    is_worded = np.array([bool(_NAMED_MONTH.search(label) and re.search(r"\d", label)) for label in labels])
    unread = np.isnan(seconds) & is_worded
    if unread.any():
        seconds[unread] = _since_1970(texts[unread], "mixed")
    return seconds - np.fmin.reduce(seconds)


def _since_1970(texts: pd.Series, form: str) -> np.ndarray:
    import pandas as pd

    moments = pd.to_datetime(texts, format=form, errors="coerce", utc=True)
    return np.array((moments - pd.Timestamp(0, tz="UTC")).dt.total_seconds(), float)

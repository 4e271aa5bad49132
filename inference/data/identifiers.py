"""Tell the columns that identify rows or people, and those of remarks, from those that measure."""

import re
from collections.abc import Collection

import numpy as np

from inference.data.cells import is_date, is_missing
from inference.data.table import LabelledTable

IDENTIFIER = re.compile(
    r"(?i:#?(sample|subject|patient|participant|respondent|record|case|row|obs|trial)?[ _.-]?(id|no|nr|number|name)?"
    r"|index|seqn|eid|uid|uuid|mrn|u?subjid|.*[ _.]id)|.*[a-z]I[Dd]"
)
PERSON = re.compile(
    r"(?i:(person|subject|subj|participant|patient|respondent|individual|animal|mouse|donor|user)"
    r"([ _.]?(id|no|nr|num|number|code|name))?|p?id|.*[ _.]id)|.*[a-z]I[Dd]"
)
# Spreadsheets and loggers write dates as serial numbers.
_DATE = re.compile(r"date|datum|timestamp|datetime", re.IGNORECASE)
_REMARKS = re.compile(r"(.*[ _.])?(notes?|comments?|remarks?|description|feedback|text)", re.IGNORECASE)
# A number with a unit or a bound, which is a measurement written badly.
_MEASURED = re.compile(r"[<>≤≥~$€£+−–-]?\s*[.,]?\d|\([.,]?\d[\d.,]*[^\d)]*\)\D*$")
# An identifier with more different labels than this share of its filled cells is one of rows, with a few slips.
NEARLY_ALL = 0.95


def names_rows(heading: str) -> bool:
    """Whether a heading is that of an identifier. "NO" and "number" also name things that are measured."""
    return IDENTIFIER.fullmatch(heading) is not None and heading.lower() not in ("", "no", "nr", "number")


def may_identify(heading: str) -> bool:
    """Whether a column of numbers under this heading may be set aside, depending on its values."""
    return any(pattern.fullmatch(heading) for pattern in (IDENTIFIER, PERSON, _DATE))


def set_aside_identifiers(
    table: LabelledTable, chosen: str | None, reserved: Collection[str] = ()
) -> tuple[LabelledTable, LabelledTable]:
    """Split a table into its other columns and its identifier and date columns, the first of which names the rows.

    `chosen` is the column that --id names, or "none" to search for nothing. `reserved` columns have another role.
    """
    searches = not table.is_declared
    if chosen == "none" and chosen not in table.columns:
        chosen, searches = None, False
    if chosen:
        table.require(chosen, "--id")
    found = [name for name in table.names if name not in reserved and _identifies(table, name)] if searches else []
    key = None if table.key in reserved else table.key
    aside = list(dict.fromkeys(filter(None, (chosen, key, *found))))
    identifiers = table.only([name for name in table.names if name in aside])
    if aside:
        table = table.indexed_by(aside[0]).without(*aside)
    return table, identifiers


def _identifies(table: LabelledTable, name: str) -> bool:
    first = name == next(iter(table.columns))
    if not (first or IDENTIFIER.fullmatch(name) or _DATE.fullmatch(name) or _opens_with_dates(table.columns[name])):
        return False
    numbers, text = table.parse(name)
    if text.any() and (table.is_text(name) or (names_rows(name) and text.all())):
        labels = [label for label in table.labels(name) if not is_missing(label)]
        if all(map(is_date, labels)):
            return True
        return (first or bool(IDENTIFIER.fullmatch(name))) and len(set(labels)) == len(table)
    if text.any() or not np.all(np.isfinite(numbers)):
        return False
    if _DATE.fullmatch(name) and numbers.min() > 10_000:
        return True
    # Some studies number their samples as 10317.000001.
    if np.any(numbers % 1) and not (first and "sample" in name.lower()):
        return False
    if names_rows(name):
        return len(np.unique(numbers)) == len(numbers)
    return first and len(table) >= 8 and bool(np.all(np.diff(numbers) == 1))


def _opens_with_dates(column: np.ndarray) -> bool:
    return column.dtype != float and any(is_date(str(cell)) for cell in column[:20].tolist())


def identifies_surely(table: LabelledTable, name: str) -> bool:
    """Among predictors, a column that counts 1, 2, 3 may well be a dose or a day."""
    if name == table.key:
        return True
    return _identifies(table, name) and (table.is_text(name) or bool(IDENTIFIER.fullmatch(name)))


def labels_that_repeat(table: LabelledTable, first: str) -> tuple[list[str], list[str]]:
    """The identifiers of people who have several rows, and those of rows that have a few gaps or repeats.

    ``first`` is the first column of the file, which may be an identifier under any name.
    """
    of_people, of_rows = [], []
    for name in table.names:
        names_people = name == table.key or PERSON.fullmatch(name) is not None
        if not (names_people or names_rows(name) or (name == first and table.is_text(name))):
            continue
        numbers, text = table.parse(name)
        if name != table.key and not text.any() and np.any(numbers[np.isfinite(numbers)] % 1):
            continue
        labels = [label for label in table.categories(name, complete=False) if label]
        distinct = len(set(labels))
        if max(NEARLY_ALL * len(labels), len(table) / 2) < distinct < len(table):
            of_rows.append(name)
        elif names_people and distinct < len(labels):
            of_people.append(name)
    return of_people, of_rows


def is_free_text(table: LabelledTable, name: str) -> bool:
    """Whether a column holds remarks, rather than answers on a scale or the labels of groups."""
    if name in table.ranks or (table.columns[name].dtype == float and not _REMARKS.fullmatch(name)):
        return False
    numbers, text = table.parse(name)
    if not table.is_text(name):
        return bool(_REMARKS.fullmatch(name) and np.isnan(numbers).all())
    texts = [str(cell) for cell in table.columns[name][text].tolist()]
    measured = sum(_MEASURED.match(cell) is not None for cell in texts)
    if measured + np.sum(~np.isnan(numbers)) > len(texts) - measured:
        return False
    distinct = set(texts)
    if _REMARKS.fullmatch(name) or len(distinct) > max(10, len(texts) / 2):
        return True
    is_sparse = len(texts) < min(len(table) / 2, 2 * len(distinct))
    return (is_sparse or len(distinct) > 10) and 2 * sum(" " in cell for cell in distinct) > len(distinct)

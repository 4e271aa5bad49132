"""Orders that a fit takes for granted: that of the rows in time, and that of a labelled column's codes."""

import re
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from inference.data import times
from inference.data.cells import is_date
from inference.data.feedback import Doubt, named, verb
from inference.data.table import LabelledTable
from inference.errors import as_arguments, listing

_TIME_NAME = re.compile(
    r"(.*[ _.])?(date|datum|datetime|timestamp|time|t|year|month|week|day|hour|minute|second|visit|wave|session|trial"
    r"|scan|frame|step)s?([ _.].*)?",
    re.IGNORECASE,
)
# A time that starts again, as an hour or a month does, falls now and then. In a reversed table it falls this often.
_MOSTLY = 0.8
_SCALE_WORD = re.compile(
    r"\d|\b(n(ever|one|ot|o)|rarely|seldom|sometimes|often|always|(dis)?agree|low(er)?|high(er)?|medium|middle|mild"
    r"|moderate(ly)?|severe|poor|fair|good|bad|very|slight(ly)?|little|some(what)?|much|less|more|small|large|worse"
    r"|better|daily|weekly|(dis)?satisfied|primary|secondary|first|second|young|old)\b",
    re.IGNORECASE,
)


def out_of_time_order(tables: Sequence[LabelledTable], series: np.ndarray) -> list[Doubt]:
    """Whether a column of times goes back from one row to the next of the same ``series``, a code for each row."""
    order = np.argsort(series, kind="stable")
    same = np.diff(series[order]) == 0
    reversal = "A lag takes each row to come after the one above it, so its effects may be reversed or wrong."
    for table in tables:
        for name in table.names:
            clocks, is_calendar = _clocks(table, name)
            if clocks and all(_goes_back(np.diff(clock[order])[same], is_calendar) for clock in clocks):
                remedy = {"time": name}
                text = f"The times in {name!r} do not rise from row to row. {reversal} Add {as_arguments(remedy)}."
                return [Doubt(text, remedy)]
    index = tables[0].index or ()
    if _holds_dates(index) and all(_goes_back(np.diff(own[order])[same], True) for own in times.readings(index)):
        text = f"The dates that name the rows do not rise. {reversal} Sort the rows, or give the dates to --time"
        return [Doubt(f"{text} as a named column.")]
    return []


def _clocks(table: LabelledTable, name: str) -> tuple[list[np.ndarray], bool]:
    """Each way to read a column as times, and whether those are dates. A column of anything else has none."""
    if not table.is_text(name):
        return ([table.parse(name)[0]] if _TIME_NAME.fullmatch(name) else []), False
    labels = table.categories(name, complete=False)
    if not _holds_dates(labels):
        return [], False
    are_times_of_day = all(re.fullmatch(r"[\d:]*", label) for label in labels)
    return times.readings(labels), not are_times_of_day


def _holds_dates(labels: Sequence[str]) -> bool:
    return any(labels) and all(is_date(label) for label in labels if label)


def _goes_back(steps: np.ndarray, is_calendar: bool) -> bool:
    falls, rises = np.sum(steps < 0), np.sum(steps > 0)
    return bool(falls and (is_calendar or falls >= _MOSTLY * (falls + rises)))


def unordered_labels(table: LabelledTable, declared: Collection[str]) -> list[Doubt]:
    """Whether a variable's numbers are only the codes of categories. The user has ``declared`` some to be ordinal.

    Labels count as ordered if several columns share them, as items do, or if they have the words of a scale.
    """
    scales = Counter(tuple(meanings.items()) for meanings in table.value_labels.values())
    found: dict[str, list[str]] = {}
    unordered = table.categorical.difference(declared, table.ranks)
    for name in table.names:
        if name not in unordered:
            continue
        labels = list(filter(None, dict.fromkeys(table.categories(name, complete=False))))
        meanings = table.value_labels.get(name, {})
        is_scale = scales[tuple(meanings.items())] > 1 or 2 * sum(map(_is_step, labels)) >= len(labels)
        if meanings and len(labels) > 2 and not is_scale:
            found[name] = labels
    if not found:
        return []
    first = next(iter(found))
    has_gaps = any(np.isnan(table.parse(name)[0]).any() for name in found)
    remedy = {"drop" if has_gaps else "adjust": named(found)}
    gaps = " (with its gaps filled, --adjust would take out its effect)" if has_gaps else ""
    text = (
        f"{verb(found, 'The column', 'Each of the columns')} {listing(found, 4)} is fitted in the order of its codes, "
        f"but its labels, such as {listing(found[first], 3)}, may have no order. That hides its edges and makes false "
        f"ones. If so, add {as_arguments(remedy)}{gaps}. If they are ordered, name the column in --ordinal."
    )
    return [Doubt(text, remedy)]


def _is_step(label: str) -> bool:
    return _SCALE_WORD.search(label) is not None

"""Who each row belongs to, and which row it follows in time."""

from typing import NamedTuple

import numpy as np

from inference.data import times
from inference.data.table import LabelledTable
from inference.dataset import Dataset
from inference.errors import InputError
from inference.options import Options

# Two rows are neighbours in time if they are at most this many usual steps apart.
LONGEST_STEP = 1.5


class TimeOrder(NamedTuple):
    """The rows in the order in which lags read them."""

    order: np.ndarray
    follows: np.ndarray  # whether each row, in that order, is one step after the row above it
    notes: list[str]


def read_people(table: LabelledTable, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each row's person, and the people's labels in the order in which they appear."""
    codes, labels = table.coded(name)
    if len(labels) == len(table):
        raise InputError(
            f"{table.label}: no value of {name!r} repeats, so nothing varies within a person. Use --id {name}."
        )
    return codes, labels


def combined_codes(size: int, columns: list[np.ndarray]) -> np.ndarray:
    """A code from 0 for each of ``size`` rows, which they share if they agree in all these ``columns`` of codes."""
    codes = np.zeros(size, int)
    for column in columns:
        codes = np.unique(codes * (column.max() + 1) + column, return_inverse=True)[1]
    return codes


def repeats_within(people: np.ndarray, groups: np.ndarray | None) -> np.ndarray:
    """For each group, how many of its rows are not their person's first there."""
    groups = np.zeros_like(people) if groups is None else groups
    visits = np.unique(np.column_stack([groups, people]), axis=0)
    return np.bincount(groups) - np.bincount(visits[:, 0])


def read_series(table: LabelledTable, used: np.ndarray, units: list[np.ndarray], options: Options) -> TimeOrder:
    """The series of the rows ``used`` of a table, which has just those. ``units`` are their groups and people."""
    if not options.time:
        order = np.lexsort((used, *units[::-1]))
        # A row with no values was left out. It is a gap if it stood between two rows that are now neighbours.
        lost_before = used - np.arange(len(used))
        return TimeOrder(order, _same_as_above([*units, lost_before], order), [])
    *periods, clock = [read_times(table, name, name == options.time[-1]) for name in options.time]
    has_time = np.isfinite(sum(periods, clock))
    if not has_time.any():
        raise InputError(f"{table.label}: no row has a value of {' and '.join(options.time)}.")
    keys = [*units, ~has_time, *periods]
    order = np.lexsort((clock, *keys[::-1]))
    in_run = _same_as_above(keys, order) & has_time[order]
    steps = np.diff(clock[order], prepend=np.nan)
    if (twice := np.flatnonzero(in_run & (steps == 0))).size:
        first, second = order[twice[0] - 1 : twice[0] + 1]
        remedy = "" if options.subject else " If the rows are of several people, add --subject COLUMN."
        raise InputError(
            f"{table.cell(second, options.time[-1])} repeats the time of {table.cell(first, options.time[-1])}"
            f"{' for the same person' if options.subject else ''}. If another column tells them apart, such as the "
            f"day or the beep, give --time for each, the slowest first.{remedy}"
        )

    follows = in_run & (steps <= LONGEST_STEP * _usual_step(steps[in_run]))
    notes = []
    if untimed := int((~has_time).sum()):
        notes.append(f"{untimed} of {len(order)} rows have no time, and take no part in a lag.")
    if gaps := int((in_run & ~follows).sum()):
        notes.append(f"{options.time[-1]!r} has {gaps} gaps of over {LONGEST_STEP} usual steps, which no lag crosses.")
    return TimeOrder(order, follows, notes)


def count_lagged_rows(dataset: Dataset, lag: int) -> str:
    """A note on how many rows have the earlier rows that the model needs, or an error if too few have."""
    assert dataset.follows is not None
    place = np.arange(dataset.n)
    continued = place - np.maximum.accumulate(np.where(dataset.follows, 0, place)) >= lag
    if min(continued[rows].sum() for rows in dataset.members) < 3:
        raise InputError(
            f"--lag {lag} needs rows that follow {lag} others with no gap, and fewer than three do"
            f"{'' if dataset.groups is None else ' in one of the groups'}. Check --time, or lower --lag."
        )
    return f"The network rests on the {continued.sum()} of {dataset.n} rows that follow {lag} more with no gap."


def _same_as_above(keys: list[np.ndarray], order: np.ndarray) -> np.ndarray:
    same = np.arange(len(order)) > 0
    for key in keys:
        same &= key[order] == np.roll(key[order], 1)
    return same


def _usual_step(steps: np.ndarray) -> float:
    """The shortest step if it is common, as on a grid with holes, and otherwise the median."""
    if not steps.size:
        return np.inf
    is_shortest = steps < 1.001 * steps.min()
    return float(steps.min() if is_shortest.mean() >= 0.1 else np.median(steps))


def read_times(table: LabelledTable, name: str, is_clock: bool) -> np.ndarray:
    """A column as numbers, with NaN where missing. Of a period, such as a day, only equality matters."""
    if not table.is_text(name):
        return table.numbers(name)
    labels = table.categories(name, complete=False)
    is_empty = np.array([not label for label in labels])
    if not is_clock:
        return np.where(is_empty, np.nan, np.unique(labels, return_inverse=True)[1])
    seconds, *others = times.readings(labels)
    if (unread := np.flatnonzero(np.isnan(seconds) & ~is_empty)).size:
        raise InputError(
            f"{table.cell(int(unread[0]), name)} holds {labels[unread[0]]!r}, which is no time, or none in the form "
            "of the others. Write times as numbers, or as 2024-03-31, 14:05 or 2024-03-31 14:05."
        )
    if others:
        first = int(np.argmin(is_empty))
        raise InputError(
            f"{table.cell(first, name)} holds {labels[first]!r}, and no date of the column tells whether the day or "
            "the month comes first. Write the dates as 2024-03-31."
        )
    return seconds

"""Lists of events, such as spikes, which have a row for each: how to know one, and how to count it in bins."""

import re
from dataclasses import replace

import numpy as np

from inference.data.prepare.long_tables import is_constant_within, repeating_codes
from inference.data.prepare.series import combined_codes, read_times
from inference.data.table import FILE, LabelledTable, by_name
from inference.errors import InputError, listing
from inference.memory.budget import Budget
from inference.options import Options

_TIME = re.compile(r"((spike|event)[ _.]?)?(time(stamp)?s?|t|onset)([ _.(\[]+(m?s|sec(onds)?)\W*)?", re.IGNORECASE)
_UNIT = re.compile(r"(spike[ _.]?)?(unit|neuron|cluster|cell|channel|electrode)s?([ _.]?id)?", re.IGNORECASE)
_MOST_COLUMNS = 6
_FEWEST_EVENTS = 30
_NEARLY_ALL = 0.9
# A count as it is made, as a float, and in the array of the fit.
_BYTES_PER_CELL = 24


def count_events(table: LabelledTable, options: Options) -> LabelledTable:
    """A row for each bin and a column for each unit. Each file, group and person has bins of its own.

    A bin starts at a multiple of the width, and holds its start but not its end.
    """
    time, unit, stated_width = options.events
    width = float(stated_width)
    for name in (time, unit):
        table.require(name, "--events")
    roles = (FILE if table.files else None, options.group, options.subject)
    keys = [name for name in dict.fromkeys(roles) if name in table.columns and name not in (time, unit)]
    series = combined_codes(len(table), [table.coded(name)[0] for name in keys if name])
    first_rows = np.unique(series, return_index=True)[1]
    column, names = _units(table, unit)

    bins = _bins(table, time, width)
    first = np.full(len(first_rows), np.inf)
    last = -first
    np.minimum.at(first, series, bins)
    np.maximum.at(last, series, bins)
    lengths = last - first + 1
    _check_size(table.label, lengths.sum(), len(names), options)
    lengths = lengths.astype(int)
    # What takes a series' bins to their rows.
    shifts = np.cumsum(lengths) - lengths - first
    counts = np.zeros((lengths.sum(), len(names)))
    np.add.at(counts, ((bins + shifts[series]).astype(int), column), 1)
    starts = (np.arange(len(counts)) - np.repeat(shifts, lengths)) * width

    others = [name for name in table.names if name not in (time, unit)]
    of_series = [name for name in others if is_constant_within(table, name, series)]
    of_unit = [name for name in others if name not in of_series and is_constant_within(table, name, column)]
    kept = table.only(of_series).take(np.repeat(first_rows, lengths))
    binned = replace(
        kept,
        columns=by_name([time, *of_series, *names], [starts, *kept.columns.values(), *counts.T], table.label),
        places=np.arange(1, len(counts) + 1),
        unit="bin",
        index=None,
        key=None,
        background=frozenset([time, *of_series]),
        annotations={name: dict(zip(np.array(names)[column].tolist(), table.labels(name))) for name in of_unit},
        is_declared=True,
    )
    binned = binned.noting(
        f"its {len(table):,} events of {len(names):,} units were counted in {len(counts):,} bins of {width:g}, "
        f"from {starts.min():g} to {starts.max() + width:g}."
    )
    lost = [name for name in others if name not in (*of_series, *of_unit)]
    return binned.noting(f"the events' {listing(lost, 3)} were not used.") if lost else binned


def _units(table: LabelledTable, name: str) -> tuple[np.ndarray, list[str]]:
    """Each event's unit, and the units' labels in order, with 2 before 10."""
    codes, labels = table.coded(name)
    order = sorted(range(len(labels)), key=lambda code: (len(labels[code]), labels[code]))
    return np.argsort(order)[codes], [labels[code] for code in order]


def _bins(table: LabelledTable, name: str, width: float) -> np.ndarray:
    times = read_times(table, name, is_clock=True)
    if np.isnan(times).any():
        raise InputError(f"{table.cell(int(np.isnan(times).argmax()), name)}: an event needs a time. Remove the row.")
    # In floating point, 0.3 / 0.1 is just under 3.
    ratios = times / width
    return np.floor(ratios + 4 * np.spacing(np.abs(ratios)))


def _check_size(label: str, bins: float, units: int, options: Options) -> None:
    wide = options.model_copy(update={"transpose": False, "events": ()})
    rows = int(np.fmin(bins, np.iinfo(np.int64).max / 2))
    try:
        Budget.of(label, wide, fitted=True).check_table(rows, units, _BYTES_PER_CELL, "counted in bins")
    except InputError as error:
        raise InputError(f"{error} A larger WIDTH in --events gives fewer rows; it is in the times' units.") from None


def event_form(table: LabelledTable) -> str | None:
    """The argument of --events that suits a table, if it seems to be a list of events."""
    if len(table.names) > _MOST_COLUMNS or len(table) < _FEWEST_EVENTS:
        return None
    time = next(filter(_TIME.fullmatch, table.names), None)
    unit = next(filter(_UNIT.fullmatch, table.names), None)
    codes = repeating_codes(table, unit) if time and unit else None
    if time is None or codes is None:
        return None
    times = table.parse(time)[0]
    steps = np.diff(times)
    rises = steps[steps > 0]
    # Events are listed in order, overall or for each unit, and come at uneven steps, as scans and visits do not.
    if not np.isfinite(times).all() or len(rises) < _NEARLY_ALL * len(steps) or rises.std() < rises.mean() / 2:
        return None
    # A round width at which a unit has about one event in a bin.
    usual_gap = np.ptp(times) * (codes.max() + 1) / len(table)
    power = 10 ** np.floor(np.log10(usual_gap))
    width = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= usual_gap)
    return f"{time},{unit},{width:g}"

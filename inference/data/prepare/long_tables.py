"""Long tables, which have a row for each sample and variable: how to know one, and how to widen it."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np

from inference.data.cells import TEXT
from inference.data.identifiers import PERSON, names_rows
from inference.data.prepare.series import combined_codes
from inference.data.table import LabelledTable, by_name
from inference.errors import InputError, listing
from inference.memory.budget import Budget
from inference.options import Options

_VARIABLE = re.compile(
    r"(item|var(iable)?|name|key|question|measure|feature|taxon|clade|otu|asv|species|gene|analyte|assay|roi|region"
    r"|neuron)([ _.]?(id|name))?",
    re.IGNORECASE,
)
_VALUE = re.compile(r"value|response|resp|answer|score|count|abundance|reads|expression|intensity|npx", re.IGNORECASE)
_MOST_COLUMNS = 24
_FEWEST_ROWS = 12
# A long table has at least this share of the combinations of a sample and a variable, unless its names give it away.
_LEAST_FILLED = 0.7


def widen(table: LabelledTable, options: Options) -> LabelledTable:
    """A row for each sample. Other columns are kept if they describe the sample, or else the variable."""
    *keys, variable, value = options.long
    for name in options.long:
        table.require(name, "--long")
    sample = combined_codes(len(table), [table.coded(name)[0] for name in keys])
    first_rows = np.unique(sample, return_index=True)[1]
    column, names = table.coded(variable)
    _refuse_repeats(table, sample * len(names) + column, options)
    upright = options.model_copy(update={"transpose": False})
    Budget.of(table.label, upright).check_memory(len(first_rows), len(names), 24, "widened")

    numbers, is_text = table.parse(value)
    keeps_text = is_text.any() or bool(options.levels) or value in table.value_labels
    given = np.array(table.labels(value), TEXT) if keeps_text else numbers
    # Tables of counts usually list only what was found.
    has_parts = options.counts or options.compositional or options.transform == "clr"
    omits_zeros = has_parts and not keeps_text and not np.any(numbers == 0)
    absent_number = 0.0 if omits_zeros else np.nan
    values = np.full((len(first_rows), len(names)), "" if keeps_text else absent_number, given.dtype)
    values[sample, column] = given

    others = [name for name in table.names if name not in options.long]
    of_sample = [name for name in others if is_constant_within(table, name, sample)]
    of_variable = [name for name in others if name not in of_sample and is_constant_within(table, name, column)]
    kept = table.without(variable, value, *set(others).difference(of_sample)).take(first_rows)
    wide = replace(
        kept,
        columns=by_name([*kept.names, *names], [*kept.columns.values(), *values.T], table.label),
        index=None,
        key=keys[0],
        background=frozenset([*keys[1:], *of_sample]),
        annotations={name: dict(zip(np.array(names)[column].tolist(), table.labels(name))) for name in of_variable},
        is_declared=True,
    )
    wide = wide.noting(f"its {len(table):,} rows were widened to {len(wide):,} samples of {len(names):,} variables.")
    if absent := values.size - len(table):
        wide = wide.noting(f"{absent:,} cells had no row, and are {'zero' if omits_zeros else 'missing'}.")
    lost = [name for name in others if name not in (*of_sample, *of_variable)]
    return wide.noting(f"{listing(lost, 3)} vary within a sample, and were not used.") if lost else wide


def _refuse_repeats(table: LabelledTable, cells: np.ndarray, options: Options) -> None:
    order = np.argsort(cells, kind="stable")
    if (twice := np.flatnonzero(np.diff(cells[order]) == 0)).size:
        first, second = table.places[order[twice[0] : twice[0] + 2]]
        *keys, variable, value = options.long
        raise InputError(
            f"{table.label}, {table.unit} {second} has the same {listing(options.long[:-1])} as {table.unit} {first}. "
            f"If a column tells them apart, add it: --long {','.join([*keys, 'COLUMN', variable, value])}."
        )


def is_constant_within(table: LabelledTable, name: str, groups: np.ndarray) -> bool:
    return len(set(zip(groups.tolist(), table.labels(name)))) == groups.max() + 1


def long_form(table: LabelledTable) -> str | None:
    """The argument of --long that suits a table, if it seems to be a long one."""
    if not 3 <= len(table.names) <= _MOST_COLUMNS or len(table) < _FEWEST_ROWS or table.is_declared:
        return None
    codes = {name: found for name in table.names if (found := repeating_codes(table, name)) is not None}
    # Of a variable's name and its code, the name makes the better label.
    pairs = sorted(combinations(codes, 2), key=lambda pair: not any(map(_VARIABLE.fullmatch, pair)))
    for pair in pairs:
        key, variable = sorted(pair, key=lambda name: (bool(_VARIABLE.fullmatch(name)), not _names_samples(name)))
        samples = codes[key].max() + 1
        variables = codes[variable].max() + 1
        cells = codes[key] * variables + codes[variable]
        # In a long table, each row is another cell.
        if samples * variables < len(table) or len(np.unique(cells)) < len(table):
            continue
        others = [name for name in table.names if name not in pair and not names_rows(name)]
        varying = [name for name in others if not any(is_constant_within(table, name, codes[own]) for own in pair)]
        is_named = _VARIABLE.fullmatch(variable) is not None
        values = list(filter(_VALUE.fullmatch, varying)) if is_named and len(varying) > 1 else varying
        if len(values) == 1 and (is_named or len(table) >= _LEAST_FILLED * samples * variables):
            return ",".join([key, variable, values[0]])
    return None


def _names_samples(name: str) -> bool:
    return names_rows(name) or PERSON.fullmatch(name) is not None


def repeating_codes(table: LabelledTable, name: str) -> np.ndarray | None:
    """A column of labels or whole numbers as indices, if its values come at least twice on average."""
    numbers, is_text = table.parse(name)
    if not is_text.any() and np.any(np.floor(numbers) != numbers):
        return None
    levels, codes = np.unique(table.labels(name) if is_text.any() else numbers, return_inverse=True)
    return codes if 2 <= len(levels) <= len(table) / 2 else None

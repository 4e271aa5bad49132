"""Match two tables of the same samples."""

import numpy as np

from inference.data.identifiers import identifies_surely
from inference.data.table import LabelledTable, repeated
from inference.errors import InputError, listing

# The names of a table's rows.
_Names = tuple[str, ...]


def match_samples(table: LabelledTable, data: LabelledTable, identifiers: LabelledTable) -> LabelledTable:
    """Put the rows of `table` in the data's order: by identifier where both have one, and otherwise as they stand."""
    shared = [name for name in identifiers.names if name in table.columns]
    keys = [name for name in shared if not repeated(identifiers.labels(name))]
    own = [name for name in table.names if name not in shared and identifies_surely(table, name)]
    own.sort(key=lambda name: name != table.key)
    wanted, found = data.index, table.index
    if keys:
        wanted, found = tuple(identifiers.labels(keys[0])), tuple(table.labels(keys[0]))
    elif own:
        found = tuple(table.labels(own[0]))
    table = table.without(*shared, *own)
    if wanted is None or found is None or wanted == found or (not keys and _one_only_counts(wanted, found)):
        return _by_position(table, data, wanted, found)
    return _by_identifier(table, data, wanted, found)


def _by_position(
    table: LabelledTable, data: LabelledTable, wanted: _Names | None, found: _Names | None
) -> LabelledTable:
    if len(table) != len(data):
        raise InputError(
            f"{table.label} has {len(table)} rows and {data.label} has {len(data)}. "
            "Give both the same rows, or a column of identifiers with the same name."
        )
    if wanted == found:
        return table
    if table.named and data.named and _is_shuffled(wanted or ()) != _is_shuffled(found or ()):
        raise InputError(
            f"One of {data.label} and {table.label} has row numbers out of order, so their rows could be "
            "paired by number or by position. Sort its index for the first, or reset it for the second."
        )
    return table.noting(f"rows were paired with those of {data.label} in order, for lack of shared identifiers.")


def _by_identifier(table: LabelledTable, data: LabelledTable, wanted: _Names, found: _Names) -> LabelledTable:
    for label, names in ((table.label, found), (data.label, wanted)):
        if twice := repeated(names):
            raise InputError(f"{label}: rows cannot be matched, since the identifiers {listing(twice)} are repeated.")
    row_of = {name: row for row, name in enumerate(found)}
    if absent := [name for name in wanted if name not in row_of]:
        raise InputError(f"{table.label} has no row for the samples {listing(absent)} of {data.label}.")
    if len(found) > len(wanted):
        table = table.noting(f"{len(found) - len(wanted)} rows are of samples that the data lacks, and were not used.")
    return table.take(np.array([row_of[name] for name in wanted]))


def _one_only_counts(first: _Names, second: _Names) -> bool:
    """Whether one table's row names are mere row numbers, which say nothing about the other's names."""

    def counts(names: _Names) -> bool:
        return any(names == tuple(map(str, range(start, start + len(names)))) for start in (0, 1))

    if counts(first) and counts(second):
        return len(first) == len(second)
    return (counts(first) and not second[0].isdigit()) or (counts(second) and not first[0].isdigit())


def _is_shuffled(names: _Names) -> bool:
    """Whether these are pandas' row numbers after a sort or a shuffle."""
    numbers = tuple(map(str, range(len(names))))
    return names != numbers and set(names) == set(numbers)

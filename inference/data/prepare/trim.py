"""Cut an export down to its measurements: --columns and --drop-row. Both speak of the file's own rows and columns."""

from collections.abc import Collection, Sequence

import numpy as np

from inference.data.identifiers import may_identify
from inference.data.named_columns import matching
from inference.data.table import LabelledTable, spelled
from inference.errors import InputError, listing, suggestion
from inference.options import Options


def samples_of(table: LabelledTable) -> list[str]:
    """The headings that the rows had as columns of the file, if that was turned."""
    if not table.was_turned:
        return []
    first = table.key or table.names[0]
    return table.labels(first) if table.key or (not table.index and table.is_text(first)) else list(table.index or ())


def shows_variables_in_rows(table: LabelledTable) -> bool:
    """Whether the user sees the variables as rows. A binary format of matrices shows no sides."""
    return table.was_turned and table.unit != "sample"


def row_names(table: LabelledTable) -> list[str]:
    """What each row begins with. A number in a measured column is no name."""
    if table.index:
        return list(table.index)
    first = table.key or table.names[0]
    if table.key or may_identify(first):
        return table.labels(first)
    is_text = table.parse(first)[1]
    return np.where(is_text, table.labels(first), "").tolist() if is_text.any() else [""] * len(table)


def without_rows(table: LabelledTable, patterns: Sequence[str]) -> LabelledTable:
    """Each pattern is a row's name, or COLUMN=VALUE. The rows of a table that was turned are its variables."""
    if not patterns:
        return table
    is_turned = shows_variables_in_rows(table)
    own = [name for name in table.names if name != table.key]
    names = own if is_turned else row_names(table)
    variables: list[str] = []
    is_dropped = np.zeros(len(table), bool)
    for pattern in patterns:
        heading, equals, value = (part.strip() for part in pattern.partition("="))
        heading = spelled(heading, [*table.annotations, *table.columns]) if equals and pattern not in names else ""
        if heading in table.annotations:
            texts = table.annotations[heading]
            found = _found(value, texts.values(), pattern, table)
            variables += [name for name, text in texts.items() if text in found]
        elif heading in table.columns:
            labels = table.labels(heading)
            is_dropped |= np.isin(labels, list(_found(value, labels, pattern, table)))
        elif is_turned:
            variables += sorted(_found(pattern, names, pattern, table))
        else:
            is_dropped |= np.isin(names, list(_found(pattern, names, pattern, table)))
    if is_dropped.all() or set(own) <= set(variables):
        raise InputError(f"--drop-row {listing(patterns)} leaves no row of {table.label}. Narrow it.")
    if variables:
        table = table.without(*variables).noting(f"--drop-row left out {listing(dict.fromkeys(variables), 6)}.")
    if is_dropped.any():
        places = listing(table.places[is_dropped], 6).replace("'", "")
        table = table.take(np.flatnonzero(~is_dropped)).noting(f"--drop-row left out {table.unit} {places}.")
    return table


def _found(wanted: str, labels: Collection[str], pattern: str, table: LabelledTable) -> set[str]:
    choices = dict.fromkeys(filter(None, labels))
    if found := matching(wanted, choices):
        return set(found)
    raise InputError(
        f"{table.label} has no row for --drop-row {pattern!r}, which takes a row's name or COLUMN=VALUE. "
        f"{suggestion(wanted, list(choices)[:1000])}"
    )


def choose_columns(table: LabelledTable, options: Options) -> tuple[LabelledTable, set[str]]:
    """The table with the samples that --columns matches, if it was turned, and the variables that it leaves out."""
    if not options.columns:
        return table, set()
    samples = samples_of(table) if shows_variables_in_rows(table) else []
    chosen_samples: set[str] = set()
    chosen: set[str] = set()
    for pattern in options.columns:
        if found := matching(pattern, samples):
            chosen_samples.update(found)
        elif found := matching(pattern, table.columns):
            chosen.update(found)
        else:
            hint = suggestion(pattern, samples or table.names)
            raise InputError(f"No column of {table.label} matches --columns {pattern!r}. {hint}")
    if chosen_samples:
        rows = np.flatnonzero([sample in chosen_samples for sample in samples])
        table = table.take(rows).noting(f"--columns chose {len(rows):,} of {len(samples):,} columns as the samples.")
    if not chosen:
        return table, set()
    table = table.noting(f"--columns chose {len(chosen):,} of {len(table.names):,} columns.")
    return table, table.columns.keys() - chosen

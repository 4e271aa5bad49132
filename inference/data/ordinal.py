"""Which columns are ordinal, and their levels as numbers."""

from dataclasses import replace

import numpy as np

from inference.data.table import LabelledTable
from inference.data.words import refuse_words
from inference.errors import InputError

MAX_LEVELS = 50
_FEW_LEVELS = 10


def code_ordinal(table: LabelledTable, chosen: tuple[str, ...]) -> tuple[LabelledTable, list[str], list[str]]:
    """The table with its ordinal columns as numbers, their names, and a note for each that was text.

    `chosen` holds names, or only "all", or only "auto" for the columns with few whole values.
    """
    keyword = chosen[0] if chosen in (("all",), ("auto",)) and chosen[0] not in table.columns else None
    coded, notes = {}, []
    for name in table.names if keyword else chosen:
        table.require(name, "--ordinal")
        if name in table.ranks:
            numbers = table.ranks[name]
        elif table.is_text(name) and len(words := sorted(set(labels := table.categories(name, False)) - {""})) == 2:
            # With two levels, the order only sets the sign of the column's edges.
            numbers = np.array([words.index(label) if label else np.nan for label in labels], float)
            notes.append(f"In column {name!r}, {words[1]!r} counts as higher than {words[0]!r}.")
        else:
            if table.is_text(name):
                refuse_words(table, [other for other in table.names if keyword or other in chosen], is_ordinal=True)
            numbers = table.numbers(name)
        levels = np.unique(numbers[~np.isnan(numbers)])
        if keyword == "auto" and (len(levels) > _FEW_LEVELS or np.any(levels % 1)):
            continue
        if len(levels) > MAX_LEVELS:
            raise InputError(
                f"{table.label}: column {name!r} has {len(levels)} levels, and --ordinal takes at most {MAX_LEVELS}. "
                "Treat it as continuous; --ordinal auto picks the columns with few levels."
            )
        coded[name] = numbers
    if keyword and not coded:
        raise InputError(f"--ordinal auto found no column of {table.label} with at most {_FEW_LEVELS} whole values.")
    return replace(table, columns=table.columns | coded), list(coded), notes

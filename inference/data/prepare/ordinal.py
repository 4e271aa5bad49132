"""Which columns are ordinal, their levels as numbers, and the refusal of any other column of words."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from inference.data.feedback import named
from inference.data.table import MOST_UNREAD, LabelledTable
from inference.errors import InputError, NeedsOption, as_arguments, listing

_MOST_LEVELS = 11
_MOST_NAMED = 3
# --ordinal auto takes the columns with at most so many levels.
_FEW_LEVELS = 10


def refuse_words(table: LabelledTable, names: Sequence[str], is_ordinal: bool) -> None:
    """``is_ordinal`` says that the user takes these columns for ordinal items."""
    worded = [name for name in names if table.is_text(name)]
    answers = {name: set(table.categories(name, complete=False)) - {""} for name in worded}
    if is_ordinal:
        worded = [name for name in worded if name not in table.ranks and len(answers[name]) != 2]
    if not worded:
        return
    first, *others = worded
    example = str(table.columns[first][table.parse(first)[1].argmax()])[:60]
    also = f" So {'do' if len(others) > 1 else 'does'} {listing(others, MOST_UNREAD)}." if others else ""
    found = f"{table.label}: column {first!r} holds text, such as {example!r}.{also}"
    if not is_ordinal and all(name in table.ranks for name in worded):
        raise NeedsOption(f"{found} The levels have an order, so add --ordinal auto.", {"ordinal": "auto"})

    alike = [name for name in worded if 2 * len(answers[name] & answers[first]) > len(answers[name])]
    levels = sorted(set().union(*(answers[name] for name in alike)))
    if (is_ordinal or len(alike) > 1) and len(levels) <= _MOST_LEVELS:
        listed = ", ".join(repr(level[:30]) for level in levels)
        raise NeedsOption(f"{found} Code its levels as numbers, or put {listed} in rising order with --levels A,B,C.")
    remedy = {"drop": named(worded) if len(worded) <= _MOST_NAMED else "text"}
    advice = f"Leave {'them' if others else 'it'} out with {as_arguments(remedy)}"
    raise NeedsOption(
        f"{found} {advice}, unless --group, --adjust or --levels suits better.{table.other_faults()}", remedy
    )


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
        elif table.is_text(name):
            labels = table.categories(name, complete=False)
            words = sorted(set(labels) - {""})
            if len(words) != 2:
                refuse_words(table, [other for other in table.names if keyword or other in chosen], is_ordinal=True)
            # With two levels, the order only sets the sign of the column's edges.
            numbers = np.array([words.index(label) if label else np.nan for label in labels], float)
            notes.append(f"In column {name!r}, {words[1]!r} counts as higher than {words[0]!r}.")
        else:
            numbers = table.numbers(name)
        levels = np.unique(numbers[~np.isnan(numbers)])
        if keyword == "auto" and (len(levels) > _FEW_LEVELS or np.any(levels % 1)):
            continue
        coded[name] = numbers
    if keyword and not coded:
        raise InputError(f"--ordinal auto found no column of {table.label} with at most {_FEW_LEVELS} whole values.")
    return replace(table, columns=table.columns | coded), list(coded), notes

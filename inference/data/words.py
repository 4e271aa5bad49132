"""The refusal of columns of words among the variables, with the one option that suits them."""

from collections.abc import Sequence

from inference.data.doubts.doubt import named
from inference.data.table import LabelledTable
from inference.errors import NeedsOption, as_arguments, listing

_MOST_LEVELS = 11
_MOST_NAMED = 3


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
    also = f" So {'do' if len(others) > 1 else 'does'} {listing(others, _MOST_NAMED)}." if others else ""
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
    raise NeedsOption(f"{found} {advice}, unless --group, --adjust or --levels suits better.", remedy)

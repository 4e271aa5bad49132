"""Choose among the tables of one text file. Each after the first has an empty line and a title above its header."""

from collections.abc import Iterable, Iterator, Sequence

from inference.data.cells import is_word
from inference.data.refusals import refuse_sheet
from inference.data.table import made_distinct, spelled
from inference.data.text.headers import count_filled
from inference.errors import InputError
from inference.memory.budget import Budget

# The number of a line, and its cells.
Record = tuple[int, list[str]]
_MOST_TITLE_LINES = 5
_MOST_NAMED = 8


def title_in(cells: Sequence[str]) -> str:
    """The text of a line that has one filled cell, unless that is a number."""
    text = " ".join("".join(cells).split())
    return text if count_filled(cells) == 1 and is_word(text) else ""


def of_one_table(records: Iterable[Record], first_title: str, budget: Budget) -> Iterator[Record]:
    """The header and rows of the table that --sheet names, or of the only one. The records begin with a header."""
    wanted = budget.options.sheet
    titles: list[str] = []
    shapes: list[list[int]] = []
    is_chosen = was_found = False
    for title, record in _with_titles(records, first_title or "table 1"):
        if title:
            titles.append(made_distinct([*titles, title])[-1] if title in titles else title)
            shapes.append([-1, count_filled(record[1])])
            is_chosen = not was_found and (wanted is None or spelled(wanted, titles[-1:]) == titles[-1])
            was_found |= is_chosen
        shapes[-1][0] += 1
        if is_chosen:
            yield record
    if len(titles) == 1:
        refuse_sheet(budget)
    elif wanted is None or not was_found:
        named = zip(titles[:_MOST_NAMED], shapes)
        tables = ", ".join(f"{title!r} ({rows:,} rows of {columns:,} columns)" for title, (rows, columns) in named)
        raise InputError(f"{budget.label} holds {len(titles)} tables: {tables}. Choose one by its title with --sheet.")


def _with_titles(records: Iterable[Record], title: str) -> Iterator[tuple[str, Record]]:
    """Each record, with its table's title if it is a header. The lines of the titles are left out."""
    held: list[Record] = []
    last_line = 0
    is_wide = False
    for record in records:
        line, cells = record
        may_be_title = is_wide and (held or line > last_line + 1) and len(held) < _MOST_TITLE_LINES
        last_line = line
        if may_be_title and title_in(cells):
            held.append(record)
            continue
        if held and all(is_word(cell) for cell in map(str.strip, cells) if cell) and count_filled(cells) > 1:
            title = title_in(held[0][1])
        else:
            yield from (("", own) for own in held)
        held = []
        is_wide = is_wide or count_filled(cells) > 1
        yield title, record
        title = ""
    yield from (("", own) for own in held)

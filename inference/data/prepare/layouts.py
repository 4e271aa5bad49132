"""The signs that a table is not laid out as a row for each sample and a column for each variable."""

import glob
import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np

from inference.data.cells import is_marked_number
from inference.data.feedback import Doubt
from inference.data.prepare.events import event_form
from inference.data.prepare.limits import USUAL_CODE
from inference.data.prepare.long_tables import long_form
from inference.data.prepare.trim import row_names, samples_of, shows_variables_in_rows
from inference.data.table import LabelledTable
from inference.data.text.feature_tables import FEATURE_WORD
from inference.data.text.headers import TOP_ROWS
from inference.errors import InputError, as_arguments, listing
from inference.options import Options

# The options that answer these signs.
LAYOUT_OPTIONS = frozenset({"long", "events", "transpose", "columns", "drop_row"})
_LIMIT_ROW = re.compile(r"([lu]?lo[dq]|limit of \w+|(detection|quantification) limit)\b.*", re.IGNORECASE)
_AMOUNT = r"intensity|abundances?|area|tpm|fpkm"
# What was measured, before a sample's name.
_KIND = re.compile(rf".*\b({_AMOUNT}|ibaq|peptides|counts?|coverage)[ _:.]+(?=\S)", re.IGNORECASE)
_FEWEST_OF_A_KIND = 3
_MOST_JUDGED = 50
# A row that has words in this share of the columns of numbers is no sample.
_MOSTLY = 0.8


def doubt_layout(table: LabelledTable, unused: Collection[str], options: Options) -> list[Doubt]:
    """The ``unused`` columns are those that the options keep from being variables."""
    if options.long or options.events:
        return []
    rest = table.without(*unused)
    if argument := long_form(rest):
        seen = f"{table.label} seems to be a long table, with a row for each sample and variable."
        return [_doubt(seen, {"long": argument})]
    if shows_variables_in_rows(table):
        return [*_kinds_of_columns(table, options), *_flagged_rows(table)]
    if table.was_turned:
        return []
    if argument := event_form(rest):
        seen = f"Each row of {table.label} seems to be an event, and each unit's events can be counted in bins."
        return [_doubt(seen, {"events": argument})]
    first = table.names[0]
    if not options.id and FEATURE_WORD.fullmatch(first) and table.is_text(first):
        text = f"The first column is called {first!r}. If the rows are the variables, add --transpose."
        return [Doubt(text, {"transpose": True})]
    return _describing_rows(table, rest, options)


def _doubt(seen: str, remedy: dict[str, Any]) -> Doubt:
    return Doubt(f"{seen} If so, add {as_arguments(remedy)}.", remedy)


def _kinds_of_columns(table: LabelledTable, options: Options) -> list[Doubt]:
    """An export may give each sample several columns, such as "Peptides S1" and "Intensity S1"."""
    samples = samples_of(table)
    sizes = Counter(kind[0] for sample in samples if (kind := _KIND.match(sample)))
    kinds = [kind for kind, size in sizes.items() if size >= _FEWEST_OF_A_KIND]
    if options.columns or not kinds or sizes[kinds[0]] == len(samples):
        return []
    # The longer name is that of the amounts that were worked on further.
    best = max(kinds, key=lambda kind: (re.search(_AMOUNT, kind, re.IGNORECASE) is not None, len(kind)))
    examples = [f"{kind}*" for kind in kinds] + [sample for sample in samples if not sample.startswith(tuple(kinds))]
    seen = f"The columns that count as samples are of several kinds: {listing(examples, 6)}. One kind may be enough."
    return [_doubt(seen, {"columns": glob.escape(best) + "*"})]


def _flagged_rows(table: LabelledTable) -> list[Doubt]:
    """An annotation that holds nothing but a + for a few variables marks those, usually as decoys or contaminants."""
    flags = []
    for heading, texts in table.annotations.items():
        marks = [text for name, text in texts.items() if text and name in table.columns]
        if set(marks) == {"+"} and 2 * len(marks) < len(texts):
            flags.append(heading)
    seen = f"Some rows have a + under {listing(flags)}, which may mark them as unfit for use."
    return [_doubt(seen, {"drop_row": [f"{heading}=+" for heading in flags]})] if flags else []


def _describing_rows(table: LabelledTable, rest: LabelledTable, options: Options) -> list[Doubt]:
    """Rows that are named like a limit of detection, or that have words where the others have numbers."""
    names = row_names(table)
    patterns = {name: None for name in names if name and _LIMIT_ROW.fullmatch(name)}
    for row, heading, word in _rows_of_words(rest, options):
        is_named = names[row] and names.count(names[row]) == 1
        pattern = names[row] if is_named else f"{heading}={word}"
        if word == heading:
            raise InputError(
                f"{table.place(row)} repeats the header, so another table may begin there. Keep each table in a file "
                f"or sheet of its own. If it is all one table, add {as_arguments({'drop_row': pattern})}."
            )
        patterns[pattern] = None
    seen = f"The rows {listing(patterns)} of {table.label} seem to describe the variables, and to be no samples."
    return [_doubt(seen, {"drop_row": list(patterns)})] if patterns else []


def _rows_of_words(table: LabelledTable, options: Options) -> list[tuple[int, str, str]]:
    """Each such row, with one of its columns and the word there. The codes of values do not count as words."""
    written = [name for name in table.names if table.columns[name].dtype != float and name not in table.background]
    top = table.only(written[-_MOST_JUDGED:]).take(np.arange(min(len(table), TOP_ROWS)))
    numeric = [name for name in top.names if not top.is_text(name) and not np.isnan(top.parse(name)[0]).all()]
    if len(numeric) < 2 or options.levels:
        return []
    rows = np.flatnonzero(table.parse(numeric[-1])[1])[:_MOST_JUDGED]
    suspects = table.only(numeric).take(rows)
    shares = np.mean([suspects.parse(name)[1] for name in numeric], axis=0)
    codes = {code.casefold() for code in (*options.missing, *options.below_limit)}
    return [
        (int(row), numeric[-1], word)
        for row, share, word in zip(rows, shares, suspects.labels(numeric[-1]))
        if share >= _MOSTLY and not (word.casefold() in codes or USUAL_CODE.fullmatch(word) or is_marked_number(word))
    ]

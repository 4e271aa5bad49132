"""What the user declares about values: the codes that mean missing, and the order of words."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.cells import appearance, is_missing, parse_number
from inference.data.table import LabelledTable, number_text
from inference.errors import InputError, listing


class Code(NamedTuple):
    """A value that means missing, in one column or in all."""

    text: str
    column: str | None = None

    @property
    def number(self) -> float | None:
        return parse_number(self.text, ".")


def read_codes(declared: Sequence[str], table: LabelledTable) -> list[Code]:
    """Each is CODE or COLUMN=CODE, where CODE may be several numbers with commas between them."""
    codes = []
    for text in declared:
        name, _, rest = text.rpartition("=")
        column = table.find(name.strip()) if name else None
        if column not in table.columns:
            column, rest = None, text
        parts = [Code(part.strip(), column) for part in rest.split(",")]
        codes += parts if all(part.number is not None for part in parts) else [Code(rest.strip(), column)]
    return codes


def without_codes(table: LabelledTable, codes: Sequence[Code], variables: Collection[str]) -> LabelledTable:
    """The table with those cells empty. A number counts only among the ``variables``, unless it names its column."""
    if not codes:
        return table
    columns, ranks, emptied = dict(table.columns), dict(table.ranks), 0
    for name in table.names:
        own = [code for code in codes if code.column in (None, name)]
        numbers = [code.number for code in own if code.number is not None and (code.column or name in variables)]
        words = {_core(code.text) for code in own if code.number is None}
        is_coded = np.isin(table.parse(name)[0], numbers) if numbers else np.zeros(len(table), bool)
        if words and (columns[name].dtype != float or name in table.value_labels):
            is_coded |= [_core(label) in words for label in table.labels(name)]
        if is_coded.any():
            columns[name] = np.array(columns[name])
            columns[name][is_coded] = np.nan if columns[name].dtype == float else ""
            emptied += int(is_coded.sum())
        if name in ranks:
            ranks[name] = np.where(is_coded, np.nan, ranks[name])
    found = listing(dict.fromkeys(code.text for code in codes), 5)
    return replace(table, columns=columns, ranks=ranks).noting(f"{emptied:,} cells hold {found}, and count as missing.")


def with_levels(table: LabelledTable, scales: Sequence[Sequence[str]]) -> LabelledTable:
    """The table with each column of answers on one of the ``scales`` as the numbers 1, 2 and so on."""
    if not scales:
        return table
    places = [{_core(level): place for place, level in enumerate(scale, 1)} for scale in scales]
    coded: dict[str, np.ndarray] = {}
    used = set()
    for name in table.names:
        if table.columns[name].dtype == float and name not in table.value_labels:
            continue
        cores = [_core(label) for label in table.labels(name)]
        if (number := _scale_of(table, name, cores, places)) is not None:
            coded[name] = np.array([places[number].get(core, np.nan) for core in cores], float)
            used.add(number)
    if unused := [scale for number, scale in enumerate(scales) if number not in used]:
        raise InputError(f"No column of {table.label} holds the levels {listing(unused[0], 5)}. Check --levels.")
    ranks = {name: column for name, column in table.ranks.items() if name not in coded}
    meanings = {name: labels for name, labels in table.value_labels.items() if name not in coded}
    table = replace(table, columns=table.columns | coded, ranks=ranks, value_labels=meanings)
    return table.noting(f"in {listing(coded, 3)}, the levels count as 1, 2 and so on.")


def _scale_of(table: LabelledTable, name: str, cores: list[str], places: list[dict[str, int]]) -> int | None:
    """Which scale holds all the answers of a column. If one holds most of them, the rest are an error."""
    # A column of numbers may use "none" for a gap, which does not put it on a scale that has that level.
    answers = {core for core in cores if not is_missing(core) or any(core in scale for scale in places)}
    if not answers:
        return None
    strays = [{core for core in answers - scale.keys() if not is_missing(core)} for scale in places]
    best = max(range(len(places)), key=lambda k: (not strays[k], len(answers & places[k].keys())))
    known = answers & places[best].keys()
    if not strays[best]:
        return best if known else None
    is_word = [parse_number(core, table.decimal) is None for core in known]
    if not any(is_word) or len(known) < len(strays[best]):
        return None
    row = next(row for row, core in enumerate(cores) if core in strays[best])
    stray = table.labels(name)[row]
    raise InputError(
        f"{table.cell(row, name)}: {stray!r} is not among the levels. Add it to --levels, or give --missing {stray!r}."
    )


def _core(text: str) -> str:
    """What two spellings of one answer share."""
    number = parse_number(text, ".") if text[:1].isdigit() else None
    return appearance(text).casefold().replace("’", "'") if number is None else number_text(number)

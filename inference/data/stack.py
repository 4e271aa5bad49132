"""Several tables as one, each below the last, with a column that says which file a row came from."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from inference.data.cells import TEXT
from inference.data.identifiers import PERSON, set_aside_identifiers
from inference.data.table import FILE, LabelledTable, made_distinct, number_text, repeated
from inference.errors import InputError, listing
from inference.options import Source, is_path

_EXTENSION = re.compile(r"\.[a-z]\w{0,7}(\.(gz|bz2|xz|zst|zip))?$", re.IGNORECASE)


def files_matching(pattern: Source) -> list[str]:
    """The files that a shell would put in place of a pattern. The name of a file is no pattern."""
    path = os.path.expanduser(pattern)
    return [] if os.path.exists(path) else sorted(glob.glob(path))


def sources_of(data: Source) -> list[Source]:
    """The tables that the data stands for. A list of rows is one table."""
    # run.json has a line for each file.
    if isinstance(data, str) and not os.path.exists(data) and os.path.exists(os.path.expanduser(data.split("\n")[0])):
        data = data.split("\n")
    is_list = isinstance(data, list | tuple) and len(data) > 0
    has_tables = is_list and all(is_path(part) or getattr(part, "ndim", 0) == 2 for part in data)
    sources = []
    for part in data if has_tables else [data]:
        matches = files_matching(part) if is_path(part) else []
        sources += matches or [part]
    if twice := repeated([os.path.abspath(source) for source in sources if is_path(source)]):
        raise InputError(f"The data names {listing(twice, 3)} more than once. Give each file once.")
    return sources


def stack(tables: Sequence[LabelledTable]) -> LabelledTable:
    """Columns are matched by name. One that a table lacks is missing in its rows."""
    first = tables[0]
    for table in tables[1:]:
        _check_alike(first, table)
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    decimal = first.decimal if all(table.decimal == first.decimal for table in tables) else "."
    indexes = [table.index or () for table in tables]
    headings = dict.fromkeys(heading for table in tables for heading in table.annotations)
    return replace(
        first,
        label=f"the stack of {first.label} and {len(tables) - 1} more",
        columns={name: _column(tables, name, decimal) for name in names},
        places=np.concatenate([table.places for table in tables]),
        index=sum(indexes, ()) if all(indexes) else None,
        decimal=decimal,
        ranks={name: codes for name in first.ranks if (codes := _ranks(tables, name)) is not None},
        notes=_notes(tables),
        background=frozenset().union(*(table.background for table in tables)),
        categorical=frozenset().union(*(table.categorical for table in tables)),
        value_labels={name: meanings for name in names if (meanings := _value_labels(tables, name))},
        annotations={heading: _annotation(tables, heading) for heading in headings},
        files=tuple(table.label for table in tables),
        file_of_row=np.repeat(np.arange(len(tables)), [len(table) for table in tables]),
    )


def stack_data(tables: Sequence[LabelledTable], finds_identifiers: bool) -> LabelledTable:
    """The stack of the data's files, with the column `file`."""
    whole = stack(tables)
    if FILE in whole.columns:
        raise InputError(f"{whole.label} has a column {FILE!r} of its own, and the stack needs that name. Rename it.")
    labels = np.array(_short_names(whole.files), TEXT)
    counters = _counters(tables, whole) if finds_identifiers else set()
    lacking = [name for name in whole.names if any(name not in table.columns for table in tables)]
    notes = [f"{len(tables)} files were stacked, and the column {FILE!r} says whose each row is: {listing(labels, 3)}."]
    if lacking:
        notes.append(f"Some files lack the columns {listing(lacking)}, which count as missing there, and not as zero.")
    return replace(
        whole,
        columns=whole.columns | {FILE: labels[whole.file_of_row]},
        background=whole.background | counters | {FILE},
        notes=(*notes, *whole.notes),
    )


def _check_alike(first: LabelledTable, other: LabelledTable) -> None:
    shared = first.columns.keys() & other.columns.keys()
    widths = sorted([len(first.columns), len(other.columns)])
    # Without names, nothing says which column a narrower table lacks.
    is_alike = 2 * len(shared) > widths[0] if first.named and other.named else len(shared) == widths[1]
    if not is_alike:
        raise InputError(
            f"{other.label} cannot be stacked below {first.label}: it has the {len(other.names)} columns "
            f"{listing(other.names, 3)}, and not the {len(first.names)} columns {listing(first.names, 3)}. Give the "
            "files the same header. If these are covariates, put their pattern in quotes: --adjust 'sub-*.tsv'."
        )


def _column(tables: Sequence[LabelledTable], name: str, decimal: str) -> np.ndarray:
    parts = [table.columns.get(name) for table in tables]
    present = [part for part in parts if part is not None]
    is_uniform = len(present) == len(parts) and len({part.dtype for part in present}) == 1
    if is_uniform and all(table.decimal == decimal for table in tables):
        return np.concatenate([np.asarray(part) for part in present])
    filled = [replace(table, columns={name: np.full(len(table), np.nan)}) for table in tables]
    tables = [table if name in table.columns else gaps for table, gaps in zip(tables, filled)]
    parsed = [table.parse(name) for table in tables]
    if not any(is_text.any() for _, is_text in parsed):
        return np.concatenate([numbers for numbers, _ in parsed])
    texts = []
    for table, (numbers, is_text) in zip(tables, parsed):
        rewritten = [number_text(number).replace(".", decimal) for number in numbers.tolist()]
        is_as_written = table.decimal == decimal and table.columns[name].dtype == TEXT
        texts += np.where(is_text | is_as_written, table.labels(name), rewritten).tolist()
    return np.array(texts, TEXT)


def _ranks(tables: Sequence[LabelledTable], name: str) -> np.ndarray | None:
    """The order of a column's levels, if all the tables declare the same."""
    if not all(name in table.ranks for table in tables):
        return None
    codes = np.concatenate([table.ranks[name] for table in tables])
    labels = [label for table in tables for label in table.labels(name)]
    pairs = set(zip(labels, np.nan_to_num(codes, nan=-1).tolist()))
    return codes if len(pairs) == len(set(labels)) == len(np.unique(codes)) else None


def _value_labels(tables: Sequence[LabelledTable], name: str) -> dict[float, str]:
    meanings: dict[float, str] = {}
    for table in tables:
        for number, meaning in table.value_labels.get(name, {}).items():
            if meanings.setdefault(number, meaning) != meaning:
                raise InputError(
                    f"{table.label}: {number:g} in column {name!r} means {meaning!r}, but {meanings[number]!r} in an "
                    "earlier file. Code the files alike."
                )
    return meanings


def _annotation(tables: Sequence[LabelledTable], heading: str) -> dict[str, str]:
    return {name: text for table in tables for name, text in table.annotations.get(heading, {}).items()}


def _notes(tables: Sequence[LabelledTable]) -> tuple[str, ...]:
    """What is said of many files is said of the first alone."""
    notes: dict[str, str] = {}
    for table in tables:
        for note in table.notes:
            notes.setdefault(note.removeprefix(table.label), note)
    return tuple(notes.values())


def _counters(tables: Sequence[LabelledTable], whole: LabelledTable) -> set[str]:
    """The columns that number the rows of each file, and start again in the next."""
    in_each = [set(set_aside_identifiers(table, None)[1].names) for table in tables]
    in_whole = set_aside_identifiers(whole, None)[1].names
    return {name for name in set.intersection(*in_each).difference(in_whole) if not PERSON.fullmatch(name)}


def _short_names(paths: Sequence[str]) -> list[str]:
    """The files' names without their extensions, and with as many of their folders as tell them apart."""
    parts = [PurePath(_EXTENSION.sub("", path)).parts for path in paths]
    for depth in range(1, max(map(len, parts)) + 1):
        names = ["/".join(own[-depth:]) for own in parts]
        if not repeated(names):
            return names
    return made_distinct([PurePath(path).name for path in paths])

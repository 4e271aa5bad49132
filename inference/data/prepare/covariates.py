"""The covariates of --adjust, from columns of the table and from files."""

import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.named_columns import matching
from inference.data.prepare.match_samples import match_samples
from inference.data.prepare.predictors import gaps_of
from inference.data.stack import files_matching, stack
from inference.data.table import LabelledTable, repeated
from inference.errors import InputError, listing, suggestion
from inference.options import Options, Source, is_path

# A column of length 1 is taken for a combination of others if less than this is left of it.
_NOTHING_LEFT = 1e-7
# Fewer rows than this are visits rather than a series, and their first is too large a share to fill in.
_SHORTEST_SERIES = 10


class AdjustSources(NamedTuple):
    """What --adjust names."""

    columns: list[str]  # of the data
    tables: list[Source]
    chosen: list[str]  # names or patterns, which must be those of the tables' columns


def split_sources(table: LabelledTable, options: Options) -> AdjustSources:
    columns: list[str] = []
    tables: list[Source] = []
    chosen: list[str] = []
    for source in options.adjust:
        if hasattr(source, "to_frame"):
            tables.append(source.to_frame(source.name or "covariate"))
        elif not is_path(source):
            tables.append(source[:, None] if isinstance(source, np.ndarray) and source.ndim == 1 else source)
        elif source in table.columns:
            columns.append(str(source))
        elif os.path.exists(os.path.expanduser(source)):
            tables.append(source)
        elif found := matching(str(source), table.columns):
            columns += found
        elif files := files_matching(source):
            tables += files
        else:
            chosen.append(str(source))
    return AdjustSources(list(dict.fromkeys(columns)), tables, chosen)


def check_chosen(chosen: Sequence[str], table: LabelledTable, files: Sequence[LabelledTable]) -> None:
    names = [name for file in files for name in file.names]
    for pattern in chosen:
        if not matching(pattern, names):
            hint = suggestion(pattern, [*table.names, *names])
            raise InputError(f"--adjust {pattern} is neither a column of {table.label} nor a file. {hint}")


def gather(
    table: LabelledTable, identifiers: LabelledTable, sources: AdjustSources, files: Sequence[LabelledTable]
) -> LabelledTable | None:
    """One table of all covariates, with the rows of ``table``. ``files`` are the tables of the ``sources``."""
    parts = [replace(table.only(sources.columns), notes=(), background=frozenset())] if sources.columns else []
    followers = [file for file in files if table.files and len(file) < len(table)]
    matched = [match_samples(file, table, identifiers) for file in files if not table.files or len(file) >= len(table)]
    if followers:
        matched.append(_following(followers, table, identifiers))
    parts += [_with_chosen(file, sources.chosen) for file in matched]
    if not parts:
        return None
    whole = parts[0]
    for part in parts[1:]:
        if twice := [name for name in part.names if name in whole.columns]:
            raise InputError(f"--adjust gives the covariate {listing(twice)} twice.")
        whole = replace(
            whole,
            columns=whole.columns | part.columns,
            background=whole.background | part.background,
            categorical=whole.categorical | part.categorical,
            value_labels=whole.value_labels | part.value_labels,
            notes=whole.notes + part.notes,
        )
    return whole


def _with_chosen(file: LabelledTable, patterns: Sequence[str]) -> LabelledTable:
    """If --adjust names some columns of a file, its others are no covariates."""
    chosen = dict.fromkeys(name for pattern in patterns for name in matching(pattern, file.columns))
    if not chosen:
        return file
    file = file.noting(f"of its columns, --adjust chose {listing(chosen)}.")
    return replace(file, background=frozenset(file.columns.keys() - chosen))


def _following(files: Sequence[LabelledTable], table: LabelledTable, identifiers: LabelledTable) -> LabelledTable:
    """The stack of a file of covariates for each file of the data."""
    if len(files) != len(table.files):
        raise InputError(
            f"The data has {len(table):,} rows in {len(table.files)} files, and --adjust gives {len(files)} with fewer "
            f"rows: {listing((file.label for file in files), 3)}. Give one file for each, or one with all the rows."
        )
    files = _in_order_of(table.files, files)
    # Within a file, its own count of the rows identifies them too.
    keys = replace(table, columns=identifiers.columns | table.only(sorted(table.background & {*table.names})).columns)
    members = [np.flatnonzero(table.file_of_row == number) for number in range(len(files))]
    parts = []
    for file, label, rows in zip(files, table.files, members):
        own = replace(keys.take(rows), label=label)
        if rows.size:
            parts.append(match_samples(file, own, own))
    whole = stack(parts).take(np.argsort(np.concatenate(members)))
    pairs = [f"{files[place].label} with {table.files[place]}" for place in (0, -1)]
    return replace(whole, notes=(*whole.notes, f"Each file has its own covariates, from {pairs[0]} to {pairs[1]}."))


def _in_order_of(paths: Sequence[str], files: Sequence[LabelledTable]) -> Sequence[LabelledTable]:
    """Files are paired by the part of their paths that varies, such as a person's number, or else as they are given."""
    wanted = _varying_parts(paths)
    found = _varying_parts([file.label for file in files])
    if repeated(wanted) or set(wanted).isdisjoint(found):
        return files
    if absent := [path for path, part in zip(paths, wanted) if part not in found]:
        raise InputError(f"--adjust gives no file that is named like {listing(absent, 3)}. Give one for each file.")
    return [files[found.index(part)] for part in wanted]


def _varying_parts(paths: Sequence[str]) -> list[str]:
    """The numbers and words of each path, without those that all begin or end with."""
    words = [re.findall(r"\d+|[^\W\d_]+", os.path.splitext(os.path.abspath(path))[0]) for path in paths]
    start = len(os.path.commonprefix(words))
    end = len(os.path.commonprefix([own[start:][::-1] for own in words]))
    return [" ".join(own[start : len(own) - end]) for own in words]


def fill_first_rows(table: LabelledTable, series: np.ndarray) -> LabelledTable:
    """A change from the row before has no value where a series begins. ``series`` has a code for each row."""
    is_first = np.zeros(len(table), bool)
    is_first[np.unique(series, return_index=True)[1]] = True
    if len(table) < _SHORTEST_SERIES * is_first.sum():
        return table
    filled = {}
    for name, is_gap in gaps_of(table).items():
        if is_first[is_gap].all():
            numbers = table.numbers(name)
            filled[name] = np.where(is_gap, numbers[~is_gap].mean(), numbers)
    if not filled:
        return table
    note = f"the empty cells of {listing(filled)}, each in the first row of a series, were given their column's mean."
    return replace(table, columns=table.columns | filled).noting(note)


def check_distinct(covariates: np.ndarray, names: Sequence[str], groups: np.ndarray | None, group: str | None) -> None:
    """Refuse a covariate whose effect cannot be told from that of the others, or from that of the groups."""
    if len(names) > len(covariates) - 3:
        raise InputError(f"--adjust gives {len(names)} covariates, which leave nothing of {len(covariates)} rows.")
    standard = covariates - covariates.mean(0)
    standard /= np.linalg.norm(standard, axis=0)
    if found := _first_combination(standard):
        name, others = names[found[0]], [names[k] for k in found[1]]
        raise InputError(f"The covariate {name!r} is collinear with {listing(others)}. Leave one of them out.")
    if groups is None:
        return
    means = np.stack([standard[groups == k].mean(0) for k in range(groups.max() + 1)])
    if found := _first_combination(standard - means[groups]):
        others = [names[k] for k in found[1]]
        together = f", together with {listing(others)}," if others else ""
        raise InputError(
            f"The covariate {names[found[0]]!r}{together} is confounded with --group {group}, and each group has a "
            "mean of its own already. Leave it out."
        )


def _first_combination(columns: np.ndarray) -> tuple[int, list[int]] | None:
    """The first column that is a combination of earlier ones, and those."""
    triangle = np.asarray(np.linalg.qr(columns, mode="r"))
    dependent = np.flatnonzero(np.abs(np.diag(triangle)) < _NOTHING_LEFT)
    if not dependent.size:
        return None
    first = int(dependent[0])
    slopes = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
    return first, np.flatnonzero(np.abs(slopes) > 1e-5).tolist()

"""Give each column of a table its part: a variable, an identifier, a role that an option names, or none."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.feedback import Doubt, Reading
from inference.data.identifiers import is_free_text, labels_that_repeat, set_aside_identifiers
from inference.data.named_columns import match_column_names
from inference.data.prepare import covariates, events, long_tables
from inference.data.prepare.layouts import doubt_layout
from inference.data.prepare.limits import has_only_limits
from inference.data.prepare.match_samples import match_samples
from inference.data.prepare.recode import Code, read_codes, with_levels, without_codes
from inference.data.prepare.trim import choose_columns, samples_of, without_rows
from inference.data.read import read_companion
from inference.data.table import FILE, LabelledTable
from inference.errors import InputError, listing, suggestion
from inference.options import Options


class Columns(NamedTuple):
    """The parts of a table. All have the same rows."""

    variables: LabelledTable
    others: LabelledTable  # the columns that have a role, and the unused ones
    identifiers: LabelledTable
    predictors: LabelledTable | None
    covariates: LabelledTable | None
    unused: dict[str, bool]  # whether each names people, and was set aside unasked
    options: Options  # with the names as the tables spell them

    def take(self, rows: np.ndarray) -> "Columns":
        tables = {name: part for name, part in self._asdict().items() if isinstance(part, LabelledTable)}
        return self._replace(**{name: table.take(rows) for name, table in tables.items()})  # type: ignore[arg-type]


class _Companions(NamedTuple):
    """The tables that go with the data, and all that --adjust names."""

    predictors: LabelledTable | None
    covariate_files: list[LabelledTable]
    sources: covariates.AdjustSources

    @property
    def names(self) -> set[str]:
        tables = filter(None, [*self.covariate_files, self.predictors])
        return {name for table in tables for name in table.columns}


def sort_columns(table: LabelledTable, options: Options, reading: Reading) -> Columns:
    # The names that options may use.
    known = {*table.columns, *table.annotations, *samples_of(table)}
    table = without_rows(table, options.drop_row)
    if options.long:
        table = long_tables.widen(table, match_column_names(options, table.columns))
    if options.events:
        table = events.count_events(table, match_column_names(options, table.columns))
    table, unchosen = choose_columns(table, options)
    companions = _read_companions(table, options)
    known |= {*table.columns, *companions.names}
    options = match_column_names(options, known)
    _check_known(table, known, options)
    table = _without_samples(table, options.drop)

    # The identifiers come first, since they match the rows of the other tables to the data's.
    roles = _roles(options, companions.sources.columns)
    named = {*roles, *options.ordinal, *options.keep}
    unchosen -= named
    reading.doubts += doubt_layout(table, {*named, *options.drop, *unchosen}, options)
    table, identifiers, labels = _find_labels(table, named, options, reading)
    adjusting = covariates.gather(table, identifiers, companions.sources, companions.covariate_files)
    predictors = companions.predictors
    if predictors is not None:
        predictors = match_samples(predictors, table, identifiers)
    table, predictors = _move_roles(table, predictors, options)
    table, adjusting = _move_roles(table, adjusting, options)
    _require_named(table, options)

    # The variables are the columns that are left.
    if table.files and FILE in table.columns:
        labels[FILE] = FILE not in options.drop
    spoken_for = {*named, *options.drop, *labels}
    background = [name for name in table.names if name in table.background and name not in spoken_for]
    _note_aside(background, "facts about the samples or the export", "--keep COLUMN brings one back.", reading)
    gone = {*options.drop, *roles, *labels, *background, *unchosen}
    codes = read_codes(options.missing, table)
    table = without_codes(table, codes, set(table.names) - gone)
    variables = with_levels(table.without(*gone), options.levels)
    remarks = [name for name in variables.names if name not in named and is_free_text(variables, name)]
    _note_aside(remarks, "free text", "", reading)
    drops_text = "text" in options.drop and "text" not in known
    words = list(filter(variables.is_text, variables.names)) if drops_text else []
    words = [name for name in words if not has_only_limits(variables, name, options)]
    variables = variables.without(*remarks, *words)
    if adjusting:
        reading.doubts += _coded_covariates(adjusting, codes)

    unused = dict.fromkeys([*options.drop, *background, *words], False) | labels
    unused = {name: is_person for name, is_person in unused.items() if name in table.columns and name not in roles}
    others = table.only([name for name in (*roles, *unused) if name in table.columns])
    return Columns(variables, others, identifiers, predictors, adjusting, unused, options)


def _read_companions(table: LabelledTable, options: Options) -> _Companions:
    sources = covariates.split_sources(table, match_column_names(options, table.columns))
    files = [read_companion(source, "the covariates", options) for source in sources.tables]
    covariates.check_chosen(sources.chosen, table, files)
    if options.predictors is None:
        return _Companions(None, files, sources)
    return _Companions(read_companion(options.predictors, "the predictors", options), files, sources)


def _require_named(table: LabelledTable, options: Options) -> None:
    named = {"group": [options.group], "subject": [options.subject], "time": options.time, "keep": options.keep}
    for option, names in named.items():
        for name in filter(None, names):
            table.require(name, f"--{option}")


def _check_known(table: LabelledTable, known: Collection[str], options: Options) -> None:
    for name in options.drop:
        if name not in known and name != "text":
            choices = [*table.names, *table.annotations, *samples_of(table)]
            raise InputError(f"{table.label} has no column {name!r} for --drop. {suggestion(name, choices)}")


def _without_samples(table: LabelledTable, drop: Collection[str]) -> LabelledTable:
    """In a table that was turned, --drop may also name a column of the file: a sample or an annotation."""
    wanted = {name for name in drop if name not in table.columns}
    annotations = {heading: texts for heading, texts in table.annotations.items() if heading not in wanted}
    is_dropped = np.array([sample in wanted for sample in samples_of(table)], bool)
    table = table.take(np.flatnonzero(~is_dropped)) if is_dropped.any() else table
    return replace(table, annotations=annotations)


def _roles(options: Options, adjusted: list[str]) -> list[str]:
    """The columns that options name as something other than a variable."""
    if options.subject and options.subject in (options.group, *options.time, *adjusted):
        raise InputError(f"The column {options.subject!r} is given to --subject and to another option. Choose one.")
    named = [name for name in (options.group, options.offset, options.subject) if isinstance(name, str)]
    return [*named, *options.time, *adjusted]


def _find_labels(
    table: LabelledTable, named: Collection[str], options: Options, reading: Reading
) -> tuple[LabelledTable, LabelledTable, dict[str, bool]]:
    """The table without its identifiers; those; and its other columns of labels, with whether each names people."""
    first = table.names[0]
    searched = table.only(list(filter(None, [table.key]))) if table.is_declared else table
    searched = searched.without(*named, *options.drop, *table.background, options.id or "")
    of_people, of_rows = ([], []) if options.id == "none" else labels_that_repeat(searched, first)
    undo = "Use --id none to keep them."
    _note_aside(of_people, "labels that repeat", undo, reading)
    _note_aside(of_rows, "identifiers, although a few are missing or come twice", undo, reading)
    reserved = {*named, *of_people, *of_rows, *table.background}
    table, identifiers = set_aside_identifiers(table, options.id, reserved)
    unasked = [name for name in identifiers.names if name not in (*options.drop, options.id, table.key)]
    _note_aside(unasked, "identifiers or dates", undo, reading)
    return table, identifiers, dict.fromkeys(of_people, True) | dict.fromkeys(of_rows, False)


def _move_roles(
    table: LabelledTable, other: LabelledTable | None, options: Options
) -> tuple[LabelledTable, LabelledTable | None]:
    """The exposures, groups, people or times may be columns of the predictors or the covariates, and are then none."""
    if other is None:
        return table, None
    roles = [name for name in _roles(options, []) if name in other.columns and name not in table.columns]
    moved = {name: other.numbers(name) if name == options.offset else other.columns[name] for name in roles}
    meanings = {name: labels for name, labels in other.value_labels.items() if name in roles}
    table = replace(table, columns=table.columns | moved, value_labels=table.value_labels | meanings)
    rest = other.without(*roles, *other.background)
    return table, rest if rest.names or not roles else None


def _coded_covariates(table: LabelledTable, codes: list[Code]) -> list[Doubt]:
    """A number that means missing in an item may be a real age, so it is not taken out of a covariate unasked."""
    numbers = [code.number for code in codes if code.number is not None]
    holders = [name for name in table.names if np.isin(table.parse(name)[0], numbers).any()]
    if not holders:
        return []
    text = f"A code of --missing stands in the covariates {listing(holders, 3)}, and counts as a value there."
    return [Doubt(f"{text} Covariates cannot be missing: if it is no real value, remove those rows.")]


def _note_aside(names: list[str], what: str, remedy: str, reading: Reading) -> None:
    if names:
        reading.notes.append(f"Set aside as {what}: {listing(names, 6)}. {remedy}".strip())

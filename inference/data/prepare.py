"""From the user's tables and options to a checked `Dataset`."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from inference.data import checks, covariance, covariates, nodes, predictors, series
from inference.data.counts import check_counts, read_exposures
from inference.data.dataset import Dataset
from inference.data.limits import check_size
from inference.data.ordinal import code_ordinal
from inference.data.read import read_companion, read_table
from inference.data.samples import match_samples, set_aside_identifiers
from inference.data.table import LabelledTable, near_twins
from inference.data.transforms import transform
from inference.errors import InputError, listing
from inference.options import Options, Source


class SetAside(NamedTuple):
    """A complete column of the table that is no variable, and has no other role."""

    values: np.ndarray  # (n,) numbers, or the codes of categories
    is_categorical: bool
    names_people: bool
    was_found: bool  # whether it was set aside unasked


@dataclass
class Reading:
    """How the tables were understood, for the user to check."""

    notes: list[str] = field(default_factory=list)
    """The place of the first missing cell."""
    references: dict[str, str] = field(default_factory=dict)
    """The level of each text predictor that has no column."""
    aside: dict[str, SetAside] = field(default_factory=dict)


def prepare(data: Source, options: Options) -> tuple[Dataset, Reading]:
    table = read_table(data, "the data", options, fitted=True)
    reading = Reading(list(table.notes))
    if options.sample_size:
        names, matrix = covariance.read_covariance(table, options.drop)
        check_size(options.sample_size, len(names), options)
        dataset = Dataset(names, covariance.stand_in_rows(matrix, options.sample_size, table.label), covariance=matrix)
    else:
        dataset = _from_rows(table, options, reading)
    checks.check_columns(dataset, table.label)
    return _with_node_tables(dataset, nodes.Nodes(dataset.names, table.names), options, reading), reading


def _from_rows(whole: LabelledTable, options: Options, reading: Reading) -> Dataset:
    adjusted, covariate_files = covariates.split_sources(whole, options)
    roles = _roles(whole, options, adjusted)
    unnamed = whole.without(*roles, *options.ordinal, *options.drop, options.id or "")
    found_people = [] if options.id == "none" else series.repeating_identifiers(unnamed)
    if found_people:
        reading.notes.append(f"Set aside as labels that repeat: {listing(found_people)}. Use --id none to keep them.")
    whole, identifiers = set_aside_identifiers(whole, options.id, [*roles, *options.ordinal, *found_people])
    adjusting = covariates.gather(whole, identifiers, adjusted, covariate_files, options)
    if aside := [name for name in identifiers.names if name not in (*options.drop, options.id)]:
        reading.notes.append(f"Set aside as identifiers or dates: {listing(aside)}. Use --id none to keep them.")
    extra = None
    if options.predictors is not None:
        extra = match_samples(read_companion(options.predictors, "the predictors", options), whole, identifiers)
    whole, extra = _move_offset(whole, extra, options.offset)
    whole, adjusting = _move_offset(whole, adjusting, options.offset)
    for name in options.drop:
        if name not in identifiers.columns and not any(other and name in other.columns for other in (extra, adjusting)):
            whole.require(name, "--drop")
    if options.group:
        whole.require(options.group, "--group")
    table = whole.without(*options.drop, *roles, *found_people)
    if len(table.names) < 2:
        raise InputError(f"{table.label} needs at least two variables, but has {listing(table.names) or 'none'}.")
    check_size(len(table), len(table.names), options)

    table, ordinal, remarks = code_ordinal(table, options.ordinal)
    reading.notes += remarks
    values = table.matrix(table.names, "Leave it out with --drop, or name it in --group or --id.")
    covariance.refuse_square(values, table.label)
    checks.refuse_summary_row(values, table)
    fields: dict[str, Any] = {"ordinal": np.isin(table.names, ordinal) if ordinal else None}
    if options.counts:
        check_counts(values, table)
    if options.offset is not None:
        variables = nodes.Nodes(tuple(table.names), whole.names)
        exposures, notes = read_exposures(values, whole, identifiers, variables, options)
        values = np.where(exposures == 0, np.nan, values)
        fields["exposures"] = np.where(exposures == 0, 1.0, exposures)
        reading.notes += notes

    used = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not used.size:
        raise InputError(f"{table.label}: the columns {listing(table.names)} have no values.")
    if len(used) < len(values):
        reading.notes.append(f"{len(values) - len(used)} of {len(values)} rows have no values, and were left out.")
        values, table, whole = values[used], table.take(used), whole.take(used)
        extra, adjusting = (other.take(used) if other else None for other in (extra, adjusting))
        identifiers = identifiers.take(used) if identifiers.names else identifiers
        fields["exposures"] = fields["exposures"][used] if "exposures" in fields else None
    if options.transform:
        values, remarks = transform(values, options.transform, table)
        reading.notes += remarks
    if options.group:
        fields["groups"], fields["group_names"] = _groups(whole, options.group)
        reading.notes += near_twins(options.group, fields["group_names"])
    if extra:
        encoded = predictors.encode(extra.without(*options.drop), options)
        fields["predictors"], fields["predictor_names"], reading.references, remarks = encoded
        reading.notes += [*extra.notes, *remarks]
    if adjusting:
        encoded = predictors.encode(adjusting.without(*options.drop), options, "covariate")
        fields["covariates"], fields["covariate_names"], _, remarks = encoded
        covariates.check_distinct(fields["covariates"], fields["covariate_names"], fields.get("groups"), options.group)
        reading.notes += [*adjusting.notes, *remarks]
    if options.subject:
        fields["people"], fields["person_names"] = series.read_people(whole, options.subject)
        reading.notes += near_twins(options.subject, fields["person_names"])
    if options.model == "chain" and options.lag:
        fields |= {"lagged_predictors": options.lag, "predictors": fields.get("predictors", values[:, :0])}
    unused = [name for name in (*found_people, *options.drop) if name in whole.columns and name not in roles]
    for source, names in ((whole, unused), (identifiers, identifiers.names)):
        found = {name: _set_aside(source, name, name in found_people, source is identifiers) for name in names}
        reading.aside |= {name: column for name, column in found.items() if column is not None}
    rows = table.index or tuple(map(str, (used + 1).tolist()))
    dataset = Dataset(tuple(table.names), values, rows, counts=options.counts, **fields)
    return _in_time_order(dataset, whole, used, options, reading) if options.lag or options.time else dataset


def _move_offset(
    whole: LabelledTable, other: LabelledTable | None, offset: Source
) -> tuple[LabelledTable, LabelledTable | None]:
    """The exposures may be a column of the predictors or the covariates, and are then none of those."""
    if other is None or not isinstance(offset, str) or offset not in other.columns or offset in whole.columns:
        return whole, other
    return replace(whole, columns=whole.columns | {offset: other.numbers(offset)}), other.without(offset)


def _roles(table: LabelledTable, options: Options, adjusted: list[str]) -> list[str]:
    """The columns that options name as something other than a variable."""
    if options.subject:
        table.require(options.subject, "--subject")
    for name in options.time:
        table.require(name, "--time")
    if options.subject and options.subject in (options.group, *options.time, *adjusted):
        raise InputError(f"The column {options.subject!r} is given to --subject and to another option. Choose one.")
    named = [name for name in (options.group, options.offset, options.subject) if isinstance(name, str)]
    return [*named, *options.time, *adjusted]


def _set_aside(table: LabelledTable, name: str, was_found: bool, is_identifier: bool) -> SetAside | None:
    """None for a column that cannot predict anything: one with gaps, or one that only tells the rows apart."""
    names_people = bool(series.PERSON.fullmatch(name))
    numbers, text = table.parse(name)
    if text.any() or names_people or is_identifier:
        labels, codes = np.unique(table.categories(name, complete=False), return_inverse=True)
        return SetAside(codes, True, names_people, was_found) if len(labels) < len(table) else None
    return SetAside(numbers, False, False, False) if np.isfinite(numbers).all() else None


def _in_time_order(
    dataset: Dataset, table: LabelledTable, used: np.ndarray, options: Options, reading: Reading
) -> Dataset:
    """``used`` are the rows' numbers in the file, where those with no values still stood between them."""
    units = [unit for unit in (dataset.groups, dataset.people) if unit is not None]
    order, follows, notes = series.read_series(table, used, units, options)
    reading.notes += notes
    reading.aside = {name: column._replace(values=column.values[order]) for name, column in reading.aside.items()}
    by_row = ("values", "groups", "predictors", "exposures", "covariates", "people")
    moved: dict[str, Any] = {name: own[order] for name in by_row if (own := getattr(dataset, name)) is not None}
    dataset = replace(dataset, **moved, rows=tuple(dataset.rows[row] for row in order), follows=follows, places=order)
    if options.lag:
        reading.notes.append(series.count_lagged_rows(dataset, options.lag))
    else:
        reading.notes.append("The rows were sorted by --time. They depend on earlier rows only if you add a lag.")
    return dataset


def _groups(table: LabelledTable, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
    codes, labels = table.coded(name)
    if len(labels) < 2:
        raise InputError(f"{table.label}: every row has {name} = {labels[0]!r}, and --group needs two groups or more.")
    return codes, labels


def _with_node_tables(dataset: Dataset, variables: nodes.Nodes, options: Options, reading: Reading) -> Dataset:
    def read(option: str) -> LabelledTable:
        table = read_companion(getattr(options, option), f"the {option.replace('_', ' ')}", options)
        reading.notes += table.notes
        return table

    fields: dict[str, Any] = {}
    if options.positions is not None:
        points = fields["positions"] = nodes.read_positions(read("positions"), variables)
        fields["pair_covariate"] = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
    if options.pair_covariate is not None:
        found = nodes.read_pair_covariate(read("pair_covariate"), variables)
        fields["pair_covariate"], fields["pair_categories"] = found
    if options.prior_edges is not None:
        fields["prior_edges"] = nodes.read_prior_edges(read("prior_edges"), variables)
    if options.known_clusters is not None:
        fields["known_clusters"], fields["cluster_names"] = nodes.read_known_clusters(read("known_clusters"), variables)
    if isinstance(options.clusters, int) and options.clusters > dataset.p:
        raise InputError(f"--clusters {options.clusters} asks for more clusters than the {dataset.p} variables.")
    return replace(dataset, **fields)

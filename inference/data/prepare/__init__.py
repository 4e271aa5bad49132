"""From the user's tables and options to a checked `Dataset`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from inference.data import checks, taxonomy
from inference.data.checks.order import out_of_time_order, unordered_labels
from inference.data.feedback import Doubt, Reading, SetAside
from inference.data.identifiers import PERSON
from inference.data.prepare import covariance, covariates, node_tables, predictors, series
from inference.data.prepare.columns import Columns, sort_columns
from inference.data.prepare.counts import check_counts, read_exposures
from inference.data.prepare.filters import apply_filters
from inference.data.prepare.ordinal import code_ordinal, refuse_words
from inference.data.prepare.transforms import transform
from inference.data.read import read_companion, read_table
from inference.data.table import LabelledTable, near_twins
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption, listing
from inference.memory.limits import check_size
from inference.options import Options, Source

# A total of fewer columns than this is a poor measure of a sample's depth.
_FEW_IN_TOTAL = 15
_SEQUENCE = re.compile(r"(?<![a-z])(z?otu|asv)[ _]?\d", re.IGNORECASE)


def prepare(data: Source, options: Options) -> tuple[Dataset, Reading]:
    return prepare_table(read_table(data, "the data", options, fitted=True), options)


def prepare_table(table: LabelledTable, options: Options) -> tuple[Dataset, Reading]:
    reading = Reading(is_sequenced=table.is_declared or _SEQUENCE.search(table.names[-1]) is not None)
    known = table.names
    if options.sample_size:
        names, matrix, warnings = covariance.read_covariance(table, options.drop)
        reading.notes += table.notes
        reading.doubts += map(Doubt, warnings)
        check_size(options.sample_size, len(names), options)
        dataset = Dataset(names, covariance.stand_in_rows(matrix, options.sample_size, table.label), covariance=matrix)
        checks.check_columns(dataset, table.label)
    else:
        try:
            columns = _at_rank(sort_columns(table, options, reading), reading)
            known = [*known, *columns.variables.names]
            dataset = _from_rows(columns, known, reading)
            checks.check_columns(dataset, table.label)
        except InputError as error:
            # What is wrong with a long table as a wide one is beside the point.
            if long := next((doubt for doubt in reading.doubts if "long" in doubt.remedy), None):
                raise NeedsOption(f"{long.text} As it stands: {error}", long.remedy) from None
            raise
    return _with_node_tables(dataset, node_tables.Nodes(dataset.names, known), options, reading), reading


def _at_rank(columns: Columns, reading: Reading) -> Columns:
    variables, warning = taxonomy.at_rank(columns.variables, columns.options.rank)
    reading.doubts += [Doubt(warning)] if warning else []
    return columns._replace(variables=variables)


def _choose_variables(columns: Columns, reading: Reading) -> tuple[LabelledTable, list[str], np.ndarray | None]:
    """The variables as numbers, the ordinal ones, and the rows' totals if those count more variables."""
    table, options = columns.variables, columns.options
    if len(table.names) < 2:
        raise InputError(f"{table.label} needs at least two variables, but has {listing(table.names) or 'none'}.")
    if not options.has_filter:
        check_size(len(table), len(table.names), options)
    unordered = unordered_labels(table, options.ordinal)
    table, ordinal, remarks = code_ordinal(table, options.ordinal)
    reading.notes += remarks
    refuse_words(table, table.names, is_ordinal=False)
    reading.doubts += unordered
    if not options.has_filter:
        return table, ordinal, None
    groups = columns.others.coded(options.group)[0] if options.group else None
    table, totals = apply_filters(table, groups, options)
    check_size(len(table), len(table.names), options)
    return table, [name for name in ordinal if name in table.columns], totals


def _from_rows(columns: Columns, known: list[str], reading: Reading) -> Dataset:
    """``known`` are all the names of columns, which a table that goes with the data may mention."""
    options = columns.options
    table, ordinal, totals = _choose_variables(columns, reading)
    columns = columns._replace(variables=table)
    reading.notes[:0] = table.notes
    reading.annotations = _annotations(table)
    values = table.matrix(table.names)
    covariance.refuse_square(values, table.label)
    checks.refuse_summary_row(values, table)
    fields: dict[str, Any] = {"ordinal": np.isin(table.names, ordinal) if ordinal else None}
    if options.counts:
        check_counts(values, table)
    if options.offset is not None:
        if (
            totals is None
            and isinstance(options.offset, str)
            and options.offset == "total"
            and len(table.names) < _FEW_IN_TOTAL
        ):
            reading.notes.append(
                f"The totals count only {len(table.names)} columns, so each depends on the others through them. "
                "That can make false edges. If you have the samples' whole depths, give those as the --offset."
            )
        totals = np.nansum(values, axis=1) if totals is None else totals
        exposures, notes = read_exposures(values, totals, columns, node_tables.Nodes(tuple(table.names), known))
        values = np.where(exposures == 0, np.nan, values)
        fields["exposures"] = np.where(exposures == 0, 1.0, exposures)
        reading.notes += notes

    used = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not used.size:
        raise InputError(f"{table.label}: the columns {listing(table.names)} have no values.")
    if len(used) < len(values):
        reading.notes.append(f"{len(values) - len(used)} of {len(values)} rows have no values, and were left out.")
        values, columns = values[used], columns.take(used)
        fields["exposures"] = fields["exposures"][used] if "exposures" in fields else None
    if options.transform:
        reading.untransformed = values
        values, remarks = transform(values, options.transform, columns.variables)
        reading.notes += remarks
    fields |= _about_rows(columns, reading)
    if options.model == "chain" and options.lag:
        fields |= {"lagged_predictors": options.lag, "predictors": fields.get("predictors", values[:, :0])}
    found = {name: _set_aside(columns.others, name, is_person, False) for name, is_person in columns.unused.items()}
    found |= {name: _set_aside(columns.identifiers, name, False, True) for name in columns.identifiers.names}
    reading.aside = {name: column for name, column in found.items() if column is not None}
    rows = columns.variables.index or tuple(map(str, (used + 1).tolist()))
    dataset = Dataset(tuple(table.names), values, rows, counts=options.counts, **fields)
    dataset = _with_pairing(dataset, options, reading)
    if options.lag and not options.time:
        labelled = [columns.variables, columns.identifiers, columns.others, *filter(None, [columns.covariates])]
        reading.doubts += out_of_time_order(labelled, _series_of(dataset))
    return _in_time_order(dataset, columns.others, used, options, reading) if options.lag or options.time else dataset


def _about_rows(columns: Columns, reading: Reading) -> dict[str, Any]:
    """The fields of a dataset that hold the groups, the people, the predictors and the covariates."""
    options = columns.options
    fields: dict[str, Any] = {}
    if options.group:
        fields["groups"], fields["group_names"] = _groups(columns.others, options.group)
        reading.notes += near_twins(options.group, fields["group_names"])
    if columns.predictors:
        encoded = predictors.encode(columns.predictors.without(*options.drop), options)
        fields["predictors"], fields["predictor_names"], reading.references, remarks = encoded
        reading.notes += [*columns.predictors.notes, *remarks]
    if columns.covariates:
        # A column that --adjust names is a covariate, even if --drop keeps it out of the network too.
        dropped = [name for name in options.drop if name not in columns.others.columns or name in columns.unused]
        encoded = predictors.encode(columns.covariates.without(*dropped), options, "covariate")
        fields["covariates"], fields["covariate_names"], _, remarks = encoded
        covariates.check_distinct(fields["covariates"], fields["covariate_names"], fields.get("groups"), options.group)
        reading.notes += [*columns.covariates.notes, *remarks]
    if options.subject:
        fields["people"], fields["person_names"] = series.read_people(columns.others, options.subject)
        reading.notes += near_twins(options.subject, fields["person_names"])
    return fields


def _with_pairing(dataset: Dataset, options: Options, reading: Reading) -> Dataset:
    """Say so if the same people are in several groups. With one row in each, they need no levels of their own."""
    if dataset.groups is None:
        return dataset
    people = {name: column.values for name, column in reading.aside.items() if column.names_people}
    people |= {} if dataset.people is None else {str(options.subject): dataset.people}
    for name, person in people.items():
        if series.repeats_within(person, None).sum() > series.repeats_within(person, dataset.groups).sum():
            reading.notes.append(
                f"The same people ({name!r}) are in several groups. The comparison does not allow for that pairing: "
                "it takes the groups to be independent."
            )
    if dataset.people is None or series.repeats_within(dataset.people, dataset.groups).any():
        return dataset
    text = f"Nobody has two rows in one group, so its rows are independent without --subject {options.subject}."
    if options.method == "mcmc":
        advice = "A person's level cannot be told from their row, and the chains will not agree. Leave it out."
        reading.doubts.append(Doubt(f"{text} {advice}", {"subject": None}))
        return dataset
    reading.notes.append(f"{text} It has no effect here.")
    return replace(dataset, people=None, person_names=())


def _series_of(dataset: Dataset) -> np.ndarray:
    """A code for each row, which those of one person in one group share."""
    units = [unit for unit in (dataset.groups, dataset.people) if unit is not None]
    return np.unique(np.column_stack([np.zeros(dataset.n, int), *units]), axis=0, return_inverse=True)[1].ravel()


def _annotations(table: LabelledTable) -> dict[str, list[str]]:
    """What the file says about the variables, with a heading for each rank of their lineages."""
    ranks = taxonomy.rank_columns(taxonomy.lineages_of(table.annotations, table.names))
    present = {heading.lower() for heading in table.annotations}
    annotations = table.annotations | {rank: taxa for rank, taxa in ranks.items() if rank not in present}
    texts = {heading: [own.get(name, "") for name in table.names] for heading, own in annotations.items()}
    return {heading: own for heading, own in texts.items() if any(own)}


def _set_aside(table: LabelledTable, name: str, was_found: bool, is_identifier: bool) -> SetAside | None:
    """None for a column that cannot predict anything: one with gaps, or one that only tells the rows apart."""
    names_people = was_found or bool(PERSON.fullmatch(name))
    numbers, text = table.parse(name)
    if text.any() or names_people or is_identifier or name in table.categorical:
        labels, codes = np.unique(table.categories(name, complete=False), return_inverse=True)
        gaps = int(np.sum(labels[codes] == ""))
        return SetAside(codes, True, names_people, was_found, gaps) if len(labels) < len(table) else None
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


def _with_node_tables(dataset: Dataset, variables: node_tables.Nodes, options: Options, reading: Reading) -> Dataset:
    def read(option: str) -> LabelledTable:
        table = read_companion(getattr(options, option), f"the {option.replace('_', ' ')}", options)
        reading.notes += table.notes
        return table

    fields: dict[str, Any] = {}
    if options.positions is not None:
        points = fields["positions"] = node_tables.read_positions(read("positions"), variables)
        fields["pair_covariate"] = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
    if options.pair_covariate is not None:
        found = node_tables.read_pair_covariate(read("pair_covariate"), variables)
        fields["pair_covariate"], fields["pair_categories"] = found
    if options.prior_edges is not None:
        fields["prior_edges"] = node_tables.read_prior_edges(read("prior_edges"), variables)
    if options.known_clusters is not None:
        fields["known_clusters"], fields["cluster_names"] = node_tables.read_known_clusters(
            read("known_clusters"), variables
        )
    if isinstance(options.clusters, int) and options.clusters > dataset.p:
        raise InputError(f"--clusters {options.clusters} asks for more clusters than the {dataset.p} variables.")
    return replace(dataset, **fields)

"""From a table and the options to a checked `Dataset`.

`columns` gives each column its part. The steps here then choose the variables, turn them into an array, and add what
the other columns and tables say about the rows and the variables.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data import checks, taxonomy
from inference.data.checks.order import out_of_time_order, unordered_labels
from inference.data.feedback import Doubt, Reading, SetAside
from inference.data.identifiers import PERSON
from inference.data.prepare import covariance, covariates, node_tables, predictors, series
from inference.data.prepare.columns import Columns, sort_columns
from inference.data.prepare.compositions import as_composition
from inference.data.prepare.counts import check_counts, read_exposures
from inference.data.prepare.filters import apply_filters
from inference.data.prepare.layouts import LAYOUT_OPTIONS
from inference.data.prepare.limits import advise_limits, mark_limits
from inference.data.prepare.ordinal import code_ordinal, refuse_words
from inference.data.prepare.transforms import transform
from inference.data.read import read_companion, read_data
from inference.data.table import FILE, LabelledTable, near_twins, repeated
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption, listing
from inference.memory.limits import check_size
from inference.options import Options, Source

_SEQUENCE = re.compile(r"(?<![a-z])(z?otu|asv)[ _]?\d", re.IGNORECASE)
# The fields of a dataset that have an entry for each row.
_BY_ROW = ("values", "groups", "predictors", "exposures", "covariates", "people", "below", "rough_scales")


class _Variables(NamedTuple):
    """The columns that become the nodes of the network."""

    table: LabelledTable
    ordinal: list[str]
    below: dict[str, np.ndarray]  # the cells of a column that are under a limit
    totals: np.ndarray | None  # of each row, if a filter has left out columns that count towards them


def prepare(data: Source, options: Options) -> tuple[Dataset, Reading]:
    return prepare_table(read_data(data, options, fitted=True), options)


def prepare_table(table: LabelledTable, options: Options) -> tuple[Dataset, Reading]:
    # A stack ends with the column of its files.
    last = table.names[-2 if table.files else -1]
    reading = Reading(is_sequenced=table.is_declared or _SEQUENCE.search(last) is not None)
    # A table that goes with the data may mention any of these names.
    known = table.names
    try:
        if options.sample_size:
            dataset = _from_covariance(table, options.sample_size, options, reading)
        else:
            columns = _at_rank(sort_columns(table, options, reading), reading)
            known = [*known, *columns.variables.names]
            dataset = _from_rows(columns, known, reading)
        checks.check_columns(dataset, table.label)
    except InputError as error:
        # What is wrong with a table that is read in the wrong layout is beside the point.
        if layout := next((doubt for doubt in reading.doubts if LAYOUT_OPTIONS.intersection(doubt.remedy)), None):
            raise NeedsOption(f"{layout.text} As it stands: {error}", layout.remedy) from None
        raise
    nodes = node_tables.Nodes(dataset.names, known)
    return _with_node_tables(dataset, nodes, options, reading), reading


def _from_covariance(table: LabelledTable, n: int, options: Options, reading: Reading) -> Dataset:
    names, matrix, warnings = covariance.read_covariance(table, options.drop)
    reading.notes += table.notes
    reading.doubts += map(Doubt, warnings)
    check_size(n, len(names), options)
    return Dataset(names, covariance.stand_in_rows(matrix, n, table.label), covariance=matrix)


def _from_rows(columns: Columns, known: list[str], reading: Reading) -> Dataset:
    options = columns.options
    try:
        variables = _choose_variables(columns, reading)
        dataset = _as_array(variables, options, reading)
    except InputError:
        advise_limits(columns.variables, options)
        raise
    columns = columns._replace(variables=variables.table)
    if options.offset is not None:
        dataset = _with_exposures(dataset, variables.totals, columns, known, reading)

    given = dataset.values
    if options.compositional:
        dataset = as_composition(dataset, variables.table)
    used = _rows_with_values(dataset, variables.table.label, reading)
    if options.transform or options.compositional:
        reading.untransformed = given[used]
    if len(used) < dataset.n:
        dataset = _take_rows(dataset, used)
        columns = columns.take(used)
    if options.transform:
        values, notes = transform(dataset.values, options.transform, columns.variables, dataset.below)
        reading.notes += notes
        dataset = replace(dataset, values=values)

    dataset = _with_groups(dataset, columns, reading)
    dataset = _with_predictors(dataset, columns, reading)
    dataset = _with_people(dataset, columns, reading)
    dataset = _with_covariates(dataset, columns, reading)
    reading.aside = _columns_set_aside(columns)
    dataset = _with_pairing(dataset, options, reading)
    if options.lag or options.time or options.filtered:
        dataset = _in_time_order(dataset, columns, used, reading)
    return dataset


def _at_rank(columns: Columns, reading: Reading) -> Columns:
    variables, warning = taxonomy.at_rank(columns.variables, columns.options.rank)
    if warning:
        reading.doubts.append(Doubt(warning))
    return columns._replace(variables=variables)


def _choose_variables(columns: Columns, reading: Reading) -> _Variables:
    """Code the ordinal columns, refuse those of words, and apply the filters."""
    table, options = columns.variables, columns.options
    if len(table.names) < 2:
        raise InputError(f"{table.label} needs at least two variables, but has {listing(table.names) or 'none'}.")
    if not options.has_filter:
        check_size(len(table), len(table.names), options)
    table, below = mark_limits(table, options, reading)
    unordered = unordered_labels(table, options.ordinal)
    table, ordinal, notes = code_ordinal(table, options.ordinal)
    reading.notes += notes
    refuse_words(table, table.names, is_ordinal=False)
    reading.doubts += unordered
    if not options.has_filter:
        return _Variables(table, ordinal, below, None)
    groups = columns.others.coded(options.group)[0] if options.group else None
    table, totals = apply_filters(table, groups, below, options)
    check_size(len(table), len(table.names), options)
    return _Variables(table, [name for name in ordinal if name in table.columns], below, totals)


def _as_array(variables: _Variables, options: Options, reading: Reading) -> Dataset:
    table = variables.table
    reading.notes[:0] = table.notes
    reading.annotations = _annotations(table)
    values = table.matrix(table.names)
    covariance.refuse_square(values, table.label)
    checks.refuse_summary_row(values, table)
    if options.counts:
        check_counts(values, table)
    # The names of the rows may start again in each file.
    index = None if table.files and repeated(table.index or ()) else table.index
    rows = index or tuple(map(str, range(1, len(table) + 1)))
    is_ordinal = np.isin(table.names, variables.ordinal) if variables.ordinal else None
    below = _cells_below(variables)
    return Dataset(tuple(table.names), values, rows, counts=options.counts, ordinal=is_ordinal, below=below)


def _cells_below(variables: _Variables) -> np.ndarray | None:
    table = variables.table
    censored = variables.below.keys() & table.columns
    if both := [name for name in variables.ordinal if name in censored]:
        raise InputError(f"{listing(both, 3)} cannot be both ordinal and under a limit. Name the --ordinal columns.")
    if not censored:
        return None
    return np.column_stack([variables.below.get(name, np.zeros(len(table), bool)) for name in table.names])


def _with_exposures(
    dataset: Dataset, totals: np.ndarray | None, columns: Columns, known: list[str], reading: Reading
) -> Dataset:
    """A cell that had no exposure becomes missing."""
    if totals is None:
        totals = np.nansum(dataset.values, axis=1)
    exposures, notes = read_exposures(dataset.values, totals, columns, node_tables.Nodes(dataset.names, known))
    reading.notes += notes
    is_unexposed = exposures == 0
    values = np.where(is_unexposed, np.nan, dataset.values)
    return replace(dataset, values=values, exposures=np.where(is_unexposed, 1.0, exposures))


def _rows_with_values(dataset: Dataset, label: str, reading: Reading) -> np.ndarray:
    used = np.flatnonzero(~np.isnan(dataset.values).all(axis=1))
    if not used.size:
        raise InputError(f"{label}: the columns {listing(dataset.names)} have no values.")
    if len(used) < dataset.n:
        reading.notes.append(f"{dataset.n - len(used)} of {dataset.n} rows have no values, and were left out.")
    return used


def _take_rows(dataset: Dataset, rows: np.ndarray) -> Dataset:
    arrays = {name: getattr(dataset, name) for name in _BY_ROW}
    taken = {name: array[rows] for name, array in arrays.items() if array is not None}
    return replace(dataset, **taken, rows=tuple(dataset.rows[row] for row in rows))


def _with_groups(dataset: Dataset, columns: Columns, reading: Reading) -> Dataset:
    table, name = columns.others, columns.options.group
    if not name:
        return dataset
    groups, labels = table.coded(name)
    if len(labels) < 2:
        raise InputError(f"{table.label}: every row has {name} = {labels[0]!r}, and --group needs two groups or more.")
    reading.notes += near_twins(name, labels)
    return replace(dataset, groups=groups, group_names=labels)


def _with_predictors(dataset: Dataset, columns: Columns, reading: Reading) -> Dataset:
    """With a lag, a chain graph has the earlier rows among its predictors, and needs no others."""
    options = columns.options
    if options.model == "chain" and options.lag:
        dataset = replace(dataset, predictors=dataset.values[:, :0], lagged_predictors=options.lag)
    if not columns.predictors:
        return dataset
    design = predictors.encode(columns.predictors.without(*options.drop), options)
    reading.references |= design.references
    reading.notes += [*columns.predictors.notes, *design.notes]
    return replace(dataset, predictors=design.matrix, predictor_names=design.names)


def _with_covariates(dataset: Dataset, columns: Columns, reading: Reading) -> Dataset:
    if not columns.covariates:
        return dataset
    options = columns.options
    # A column that --adjust names is a covariate, even if --drop keeps it out of the network too.
    dropped = [name for name in options.drop if name not in columns.others.columns or name in columns.unused]
    codes = series.combined_codes(dataset.n, _units(dataset, columns))
    table = covariates.fill_first_rows(columns.covariates.without(*dropped), codes)
    design = predictors.encode(table, options, "covariate")
    covariates.check_distinct(design.matrix, design.names, dataset.groups, options.group)
    reading.references |= design.references
    reading.notes += [*table.notes, *design.notes]
    return replace(dataset, covariates=design.matrix, covariate_names=design.names)


def _with_people(dataset: Dataset, columns: Columns, reading: Reading) -> Dataset:
    name = columns.options.subject
    if not name:
        return dataset
    people, labels = series.read_people(columns.others, name)
    reading.notes += near_twins(name, labels)
    return replace(dataset, people=people, person_names=labels)


def _with_pairing(dataset: Dataset, options: Options, reading: Reading) -> Dataset:
    """Say so if the same people are in several groups. With one row in each, they need no levels of their own."""
    if dataset.groups is None:
        return dataset
    people = {name: column.values for name, column in reading.aside.items() if column.names_people}
    if dataset.people is not None:
        people[str(options.subject)] = dataset.people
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


def _annotations(table: LabelledTable) -> dict[str, list[str]]:
    """What the file says about the variables, with a heading for each rank of their lineages."""
    ranks = taxonomy.rank_columns(taxonomy.lineages_of(table.annotations, table.names))
    present = {heading.lower() for heading in table.annotations}
    annotations = table.annotations | {rank: taxa for rank, taxa in ranks.items() if rank not in present}
    texts = {heading: [own.get(name, "") for name in table.names] for heading, own in annotations.items()}
    return {heading: own for heading, own in texts.items() if any(own)}


def _columns_set_aside(columns: Columns) -> dict[str, SetAside]:
    """The unused columns and the identifiers, against which the rows' independence is checked."""
    found = {}
    for name, was_found in columns.unused.items():
        found[name] = _set_aside(columns.others, name, was_found, is_identifier=False)
    for name in columns.identifiers.names:
        found[name] = _set_aside(columns.identifiers, name, was_found=False, is_identifier=True)
    return {name: column for name, column in found.items() if column is not None}


def _set_aside(table: LabelledTable, name: str, was_found: bool, is_identifier: bool) -> SetAside | None:
    """None for a column that cannot predict anything: one with gaps, or one that only tells the rows apart."""
    names_people = was_found or bool(PERSON.fullmatch(name))
    numbers, text = table.parse(name)
    if text.any() or names_people or is_identifier or name in table.categorical:
        labels, codes = np.unique(table.categories(name, complete=False), return_inverse=True)
        gaps = int(np.sum(labels[codes] == ""))
        if len(labels) == len(table):
            return None
        return SetAside(codes, is_categorical=True, names_people=names_people, was_found=was_found, gaps=gaps)
    if not np.isfinite(numbers).all():
        return None
    return SetAside(numbers, is_categorical=False, names_people=False, was_found=False)


def _units(dataset: Dataset, columns: Columns) -> list[np.ndarray]:
    """The rows' groups, people and files. No series runs from one of these into the next."""
    files = columns.others.file_of_row if FILE in columns.others.columns else None
    return [unit for unit in (dataset.groups, dataset.people, files) if unit is not None]


def _in_time_order(dataset: Dataset, columns: Columns, used: np.ndarray, reading: Reading) -> Dataset:
    """``used`` are the rows' numbers in the file, where those with no values still stood between them."""
    options = columns.options
    units = _units(dataset, columns)
    if not options.time:
        tables = [columns.variables, columns.identifiers, columns.others, *filter(None, [columns.covariates])]
        reading.doubts += out_of_time_order(tables, series.combined_codes(dataset.n, units))
    order, follows, notes = series.read_series(columns.others, used, units, options)
    reading.notes += notes
    reading.aside = {name: column._replace(values=column.values[order]) for name, column in reading.aside.items()}
    reading.untransformed = None if reading.untransformed is None else reading.untransformed[order]
    dataset = replace(_take_rows(dataset, order), follows=follows, places=order)
    if options.lag:
        reading.notes.append(series.count_lagged_rows(dataset, options.lag))
    elif not options.filtered:
        reading.notes.append("The rows were sorted by --time. They depend on earlier rows only if you add a lag.")
    return dataset


def _with_node_tables(dataset: Dataset, variables: node_tables.Nodes, options: Options, reading: Reading) -> Dataset:
    def read(option: str) -> LabelledTable:
        table = read_companion(getattr(options, option), f"the {option.replace('_', ' ')}", options)
        reading.notes += table.notes
        return table

    if options.annotations is not None:
        texts, notes = node_tables.read_annotations(read("annotations"), variables)
        reading.annotations |= texts
        reading.notes += notes
    if options.positions is not None:
        points = node_tables.read_positions(read("positions"), variables)
        dataset = replace(dataset, positions=points)
        if options.method != "tiles":
            distances = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
            dataset = replace(dataset, pair_covariate=distances)
    if options.pair_covariate is not None:
        covariate, categories = node_tables.read_pair_covariate(read("pair_covariate"), variables)
        dataset = replace(dataset, pair_covariate=covariate, pair_categories=categories)
    if options.prior_edges is not None:
        dataset = replace(dataset, prior_edges=node_tables.read_prior_edges(read("prior_edges"), variables))
    if options.known_clusters is not None:
        clusters, labels = node_tables.read_known_clusters(read("known_clusters"), variables)
        dataset = replace(dataset, known_clusters=clusters, cluster_names=labels)
    if options.communities is not None:
        reading.communities = node_tables.read_communities(read("communities"), variables)
    if isinstance(options.clusters, int) and options.clusters > dataset.p:
        raise InputError(f"--clusters {options.clusters} asks for more clusters than the {dataset.p} variables.")
    return dataset

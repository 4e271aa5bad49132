"""From a method's estimate and the labels of its data to the tables, draws and record of a result."""

import platform
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.results.centrality import centrality_table, measure_groups
from inference.results.common import common_table
from inference.results.comparison import any_difference_table, comparison_table
from inference.results.evidence import (
    evidence_table,
    explain_empty_graph,
    explain_prior_selections,
    rests_on_prior,
    verdicts_by_width,
)
from inference.results.reader_tables import reported_path
from inference.results.record import FitRecord
from inference.results.row_tables import composition_warnings, no_factors, structure_notes, structure_tables
from inference.results.sensitivity import sensitivity_table
from inference.results.tables import (
    PAIR,
    difference_table,
    draws_dataset,
    edge_table,
    effect_table,
    entry_columns,
    node_table,
    weighed_tables,
    with_partials,
)
from inference.storage.release import installed_version
from inference.storage.result_files import Tables, plain

# Under each heading, a text for each variable.
Annotations = Mapping[str, Sequence[str]]

_LIBRARIES = ("graphmodels-jax", "jax", "numpyro", "blackjax", "optax", "arviz", "numpy", "scipy", "pandas")

# The last axes of each site that has labelled ones. One more axis before them is that of the groups.
_AXES = {
    **dict.fromkeys(("omega", "edge", "differ", "pattern", "sparse"), PAIR),
    **dict.fromkeys(("mean", "node_rate", "diagonal_rate", "cluster"), ("node",)),
    **dict.fromkeys(("psi", "effect"), ("predictor", "outcome")),
    **dict.fromkeys(("slab_mean", "slab_precision", "edge_probability"), ("step",)),
    "low_rank_eigenvalues": ("component",),
    "proportions": ("cluster_index",),
    **dict.fromkeys(("cluster_rate", "block_probability"), ("block",)),
    "role_shares": ("role",),
    "kind_shares": ("kind",),
    "y": ("row",),
    "adjustment": ("covariate", "node"),
    "lag": ("lag_index", *PAIR),
}


def assemble(
    estimate: Estimate,
    dataset: Dataset,
    run: dict[str, Any],
    annotations: Annotations | None = None,
    communities: Sequence[str] = (),
) -> FitRecord:
    """``run`` is the record of the fit so far, with its options, notes and warnings."""
    tables = _build_tables(estimate, dataset)
    if not all(np.isfinite(tables[name]["precision"]).all() for name in ("edges", "nodes")):
        raise FloatingPointError("The fit gave values that are not finite, so there is no result.")
    _add_evidence(tables, estimate, dataset.p)
    _add_communities(tables["nodes"], dataset, communities)
    if dataset.positions is not None:
        axes = ["x", "y", "z", *(f"axis_{j + 1}" for j in range(3, dataset.positions.shape[1]))]
        tables["positions"] = pd.DataFrame({"node": dataset.names} | dict(zip(axes, dataset.positions.T)))
    if run["options"]["factors"] and "factor_loadings" not in tables:
        tables |= no_factors(dataset)
    run = _completed_run(run, estimate, dataset, tables)

    # The last tables are computed from the record itself.
    result = FitRecord(tables, plain(run), _build_draws(estimate, dataset))
    centralities = measure_groups(result)
    tables["centrality"] = centrality_table(result, centralities)
    if "group" in result.edges:
        tables["comparison"] = comparison_table(result, centralities, estimate.scatters)
    if estimate.differences is not None and estimate.differences.probability is not None:
        tables["any_difference"] = any_difference_table(result, estimate.differences.probability)
    if (sensitivity := sensitivity_table(result, dataset.prior_edges)) is not None:
        tables["sensitivity"] = sensitivity
    if "path" in tables:
        tables["path"] = reported_path(result)
    if annotations:
        result.run["data"]["annotations"] = _annotate(tables, dataset.names, annotations)
    return result


def _add_evidence(tables: Tables, estimate: Estimate, p: int) -> None:
    edges = tables["edges"]
    if estimate.prior_probability is not None:
        tables["evidence"] = evidence_table(edges, p, estimate.prior_probability, estimate.bayes_factors)
        edges["rests_on_prior"] = rests_on_prior(edges["selected"], tables["evidence"]["bayes_factor"]).astype(np.int64)
    if estimate.bayes_factors:
        tables["evidence_by_width"] = verdicts_by_width(tables["evidence"], estimate.bayes_factors)


def _add_communities(nodes: pd.DataFrame, dataset: Dataset, communities: Sequence[str]) -> None:
    """If none are given, known clusters serve, provided that every node has one."""
    known = dataset.known_clusters
    if not communities and known is not None and known.min() >= 0 and len(dataset.cluster_names) > 1:
        communities = [dataset.cluster_names[cluster] for cluster in known]
    if communities:
        nodes["community"] = nodes["node"].map(dict(zip(dataset.names, communities)))


def _completed_run(run: dict[str, Any], estimate: Estimate, dataset: Dataset, tables: Tables) -> dict[str, Any]:
    """The content of run.json."""
    edges = tables["edges"]
    notes = list(run["notes"])
    if estimate.prior_probability is not None:
        notes += explain_prior_selections(edges, tables["evidence"])
    notes += [*structure_notes(estimate, run["options"]), *estimate.notes]
    warnings = [*run["warnings"], *estimate.warnings]
    warnings += composition_warnings(estimate, dataset)
    if not edges["selected"].any():
        most_rows = max(map(len, dataset.members))
        warnings.append(explain_empty_graph(edges, tables.get("evidence"), most_rows))
    if dataset.groups is not None:
        run["data"]["groups"] = dict(zip(dataset.group_names, np.bincount(dataset.groups)))
    if run["options"]["robust"]:
        run["data"]["degrees_of_freedom"] = [parts.freedom for parts in estimate.parts]
    if dataset.covariates is not None:
        centres = [dataset.covariates[members].mean(0) for members in dataset.members]
        run["data"]["covariate_means"] = [dict(zip(dataset.covariate_names, centre)) for centre in centres]
    if estimate.misfits:
        run["assumptions"] = [*run.get("assumptions", []), *estimate.misfits]
    versions = {"python": platform.python_version()} | {name: installed_version(name) for name in _LIBRARIES}
    return run | {"notes": notes, "warnings": warnings, "diagnostics": estimate.diagnostics, "versions": versions}


def _annotate(tables: Tables, names: Sequence[str], annotations: Annotations) -> list[str]:
    """Add columns to the nodes' table, under headings that no result uses, and return those."""
    nodes = tables["nodes"]
    taken = {"group", "cluster", *nodes.columns, *tables["centrality"]["measure"]}
    places = pd.Index(names).get_indexer(nodes["node"])
    added = {}
    for heading, texts in annotations.items():
        while heading in taken or heading in added:
            heading += "_annotation"
        column = pd.Series([text or None for text in texts])
        # An identifier such as 007 must keep its spelling.
        is_whole = all(text.isascii() and text.isdigit() and text == str(int(text[:18])) for text in texts)
        added[heading] = (column.astype(np.int64) if is_whole else column).take(places).reset_index(drop=True)
    tables["nodes"] = pd.concat([nodes, pd.DataFrame(added)], axis="columns")
    return list(added)


def _build_tables(estimate: Estimate, dataset: Dataset) -> Tables:
    names = dataset.names
    edges, effects, differences = estimate.edges, estimate.effects, estimate.differences
    groups = dataset.group_names if edges.value.ndim == 3 else None
    if estimate.pairs is not None:
        tables = weighed_tables(names, estimate.pairs, edges, estimate.nodes)
    else:
        tables = {
            "edges": edge_table(names, edges.value, groups=groups, **entry_columns(edges)),
            "nodes": node_table(names, edges.value, groups=groups, **estimate.nodes),
        }
    if effects is not None:
        tables["effects"] = effect_table(dataset.effect_names, names, effects.value, **entry_columns(effects))
    if differences is not None:
        table = difference_table(names, dataset.group_names, differences.value, **entry_columns(differences))
        tables["differences"] = with_partials(table, tables["edges"])
    if groups is not None:
        tables["common_edges"] = common_table(estimate, names)
    if estimate.filled is not None:
        tables["imputed"] = _imputed_table(dataset, estimate.filled)
    tables |= structure_tables(estimate, dataset) | estimate.tables
    return {name: _renumbered(table) for name, table in tables.items()}


def _renumbered(table: pd.DataFrame) -> pd.DataFrame:
    """Unlike reset_index, this copies no column under pandas 2."""
    table = table.copy(deep=False)
    table.index = pd.RangeIndex(len(table))
    return table


def _imputed_table(dataset: Dataset, filled: np.ndarray) -> pd.DataFrame:
    """A row for each cell that is missing, or under a limit."""
    row, column = np.nonzero(dataset.unknown)
    if dataset.rough_scales is not None:
        filled = filled + dataset.rough_scales[:, None]
    labels = {"row": np.array(dataset.rows, object)[row], "node": np.array(dataset.names, object)[column]}
    return pd.DataFrame(labels | {"value": filled[row, column]})


def _build_draws(estimate: Estimate, dataset: Dataset) -> dict[str, xr.Dataset]:
    """The groups of posterior.nc."""
    labels = dict.fromkeys((*PAIR, "node", "outcome"), dataset.names)
    labels |= {"group": dataset.group_names, "predictor": dataset.effect_names}
    labels["covariate"] = dataset.covariate_names
    labels |= {"row": dataset.rows, "step": estimate.steps}
    groups = {}
    for group, sites in estimate.draws.items():
        # A group's own site ends in its number.
        kinds = {name: name.rstrip("0123456789").removesuffix("_") for name in sites}
        axes = {name: _axes(kind, sites[name].ndim - 2) for name, kind in kinds.items() if kind in _AXES}
        groups[group] = draws_dataset(sites, axes, labels)
    return groups


def _axes(site: str, count: int) -> tuple[str, ...]:
    return ("group", *_AXES[site])[-count:] if count else ()

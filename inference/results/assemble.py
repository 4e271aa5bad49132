"""From a method's estimate and the labels of its data to the tables, draws and record of a result."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.results.centrality import centrality_table
from inference.results.evidence import (
    evidence_table,
    explain_empty_graph,
    explain_prior_selections,
    rests_on_prior,
    verdicts_by_width,
)
from inference.results.reader_tables import reported_path
from inference.results.record import FitRecord
from inference.results.row_tables import no_factors, structure_notes, structure_tables
from inference.results.tables import (
    difference_table,
    draws_dataset,
    edge_table,
    effect_table,
    node_table,
    with_partials,
)
from inference.storage.result_files import plain

# Under each heading, a text for each variable.
Annotations = Mapping[str, Sequence[str]]

_LIBRARIES = ("graphmodels-jax", "jax", "numpyro", "blackjax", "optax", "arviz", "numpy", "scipy", "pandas")

_PAIRS = ("source", "target")
# The last axes of each site that has labelled ones. One more axis before them is that of the groups.
_AXES = {
    **dict.fromkeys(("omega", "edge", "differ", "pattern", "sparse"), _PAIRS),
    **dict.fromkeys(("mean", "node_rate", "diagonal_rate", "cluster"), ("node",)),
    **dict.fromkeys(("psi", "effect"), ("predictor", "outcome")),
    **dict.fromkeys(("slab_mean", "slab_precision", "edge_probability"), ("step",)),
    "low_rank_eigenvalues": ("component",),
    "proportions": ("cluster_index",),
    **dict.fromkeys(("cluster_rate", "block_probability"), ("block",)),
    "role_shares": ("role",),
    "y": ("row",),
    "adjustment": ("covariate", "node"),
    "lag": ("lag_index", *_PAIRS),
}


def assemble(
    estimate: Estimate, dataset: Dataset, run: dict[str, Any], annotations: Annotations | None = None
) -> FitRecord:
    # Unlike reset_index, this copies no column under pandas 2.
    tables = {name: table.copy(deep=False) for name, table in _build_tables(estimate, dataset).items()}
    for table in tables.values():
        table.index = pd.RangeIndex(len(table))
    edges = tables["edges"]
    if not (np.isfinite(edges["precision"]).all() and np.isfinite(tables["nodes"]["precision"]).all()):
        raise FloatingPointError("The fit gave values that are not finite, so there is no result.")
    if estimate.prior_probability is not None:
        tables["evidence"] = evidence_table(edges, dataset.p, estimate.prior_probability, estimate.bayes_factors)
        edges["rests_on_prior"] = rests_on_prior(edges["selected"], tables["evidence"]["bayes_factor"]).astype(np.int64)
        run["notes"] = [*run["notes"], *explain_prior_selections(edges, tables["evidence"])]
    if estimate.bayes_factors:
        tables["evidence_by_width"] = verdicts_by_width(tables["evidence"], estimate.bayes_factors)
    if dataset.positions is not None:
        axes = ["x", "y", "z", *(f"axis_{j + 1}" for j in range(3, dataset.positions.shape[1]))]
        tables["positions"] = pd.DataFrame({"node": dataset.names} | dict(zip(axes, dataset.positions.T)))
    warnings = [*run["warnings"], *estimate.warnings]
    if not edges["selected"].any():
        warnings.append(explain_empty_graph(edges, tables.get("evidence"), max(map(len, dataset.split()))))
    run["notes"] = [*run["notes"], *structure_notes(estimate, run["options"]), *estimate.notes]
    if run["options"]["factors"] and "factor_loadings" not in tables:
        tables |= no_factors(dataset)
    if dataset.groups is not None:
        run["data"]["groups"] = dict(zip(dataset.group_names, np.bincount(dataset.groups)))
    if estimate.misfits:
        run["assumptions"] = [*run.get("assumptions", []), *estimate.misfits]
    run = run | {"warnings": warnings, "diagnostics": estimate.diagnostics, "versions": _versions()}
    result = FitRecord(tables, plain(run), _build_draws(estimate, dataset))
    tables["centrality"] = centrality_table(result)
    if "path" in tables:
        tables["path"] = reported_path(result)
    if annotations:
        result.run["data"]["annotations"] = _annotate(tables, dataset.names, annotations)
    return result


def _annotate(tables: dict[str, pd.DataFrame], names: Sequence[str], annotations: Annotations) -> list[str]:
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


def _versions() -> dict[str, str | None]:
    def installed(name: str) -> str | None:
        try:
            return version(name)
        except PackageNotFoundError:
            return None

    return {"python": platform.python_version()} | {name: installed(name) for name in _LIBRARIES}


def _build_tables(estimate: Estimate, dataset: Dataset) -> dict[str, pd.DataFrame]:
    names = dataset.names
    groups = dataset.group_names if estimate.edges.value.ndim == 3 else None
    edges, effects, differences = estimate.edges, estimate.effects, estimate.differences
    tables = {
        "edges": edge_table(
            names, edges.value, selected=edges.selected, probability=edges.probability, groups=groups, **edges.columns
        ),
        "nodes": node_table(names, edges.value, groups=groups, **estimate.nodes),
    }
    if effects is not None:
        decision = {"selected": effects.selected, "probability": effects.probability}
        tables["effects"] = effect_table(dataset.effect_names, names, effects.value, **decision, **effects.columns)
    if differences is not None:
        decision = {"selected": differences.selected, "probability": differences.probability}
        table = difference_table(names, dataset.group_names, differences.value, **decision, **differences.columns)
        tables["differences"] = with_partials(table, tables["edges"])
    if estimate.filled is not None:
        tables["imputed"] = _imputed_table(dataset, estimate.filled)
    return tables | structure_tables(estimate, dataset) | estimate.tables


def _imputed_table(dataset: Dataset, filled: np.ndarray) -> pd.DataFrame:
    """A row for each missing cell."""
    row, column = np.nonzero(np.isnan(dataset.values))
    labels = {"row": np.array(dataset.rows, object)[row], "node": np.array(dataset.names, object)[column]}
    return pd.DataFrame(labels | {"value": filled[row, column]})


def _build_draws(estimate: Estimate, dataset: Dataset) -> dict[str, xr.Dataset]:
    """The groups of posterior.nc."""
    labels = dict.fromkeys((*_PAIRS, "node", "outcome"), dataset.names)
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

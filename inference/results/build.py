"""The one builder of a result's tables and draws, from an estimate and the labels of its data."""

import numpy as np
import pandas as pd
import xarray as xr

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.results.structured import structure_tables
from inference.results.tables import (
    difference_table,
    draws_dataset,
    edge_table,
    effect_table,
    node_table,
    with_partials,
)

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


def build_tables(estimate: Estimate, dataset: Dataset) -> dict[str, pd.DataFrame]:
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
        tables["imputed"] = imputed_table(dataset, estimate.filled)
    return tables | structure_tables(estimate, dataset) | estimate.tables


def imputed_table(dataset: Dataset, filled: np.ndarray) -> pd.DataFrame:
    """A row for each missing cell."""
    row, column = np.nonzero(np.isnan(dataset.values))
    labels = {"row": np.array(dataset.rows, object)[row], "node": np.array(dataset.names, object)[column]}
    return pd.DataFrame(labels | {"value": filled[row, column]})


def build_draws(estimate: Estimate, dataset: Dataset) -> dict[str, xr.Dataset]:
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

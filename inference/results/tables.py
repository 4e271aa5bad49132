"""Turn a method's matrices into the labelled tables and draws of a result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from inference.correlations import partial_correlations
from inference.estimate import Entries

Labels = Sequence[str]
# For each axis of an array, the position along it of each row of a table.
Index = tuple[np.ndarray, ...]

PAIR = ("source", "target")


def entry_columns(entries: Entries) -> dict[str, Any]:
    """The keywords with which the tables below take all of ``entries`` but their values."""
    return {"selected": entries.selected, "probability": entries.probability} | entries.columns


def edge_table(
    names: Labels,
    precision: ArrayLike,
    *,
    selected: ArrayLike,
    probability: ArrayLike | None = None,
    partial_correlation: ArrayLike | None = None,
    groups: Labels | None = None,
    **columns: ArrayLike | None,
) -> pd.DataFrame:
    """A row for every pair, from matrices (p, p), or for every group and pair, from matrices (groups, p, p)."""
    if partial_correlation is None:
        partial_correlation = partial_correlations(precision)
    estimates = {"precision": precision, "partial_correlation": partial_correlation}
    axes, index = _by_group(dict.fromkeys(PAIR, names), np.triu_indices(len(names), 1), groups)
    return _gather(axes, index, estimates | _decision(probability, selected) | columns)


def weighed_tables(
    names: Labels, pairs: np.ndarray, edges: Entries, nodes: Mapping[str, np.ndarray]
) -> dict[str, pd.DataFrame]:
    """The tables of edges and nodes, from a value for each of the ``pairs`` (2, m) and for each node."""
    estimates = {"precision": edges.value, "partial_correlation": edges.columns["partial_correlation"]}
    columns = estimates | _decision(edges.probability, edges.selected) | edges.columns
    labels = {end: pd.Index(list(names)).take(index) for end, index in zip(PAIR, pairs)}
    values = {name: column.astype(np.int64) if column.dtype == bool else column for name, column in columns.items()}
    return {"edges": pd.DataFrame(labels | values, copy=False), "nodes": long_table({"node": names}, nodes)}


def node_table(
    names: Labels, precision: ArrayLike, *, groups: Labels | None = None, **columns: ArrayLike | None
) -> pd.DataFrame:
    """A row for every node (and group), from the precision's diagonal and from columns (p,) or (groups, p)."""
    diagonal = np.diagonal(np.asarray(precision), axis1=-2, axis2=-1)
    axes, index = _by_group({"node": names}, (np.arange(len(names)),), groups)
    return _gather(axes, index, {"precision": diagonal} | columns)


def effect_table(
    predictors: Labels,
    outcomes: Labels,
    effect: ArrayLike,
    *,
    selected: ArrayLike,
    probability: ArrayLike | None = None,
    **columns: ArrayLike | None,
) -> pd.DataFrame:
    """A row for every predictor and outcome, from matrices (q, p)."""
    axes = {"predictor": predictors, "outcome": outcomes}
    return long_table(axes, {"effect": effect} | _decision(probability, selected) | columns)


def difference_table(
    names: Labels,
    groups: Labels,
    difference: ArrayLike,
    *,
    selected: ArrayLike,
    probability: ArrayLike | None = None,
    **columns: ArrayLike | None,
) -> pd.DataFrame:
    """A row for every two groups and pair, from arrays (groups, groups, p, p) whose entry [a, b] is a minus b."""
    axes = {"group_a": groups, "group_b": groups, "source": names, "target": names}
    index = _product(np.triu_indices(len(groups), 1), np.triu_indices(len(names), 1))
    return _gather(axes, index, {"difference": difference} | _decision(probability, selected) | columns)


def with_partials(differences: pd.DataFrame, edges: pd.DataFrame) -> pd.DataFrame:
    """A :func:`difference_table` with both groups' partial correlations from their :func:`edge_table`."""
    groups = edges["group"].nunique()
    partials = edges["partial_correlation"].to_numpy().reshape(groups, -1)
    first, second = (partials[group].ravel() for group in np.triu_indices(groups, 1))
    table = differences.assign(partial_a=first, partial_b=second, partial_difference=first - second)
    interval = [name for name in ("partial_lower", "partial_upper") if name in table]
    return table[[name for name in table if name not in interval] + interval]


def long_table(axes: Mapping[str, Sequence[Any]], columns: Mapping[str, ArrayLike | None]) -> pd.DataFrame:
    """A row for every entry of the arrays ``columns``, whose axes have these labels."""
    index = np.indices([len(labels) for labels in axes.values()]).reshape(len(axes), -1)
    return _gather(axes, tuple(index), columns)


def draws_dataset(
    arrays: Mapping[str, ArrayLike],
    dims: Mapping[str, Sequence[str]] | None = None,
    coords: Mapping[str, Sequence[Any]] | None = None,
) -> xr.Dataset:
    """Name the axes of draws (chain, draw, ...) as ArviZ expects. `dims` names those after the first two."""
    variables = {}
    for name, draws in arrays.items():
        draws = np.asarray(draws)
        own = (dims or {}).get(name, [f"{name}_dim_{axis}" for axis in range(draws.ndim - 2)])
        # ArviZ cannot summarise booleans.
        variables[name] = (("chain", "draw", *own), draws.astype(np.int8) if draws.dtype == bool else draws)
    dataset = xr.Dataset(variables)
    labels = {str(dim): list((coords or {}).get(str(dim), range(size))) for dim, size in dataset.sizes.items()}
    return dataset.assign_coords(labels)


def _decision(probability: ArrayLike | None, selected: ArrayLike) -> dict[str, Any]:
    return {"probability": np.nan if probability is None else probability, "selected": np.asarray(selected, bool)}


def _product(outer: Index, inner: Index) -> Index:
    return (*(np.repeat(i, len(inner[0])) for i in outer), *(np.tile(i, len(outer[0])) for i in inner))


def _by_group(axes: dict[str, Labels], index: Index, groups: Labels | None) -> tuple[dict[str, Labels], Index]:
    if groups is None:
        return axes, index
    return {"group": groups} | axes, _product((np.arange(len(groups)),), index)


def _gather(axes: Mapping[str, Labels], index: Index, columns: Mapping[str, ArrayLike | None]) -> pd.DataFrame:
    shape = tuple(len(labels) for labels in axes.values())
    # The labels get their pandas type before they are repeated, not after.
    table: dict[str, Any] = {name: pd.Index(list(labels)).take(i) for (name, labels), i in zip(axes.items(), index)}
    for name, array in columns.items():
        if array is not None:
            column = np.broadcast_to(np.asarray(array), shape)[index]
            table[name] = column.astype(np.int64) if column.dtype == bool else column
    return pd.DataFrame(table, copy=False)

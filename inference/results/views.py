"""A result's edges in other shapes: matrices, networkx graphs and GraphML."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference.errors import InputError, listing, suggestion
from inference.results.record import FitRecord

if TYPE_CHECKING:
    import networkx as nx

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f]")


def node_names(result: FitRecord) -> list[str]:
    return result.nodes["node"].unique().tolist()


def group_names(result: FitRecord) -> list[Any]:
    """The groups, or [None] for a single network."""
    return result.edges["group"].unique().tolist() if "group" in result.edges else [None]


def of_group(result: FitRecord, name: str, group: str | None) -> pd.DataFrame:
    """The rows of a table that describe one network."""
    table = result.tables[name]
    if "group" not in table:
        if group is not None and "group" not in result.edges:
            raise InputError("This result has one network, and no groups.")
        return table
    rows = table[table["group"] == str(group)]
    if group is None or rows.empty:
        raise InputError(f"Choose one of the groups {listing(group_names(result), 20)} with group=.")
    return rows


def selected_rows(table: pd.DataFrame) -> pd.DataFrame:
    return table[table["selected"] == 1]


def pair_indices(table: pd.DataFrame, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """The position in `names` of each row's source and target."""
    index = pd.Index(names)
    j, k = (
        index.get_indexer(labels)[codes] for codes, labels in (table[end].factorize() for end in ("source", "target"))
    )
    return j, k


def square(result: FitRecord, column: str, group: str | None) -> pd.DataFrame:
    edges = of_group(result, "edges", group)
    names = node_names(result)
    numeric = edges.head(0).select_dtypes("number").columns
    if column not in numeric:
        raise InputError(f"The edges have no numeric column {column!r}. {suggestion(column, numeric)}")
    matrix = np.zeros((len(names), len(names)), edges[column].dtype)
    filled = edges[column].to_numpy() != 0
    j, k = pair_indices(edges if filled.all() else edges[filled], names)
    matrix[j, k] = matrix[k, j] = edges[column].to_numpy()[filled]
    if column == "precision":
        np.fill_diagonal(matrix, of_group(result, "nodes", group)["precision"].to_numpy())
    return pd.DataFrame(matrix, index=names, columns=names, copy=False)


def graph(result: FitRecord, group: str | None) -> nx.Graph:
    """One group's network; with several groups and none chosen, a multigraph whose edges are keyed by group."""
    import networkx as nx

    several = group is None and "group" in result.edges
    network = (nx.MultiGraph if several else nx.Graph)(model=result.model, method=result.method)
    network.add_nodes_from(node_names(result))
    about_nodes = [] if several else [of_group(result, "nodes", group)]
    if "positions" in result.tables:
        about_nodes.append(result.tables["positions"])
    for table in about_nodes:
        network.add_nodes_from((row.pop("node"), row) for row in _attributes(table))
    edges = result.edges if several else of_group(result, "edges", group)
    for row in _attributes(selected_rows(edges).drop(columns="selected")):
        ends = (row.pop("source"), row.pop("target"), *([row["group"]] if several else []))
        network.add_edge(*ends, **row, weight=abs(row["partial_correlation"]))
    return network


def write_graphml(result: FitRecord, path: Path) -> None:
    import networkx as nx

    network = graph(result, None)
    if network.is_multigraph():
        # GraphML wants an edge's id to be unique in the file, and networkx writes the key there.
        edges = [(j, k, number, row) for number, (j, k, row) in enumerate(network.edges(data=True))]
        network.clear_edges()
        network.add_edges_from(edges)
    # XML has no way to write a control character.
    lines = (_NOT_XML.sub("\ufffd", line) for line in nx.generate_graphml(network, named_key_ids=False))
    text = "<?xml version='1.0' encoding='utf-8'?>\n" + "\n".join(lines) + "\n"
    path.write_text(text, encoding="utf-8", newline="\n")


def _attributes(table: pd.DataFrame) -> list[dict[Any, Any]]:
    return [{key: value for key, value in row.items() if pd.notna(value)} for row in table.to_dict("records")]

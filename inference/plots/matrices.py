"""The matrices behind the network."""

import numpy as np

from inference.errors import InputError, listing
from inference.plots import Plot, from_shown_rows
from inference.plots.layout import layout
from inference.plots.network import largest_edge
from inference.plots.pictures import Heatmap
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, of_group, pair_indices, selected_rows, square


def heatmap(result: FitRecord, group: str | None = None) -> Heatmap:
    """The partial correlations of one group, with the nodes in the table's order or by cluster."""
    if result.method == "tiles":
        # A matrix of all nodes could fill the memory, so it has those of the network's picture.
        drawn = layout(result).index
        edges = result.edges[result.edges["source"].isin(drawn) & result.edges["target"].isin(drawn)]
        result = FitRecord({"edges": edges, "nodes": result.nodes[result.nodes["node"].isin(drawn)]}, result.run)
    group = group or group_names(result)[0]
    matrix = square(result, "partial_correlation", group)
    nodes = of_group(result, "nodes", group)
    if "cluster" in nodes:
        order = nodes.sort_values("cluster", kind="stable")["node"].tolist()
        matrix = matrix.loc[order, order]
    return Heatmap(matrix, "partial correlation", largest_edge(result), group or "")


def effects(result: FitRecord) -> Heatmap:
    """A chain graph's direct effects. The selected ones carry a dot."""
    table = result.tables["effects"]
    rows = table["predictor"].unique()
    columns = table["outcome"].unique()
    wide = table.pivot(index="predictor", columns="outcome")
    matrix = wide["effect"].loc[rows, columns]
    dots = wide["selected"].loc[rows, columns].to_numpy() == 1
    return Heatmap(matrix, "direct effect", table["effect"].abs().max(), "", "outcome", "predictor", dots)


def differences(result: FitRecord, groups: tuple[str, str] | None = None) -> Heatmap:
    """Where two groups' partial correlations differ; for more groups and no choice, how many edges differ."""
    table = result.tables["differences"]
    names = group_names(result)
    if groups is None and len(names) > 2:
        counts = table.groupby(["group_a", "group_b"])["selected"].sum().unstack()
        counts = counts.reindex(index=names, columns=names).fillna(0)
        return Heatmap(counts + counts.T, "edges that differ", counts.to_numpy().max(), signed=False)
    first, second = groups or names
    chosen = table[table["group_a"].isin([first, second]) & table["group_b"].isin([first, second])]
    if chosen.empty:
        raise InputError(f"Choose two of the groups {listing(names, 20)}.")
    matrix = square(result, "partial_correlation", first) - square(result, "partial_correlation", second)
    dots = np.zeros(matrix.shape, bool)
    dots[pair_indices(selected_rows(chosen), node_names(result))] = True
    limit = np.abs(matrix.to_numpy()).max()
    return Heatmap(matrix, "difference in partial correlation", limit, f"{first} − {second}", dots=dots | dots.T)


PLOTS = (
    Plot(
        "heatmap",
        "Partial correlations",
        "For each edge that is shown, the correlation of its pair when all other variables are held fixed.",
        heatmap,
        variants=from_shown_rows,
    ),
    Plot(
        "effects",
        "Direct effects",
        "Each predictor's effect on each outcome with the other outcomes held fixed, in the data's units.",
        effects,
        tables=("effects",),
        variants=from_shown_rows,
    ),
    Plot(
        "differences",
        "Differences between groups",
        "For two groups, blue pairs have the larger partial correlation in the first, and orange ones in the second. "
        "For more groups, a cell counts a node's pairs on which a group differs from at least half of the others.",
        differences,
        tables=("differences",),
        variants=from_shown_rows,
    ),
)

"""The network, and the matrices behind it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import MaxNLocator

from inference.errors import InputError, listing
from inference.plots import CATEGORIES, NEGATIVE, POSITIVE, Plot, axes, each_group, label
from inference.plots.layout import layout
from inference.results.record import FitRecord
from inference.results.views import group_names, node_names, of_group, pair_indices, selected_rows, square

_SIGNED = LinearSegmentedColormap.from_list("signed", ["#8a3400", NEGATIVE, "#ffffff", POSITIVE, "#003f66"], N=255)
_COUNTED = LinearSegmentedColormap.from_list("counted", ["#ffffff", POSITIVE, "#003f66"])
_MAX_LABELS = 120


def network(result: FitRecord, ax: Axes | None = None, group: str | None = None) -> Axes:
    """The selected edges of one group, by default the first."""
    ax = axes(ax)
    group = group or group_names(result)[0]
    places = layout(result)
    edges = selected_rows(of_group(result, "edges", group))
    edges = edges[edges["source"].isin(places.index) & edges["target"].isin(places.index)]
    partial = edges["partial_correlation"].to_numpy()
    size = np.abs(partial) / max(result.edges["partial_correlation"].abs().max(), 1e-12)
    ends = np.stack([places.loc[edges[end], ["x", "y"]].to_numpy() for end in ("source", "target")], axis=1)
    colours = np.where(partial > 0, POSITIVE, NEGATIVE).tolist()
    if len(edges):
        ax.add_collection(
            LineCollection(list(ends), colors=colours, linewidths=0.4 + 4 * size, alpha=0.35 + 0.6 * size)
        )
    area = min(140, 4000 / len(places))
    for number, (cluster, members) in enumerate(places.groupby("cluster")):
        colour = CATEGORIES[number % len(CATEGORIES)] if cluster else "white"
        ax.scatter(members["x"], members["y"], area, colour, edgecolors="#34404c", zorder=2, label=label(cluster))
    if places["cluster"].nunique() > 1:
        ax.legend(title="cluster", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    if len(places) <= _MAX_LABELS:
        style: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": 8 if len(places) < 40 else 5}
        for name, x, y in zip(places.index, places["x"], places["y"]):
            box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
            ax.annotate(label(name), (x, y), (0, 3 + np.sqrt(area) / 2), bbox=box, **style)
    low, high = places[["x", "y"]].min() - 0.06, places[["x", "y"]].max() + 0.06
    ax.set(aspect="equal", title=label(group or "", 40), xlim=(low["x"], high["x"]), ylim=(low["y"], high["y"]))
    ax.set_axis_off()
    return ax


def heatmap(result: FitRecord, ax: Axes | None = None, group: str | None = None) -> Axes:
    """The partial correlations of one group, with the nodes in the table's order or by cluster."""
    group = group or group_names(result)[0]
    matrix = square(result, "partial_correlation", group)
    nodes = of_group(result, "nodes", group)
    if "cluster" in nodes:
        order = nodes.sort_values("cluster", kind="stable")["node"].tolist()
        matrix = matrix.loc[order, order]
    limit = result.edges["partial_correlation"].abs().max()
    return signed_image(axes(ax), matrix, "partial correlation", limit, group or "")


def effects(result: FitRecord, ax: Axes | None = None) -> Axes:
    """A chain graph's direct effects. The selected ones carry a dot."""
    table = result.tables["effects"]
    rows = table["predictor"].unique()
    columns = table["outcome"].unique()
    matrix = table.pivot(index="predictor", columns="outcome", values="effect").loc[rows, columns]
    ax = signed_image(axes(ax), matrix, "direct effect", table["effect"].abs().max(), "")
    chosen = selected_rows(table)
    x = matrix.columns.get_indexer(chosen["outcome"])
    y = matrix.index.get_indexer(chosen["predictor"])
    ax.scatter(x, y, min(24, 400 / max(matrix.shape)), "white", edgecolors="black", linewidths=0.6)
    return ax


def differences(result: FitRecord, ax: Axes | None = None, groups: tuple[str, str] | None = None) -> Axes:
    """Where two groups' partial correlations differ; for more groups and no choice, how many edges differ."""
    ax = axes(ax)
    table = result.tables["differences"]
    names = group_names(result)
    if groups is None and len(names) > 2:
        counts = table.groupby(["group_a", "group_b"])["selected"].sum().unstack()
        counts = counts.reindex(index=names, columns=names).fillna(0)
        most = counts.to_numpy().max()
        image = ax.imshow(counts + counts.T, cmap=_COUNTED, vmin=0, vmax=max(most, 1))
        ax.figure.colorbar(image, ax=ax, shrink=0.7, label="edges that differ", ticks=MaxNLocator(5, integer=True))
        ax.set_title("" if most else "No difference is selected")
        _name_ticks(ax, counts)
        return ax
    first, second = groups or names
    chosen = table[table["group_a"].isin([first, second]) & table["group_b"].isin([first, second])]
    if chosen.empty:
        raise InputError(f"Choose two of the groups {listing(names, 20)}.")
    matrix = square(result, "partial_correlation", first) - square(result, "partial_correlation", second)
    signed_image(
        ax, matrix, "difference in partial correlation", np.abs(matrix.to_numpy()).max(), f"{first} − {second}"
    )
    j, k = pair_indices(selected_rows(chosen), node_names(result))
    ax.scatter(np.r_[j, k], np.r_[k, j], min(24, 200 / len(matrix)), "black", linewidths=0)
    return ax


def signed_image(ax: Axes, matrix: pd.DataFrame, quantity: str, limit: float, title: str) -> Axes:
    limit = limit or 1
    extent = (-0.5, matrix.shape[1] - 0.5, matrix.shape[0] - 0.5, -0.5)
    pixels = _pooled(matrix.to_numpy())
    image = ax.imshow(pixels, cmap=_SIGNED, vmin=-limit, vmax=limit, interpolation="none", extent=extent)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=quantity).ax.spines[:].set_visible(False)
    ax.set_title(label(title, 50))
    _name_ticks(ax, matrix)
    return ax


def _pooled(matrix: np.ndarray) -> np.ndarray:
    """A large matrix by the extreme entry of each block: averaging would fade a sparse one to white."""
    for axis, size in enumerate(matrix.shape):
        starts = np.arange(0, size, -(-size // 300))
        low = np.minimum.reduceat(matrix, starts, axis)
        high = np.maximum.reduceat(matrix, starts, axis)
        matrix = np.where(high >= -low, high, low)
    return matrix


def _name_ticks(ax: Axes, matrix: pd.DataFrame) -> None:
    for axis, names, rotation in ((ax.xaxis, matrix.columns, 90), (ax.yaxis, matrix.index, 0)):
        shown = range(0, len(names), -(-len(names) // 36))
        axis.set_ticks(shown, [label(names[j]) for j in shown], rotation=rotation, size=8 if len(shown) < 25 else 7)
    ax.tick_params(length=0)
    ax.spines[:].set(visible=True, color="#c9d1d9")


PLOTS = (
    Plot("network", "Network", "Blue edges are positive partial correlations, and orange ones negative.", network),
    Plot(
        "heatmap",
        "Partial correlations",
        "The correlation of each pair when all other variables are held fixed.",
        heatmap,
        variants=each_group,
    ),
    Plot(
        "effects",
        "Direct effects",
        "Each predictor's effect on each outcome with the other outcomes held fixed, in the data's units. "
        "Dots mark the selected effects.",
        effects,
        tables=("effects",),
    ),
    Plot(
        "differences",
        "Differences between groups",
        "For two groups, blue pairs have the larger partial correlation in the first, and orange ones in the second. "
        "Dots mark the pairs selected as different. For more groups, the number of such pairs.",
        differences,
        tables=("differences",),
    ),
)

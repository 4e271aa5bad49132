"""The network in matplotlib."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from inference.plots.drawing.charts import label
from inference.plots.drawing.placement import label_sides, route
from inference.plots.pictures import DIFFERS, NEGATIVE, NEUTRAL, POSITIVE, NetworkPicture
from inference.results.views import pair_indices

_OUTLINE = "#34404c"


def draw_network(picture: NetworkPicture, ax: Axes) -> None:
    """The nodes have their size in the layout's units, so the edges clear them in a figure of any size."""
    places = picture.nodes[["x", "y"]].to_numpy()
    margin = max(5.5 * picture.radius, 0.05)
    low = places.min(axis=0) - margin
    high = places.max(axis=0) + margin
    ax.set(aspect="equal", title=label(picture.title, 60), xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_axis_off()
    points_per_unit = 72 / ax.figure.dpi * min(ax.bbox.size / (high - low))
    radius_points = picture.radius * points_per_unit

    # The strongest edges lie on top.
    edges = picture.edges.sort_values("partial_correlation", key=np.abs)
    ends = zip(*pair_indices(edges, picture.nodes.index.tolist()))
    routes = [route(places, source, target, picture.radius) for source, target in ends]
    partial = edges["partial_correlation"].to_numpy()
    size = np.abs(partial) / picture.largest
    widths = _width(size, radius_points)
    differs = np.flatnonzero(_flagged(edges, "differs"))
    halos = [routes[row] for row in differs]
    ax.add_collection(LineCollection(halos, colors=DIFFERS, linewidths=widths[differs] + 3, zorder=0.9, gid="differs"))
    colours = to_rgba_array([NEGATIVE, POSITIVE])[(partial >= 0).astype(int)]
    colours[:, 3] = 0.4 + 0.55 * np.sqrt(np.minimum(size, 1))
    styles = ["dashed" if by_prior else "solid" for by_prior in _flagged(edges, "rests_on_prior")] or ["solid"]
    ax.add_collection(LineCollection(routes, colors=colours, linewidths=widths, linestyles=styles, gid="edges"))

    diameter = 2 * picture.radius
    circles = EllipseCollection(diameter, diameter, 0, units="xy", offsets=places, offset_transform=ax.transData)
    circles.set(facecolor=picture.nodes["colour"].tolist(), edgecolor=_OUTLINE, linewidth=0.7, zorder=3, gid="nodes")
    ax.add_collection(circles)
    _write_labels(picture, ax, points_per_unit)
    if picture.rule:
        _add_legend(picture, ax, radius_points)


def _width(size: ArrayLike, radius_points: float) -> np.ndarray:
    return 0.3 + 0.7 * radius_points * np.asarray(size)


def _flagged(edges: pd.DataFrame, column: str) -> np.ndarray:
    return edges[column].to_numpy() == 1 if column in edges else np.zeros(len(edges), bool)


def _write_labels(picture: NetworkPicture, ax: Axes, points_per_unit: float) -> None:
    places = picture.nodes[["x", "y"]].to_numpy()
    texts = picture.nodes["label"].tolist()
    font = 8 if len(texts) < 40 else 5
    sizes = font / points_per_unit * np.array([(0.6 * len(text), 1.1) for text in texts])
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.3}
    for text, place, side in zip(texts, places, label_sides(places, sizes, picture.radius)):
        if text:
            x, y = place + 1.4 * picture.radius * side
            horizontal = ("center", "left", "right")[side[0]]
            vertical = ("center", "bottom", "top")[side[1]]
            ax.text(x, y, label(text, 80), size=font, ha=horizontal, va=vertical, bbox=box, zorder=4)


def _add_legend(picture: NetworkPicture, ax: Axes, radius_points: float) -> None:
    keys = [
        Line2D([], [], color=POSITIVE, linewidth=2, label="positive"),
        Line2D([], [], color=NEGATIVE, linewidth=2, label="negative"),
    ]
    for share in (0.25, 1):
        value = float(f"{share * picture.largest:.1g}")
        width = float(_width(value / picture.largest, radius_points))
        keys.append(Line2D([], [], color=NEUTRAL, linewidth=width, label=f"|partial correlation| {value:g}"))
    if _flagged(picture.edges, "rests_on_prior").any():
        keys.append(Line2D([], [], color=NEUTRAL, linestyle="dashed", label="rests on the prior"))
    if _flagged(picture.edges, "differs").any():
        keys.append(Line2D([], [], color=DIFFERS, linewidth=5, label="differs between groups"))
    for level, colour in picture.levels.items():
        keys.append(Line2D([], [], color=colour, marker="o", mec=_OUTLINE, mew=0.7, ls="", label=label(level, 40)))
    ax.legend(
        handles=keys,
        title=picture.rule if len(picture.edges) else f"{picture.rule}: none",
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=2 if len(keys) < 5 else 3,
        frameon=False,
        fontsize=7,
        title_fontsize=8,
        columnspacing=1.2,
    )

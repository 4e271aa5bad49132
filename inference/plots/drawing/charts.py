"""Charts and heatmaps in matplotlib."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from inference.plots.pictures import NEUTRAL, SIGNED, Chart, ChartAxis, Heatmap, Mark

_MAX_TICKS = 36
_MAX_PIXELS = 300


def label(name: object, width: int = 24) -> str:
    """A user's name as matplotlib should show it: short, printable, and never read as mathematics."""
    text = "".join(character if character.isprintable() else " " for character in str(name))
    return (text if len(text) <= width else text[: width - 1] + "…").replace("$", r"\$")


def draw_chart(chart: Chart, ax: Axes) -> None:
    for mark in chart.marks:
        _draw_mark(mark, ax)
    ax.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    ax.autoscale()
    ax.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high), title=label(chart.title, 50))
    _name_axis(chart.x, ax.xaxis)
    _name_axis(chart.y, ax.yaxis)
    if any(mark.label for mark in chart.marks):
        ax.legend(frameon=False)
    if not chart.marks:
        _say_none(ax)


def _draw_mark(mark: Mark, ax: Axes) -> None:
    x = np.asarray(mark.x, float)
    y = np.asarray(mark.y, float)
    style: dict[str, Any] = {"color": mark.colour, "alpha": mark.opacity, "label": mark.label or None}
    match mark.kind:
        case "line":
            ax.plot(x, y, linewidth=mark.size, **style)
        case "points":
            ax.plot(x, y, "o", markersize=mark.size, markeredgewidth=0, rasterized=len(x) > 2000, **style)
        case "segments":
            ends = np.column_stack([x, y]).reshape(-1, 2, 2)
            ax.add_collection(LineCollection(list(ends), linewidths=mark.size, **style))
        case "area":
            ax.fill(x, y, linewidth=0, **style)
        case "bars":
            ax.bar(x[:-1], y, np.diff(x), align="edge", **style)
        case "vertical":
            ax.axvline(x[0], linewidth=mark.size, linestyle="--", **style)
        case "horizontal":
            ax.axhline(y[0], linewidth=mark.size, **style)
        case "names":
            for text, place in zip(mark.texts, zip(x, y)):
                ax.annotate(label(text), place, xytext=(3, 2), textcoords="offset points")


def _name_axis(described: ChartAxis, axis: Axis) -> None:
    axis.set_label_text(label(described.title, 80))
    low, high = axis.get_view_interval()
    if described.ticks:
        places, names = zip(*described.ticks)
        axis.set_ticks(places, [label(name) for name in names], size=8)
        axis.set_minor_locator(ticker.NullLocator())
    elif described.log and high < 300 * low:
        # Over a short range, matplotlib labels a log axis with powers of ten that overprint each other.
        axis.set_major_locator(ticker.MaxNLocator(5) if high < 8 * low else ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_locator(ticker.NullLocator())


def draw_heatmap(heatmap: Heatmap, ax: Axes) -> None:
    matrix = heatmap.values
    limit = heatmap.limit or 1
    colours = LinearSegmentedColormap.from_list("", SIGNED if heatmap.signed else SIGNED[2:], N=255)
    extent = (-0.5, matrix.shape[1] - 0.5, matrix.shape[0] - 0.5, -0.5)
    pixels = _pooled(matrix.to_numpy())
    lowest = -limit if heatmap.signed else 0
    image = ax.imshow(pixels, cmap=colours, vmin=lowest, vmax=limit, interpolation="none", extent=extent)
    ticks = None if heatmap.signed else ticker.MaxNLocator(5, integer=True)
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label=heatmap.quantity, ticks=ticks).ax.spines[:].set_visible(False)
    ax.set(title=label(heatmap.title, 50), xlabel=heatmap.x_title, ylabel=heatmap.y_title)
    for axis, names, rotation in ((ax.xaxis, matrix.columns, 90), (ax.yaxis, matrix.index, 0)):
        shown = range(0, len(names), -(-len(names) // _MAX_TICKS))
        axis.set_ticks(shown, [label(names[j]) for j in shown], rotation=rotation, size=8 if len(shown) < 25 else 7)
    ax.tick_params(length=0)
    ax.spines[:].set(visible=True, color="#c9d1d9")
    if heatmap.dots is not None:
        rows, columns = np.nonzero(heatmap.dots)
        ax.scatter(columns, rows, min(24, 400 / max(matrix.shape)), "white", edgecolors="black", linewidths=0.6)
    if not pixels.any():
        _say_none(ax)


def _pooled(matrix: np.ndarray) -> np.ndarray:
    """A large matrix by the extreme entry of each block: averaging would fade a sparse one to white."""
    for axis, size in enumerate(matrix.shape):
        starts = np.arange(0, size, -(-size // _MAX_PIXELS))
        low = np.minimum.reduceat(matrix, starts, axis)
        high = np.maximum.reduceat(matrix, starts, axis)
        matrix = np.where(high >= -low, high, low)
    return matrix


def _say_none(ax: Axes) -> None:
    ax.text(0.5, 0.5, "none", transform=ax.transAxes, ha="center", va="center", color=NEUTRAL)

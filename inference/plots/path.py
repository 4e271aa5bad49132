"""Estimates along a penalty path or a spike ladder, and the score that chose among them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from inference.plots import NEGATIVE, NEUTRAL, POSITIVE, Plot, axes
from inference.results.reader_tables import reported_level, reported_path
from inference.results.record import FitRecord


def path(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Draw each edge along the path."""
    return _lines(reported_path(result), axes(ax), result.diagnostics, "path", "partial correlation")


def effect_path(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Draw each direct effect of a chain graph along the path."""
    return _lines(result.tables["effect_path"], axes(ax), result.diagnostics, "effect_path", "scaled direct effect")


def scores(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Draw the score of each penalty, with a line for each value of a second penalty."""
    ax = axes(ax)
    table = result.tables["scores"]
    second = [column for column in ("trace_penalty", "effect_penalty") if column in table]
    for _, line in table.groupby(second) if second else [(None, table)]:
        ax.plot(line["penalty"], line["score"], marker=".", color=NEUTRAL, linewidth=1)
    best = table.loc[table["score"].idxmin()]
    ax.plot(best["penalty"], best["score"], "o", color=POSITIVE)
    ax.set(xscale="log", xlabel="penalty", ylabel=result.diagnostics["criterion"])
    return ax


def _lines(table: pd.DataFrame, ax: Axes, diagnostics: dict, name: str, label: str) -> Axes:
    ax.set(xlabel=diagnostics.get(f"{name}_label", "penalty"), ylabel=label)
    ax.axhline(0, color=NEUTRAL, linewidth=0.5)
    if table.empty:
        return ax
    pair = [column for column in ("group", "source", "target") if column in table]
    values, selected = (table.pivot_table(column, "level", pair) for column in ("value", "selected"))
    levels = values.index.to_numpy()
    chosen = reported_level(table, diagnostics.get(f"{name}_level"))
    at = np.abs(levels - chosen).argmin()
    for line, kept in zip(values.to_numpy().T, selected.to_numpy()[at] > 0):
        colour = (POSITIVE if line[at] > 0 else NEGATIVE) if kept else NEUTRAL
        ax.plot(levels, line, color=colour, linewidth=1 if kept else 0.5, alpha=0.8 if kept else 0.4, zorder=2 + kept)
    ax.axvline(chosen, color=NEUTRAL, linestyle="--", linewidth=1)
    if 0 < 20 * levels.min() < levels.max():
        ax.set_xscale("log")
    return ax


_READING = "At the dashed level the lines have the reported values. Coloured ones are selected, and grey ones are not."
PLOTS = (
    Plot("path", "Edges along the path", f"One line for each of the strongest pairs. {_READING}", path, ("path",)),
    Plot(
        "effect_path", "Effects along the path", f"One line for each effect. {_READING}", effect_path, ("effect_path",)
    ),
    Plot(
        "scores",
        "Choice of penalty",
        "Lower is better. A minimum at the end of the curve suggests trying penalties beyond it.",
        scores,
        ("scores",),
    ),
)

"""Estimates along a penalty path or a spike ladder, and the score that chose among them."""

import numpy as np
import pandas as pd

from inference.plots import Plot
from inference.plots.pictures import NEGATIVE, NEUTRAL, POSITIVE, Chart, ChartAxis, Mark
from inference.results.reader_tables import reported_level, reported_path
from inference.results.record import FitRecord


def path(result: FitRecord) -> Chart:
    """Each edge along the path."""
    return _lines(reported_path(result), result.diagnostics, "path", "partial correlation")


def effect_path(result: FitRecord) -> Chart:
    """Each direct effect of a chain graph along the path."""
    return _lines(result.tables["effect_path"], result.diagnostics, "effect_path", "scaled direct effect")


def scores(result: FitRecord) -> Chart:
    """The score of each penalty, with a line for each value of a second penalty."""
    table = result.tables["scores"]
    second = [column for column in ("trace_penalty", "effect_penalty") if column in table]
    lines = table.groupby(second) if second else [(None, table)]
    marks = [Mark("line", line["penalty"], line["score"], NEUTRAL, 1) for _, line in lines]
    marks.append(Mark("points", table["penalty"], table["score"], NEUTRAL, 3))
    best = table.nsmallest(1, "score")
    marks.append(Mark("points", best["penalty"], best["score"], size=7))
    return Chart(marks, ChartAxis("penalty", log=True), ChartAxis(result.diagnostics["criterion"]))


def _lines(table: pd.DataFrame, diagnostics: dict, name: str, quantity: str) -> Chart:
    level_name = diagnostics.get(f"{name}_label", "penalty")
    if table.empty:
        return Chart([], ChartAxis(level_name), ChartAxis(quantity))
    pair = [column for column in ("group", "source", "target") if column in table]
    values, selected = (table.pivot_table(column, "level", pair) for column in ("value", "selected"))
    levels = values.index.to_numpy()
    chosen = reported_level(table, diagnostics.get(f"{name}_level"))
    at = np.abs(levels - chosen).argmin()
    lines = values.to_numpy().T
    kept = selected.to_numpy()[at] > 0
    marks = [Mark("horizontal", y=[0], colour=NEUTRAL, size=0.5)]
    marks += [Mark("line", levels, line, NEUTRAL, 0.5, 0.4) for line in lines[~kept]]
    marks += [Mark("line", levels, line, POSITIVE if line[at] > 0 else NEGATIVE, 1, 0.8) for line in lines[kept]]
    marks.append(Mark("vertical", [chosen], colour=NEUTRAL, size=1))
    is_wide = bool(0 < 20 * levels.min() < levels.max())
    return Chart(marks, ChartAxis(level_name, log=is_wide), ChartAxis(quantity))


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

"""What was taken out of the rows: their weights, the temporal and between-people networks, and the loadings."""

from typing import Any

import numpy as np
import pandas as pd

from inference.errors import InputError
from inference.plots import Plot, each_group, from_shown_rows
from inference.plots.pictures import NEGATIVE, Chart, ChartAxis, Heatmap, Mark
from inference.results.record import FitRecord
from inference.results.row_tables import LOW_WEIGHT
from inference.results.views import group_names, node_names, of_group

_NAMED_ROWS = 5


def weights(result: FitRecord) -> Chart:
    """Each row's weight, with the lowest ones named."""
    rows = result.tables["rows"]
    rows = rows.assign(place=np.arange(1, len(rows) + 1))
    low = rows[rows["weight"] < LOW_WEIGHT]
    others = rows[rows["weight"] >= LOW_WEIGHT]
    named = low.nsmallest(_NAMED_ROWS, "weight")
    marks = [
        Mark("points", others["place"], others["weight"], size=2.5),
        Mark("points", low["place"], low["weight"], NEGATIVE, 3),
        Mark("names", named["place"], named["weight"], texts=named["row"].astype(str).tolist()),
    ]
    return Chart(marks, ChartAxis("row"), ChartAxis("weight", low=0))


def standardised_lags(result: FitRecord) -> pd.Series:
    """Each row of `temporal` in units of the columns' residual spreads, in which a direct effect is a slope too."""
    table = result.tables["temporal"]
    group = ["group"] if "group" in table else []
    spreads = result.nodes.set_index([*group, "node"])["precision"] ** -0.5
    earlier, later = (table[[*group, end]].join(spreads, on=[*group, end])["precision"] for end in ("source", "target"))
    quantity = table["selection_of"].iloc[0]
    return table[quantity] * earlier * (later if quantity == "direct_effect" else 1 / later)


def temporal(result: FitRecord, lag: int = 1, group: str | None = None) -> Heatmap:
    """The selected effects of each variable at one step on each variable ``lag`` steps later."""
    group = group or group_names(result)[0]
    table = of_group(result, "temporal", group)
    if lag not in set(table["lag"]):
        raise InputError(f"The lag must lie between 1 and {table['lag'].max()}, and is {lag}.")
    table = table[table["lag"] == lag]
    names = node_names(result)
    values = (standardised_lags(result)[table.index] * table["selected"]).to_numpy().reshape(len(names), len(names))
    quantity = f"standardised {table['selection_of'].iloc[0].replace('_', ' ')}"
    title = f"Lag {lag}" + (f", {group}" if group else "")
    return Heatmap(pd.DataFrame(values, names, names), quantity, np.abs(values).max(), title, "later", "earlier")


def between(result: FitRecord, group: str | None = None) -> Heatmap:
    """The selected partial correlations between the people's levels."""
    group = group or group_names(result)[0]
    table = of_group(result, "between_edges", group)
    names = node_names(result)
    values = np.zeros((len(names), len(names)))
    values[np.triu_indices(len(names), 1)] = table["partial_correlation"] * table["selected"]
    matrix = pd.DataFrame(values + values.T, names, names)
    return Heatmap(matrix, "partial correlation", np.abs(values).max(), group or "")


def loadings(result: FitRecord, group: str | None = None) -> Heatmap:
    """The correlation of each variable with each hidden factor."""
    group = group or _with_factors(result)[0]["group"]
    table = of_group(result, "factor_loadings", group)
    names = node_names(result)
    values = (np.sign(table["loading"]) * np.sqrt(table["variance_share"])).to_numpy().reshape(-1, len(names))
    factors = [f"factor {number}" for number in table["factor"].unique()]
    matrix = pd.DataFrame(values, factors, names)
    return Heatmap(matrix, "correlation with the factor", np.abs(values).max(), group or "")


def _with_factors(result: FitRecord) -> list[dict[str, Any]]:
    found = set(result.tables["factor_loadings"].get("group", [None]))
    return [variant for variant in each_group(result) if variant["group"] in found or None in found]


PLOTS = (
    Plot(
        "weights",
        "Row weights",
        "A row of low weight lies far from the others, and counts for less.",
        weights,
        ("rows",),
    ),
    Plot(
        "temporal",
        "Temporal network",
        "The effects of each variable on each variable at a later step. The diagonal is its own past.",
        temporal,
        ("temporal",),
        variants=from_shown_rows,
    ),
    Plot(
        "between",
        "Network between people",
        "Which variables go together in the people's usual levels. The main network is that within people.",
        between,
        ("between_edges",),
        variants=from_shown_rows,
    ),
    Plot(
        "loadings",
        "Hidden factors",
        "How strongly each hidden factor drives each variable. What a factor explains is not in the network.",
        loadings,
        ("factor_loadings",),
        when=lambda result: len(result.tables["factor_loadings"]) > 0,
        variants=_with_factors,
    ),
)

"""What was taken out of the rows: their weights, the temporal and between-people networks, and the loadings."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from inference.plots import NEGATIVE, POSITIVE, Plot, axes
from inference.plots.network import signed_image
from inference.results.record import FitRecord
from inference.results.row_tables import LOW_WEIGHT
from inference.results.views import node_names, of_group

_NAMED_ROWS = 5


def weights(result: FitRecord, ax: Axes | None = None) -> Axes:
    """Each row's weight, with the lowest ones named."""
    ax = axes(ax)
    rows = result.tables["rows"]
    weight = rows["weight"].to_numpy()
    place = np.arange(1, len(weight) + 1)
    ax.scatter(place, weight, s=6, c=np.where(weight < LOW_WEIGHT, NEGATIVE, POSITIVE), linewidths=0)
    for row in np.argsort(weight)[:_NAMED_ROWS]:
        if weight[row] < LOW_WEIGHT:
            ax.annotate(rows["row"].iloc[row], (place[row], weight[row]), xytext=(3, 2), textcoords="offset points")
    ax.set(xlabel="row", ylabel="weight", ylim=(0, None))
    return ax


def temporal(result: FitRecord, ax: Axes | None = None, lag: int = 1, group: str | None = None) -> Axes:
    """The selected effects of each variable at one step on each variable ``lag`` steps later."""
    table = of_group(result, "temporal", group)
    table = table[table["lag"] == lag]
    quantity = table["selection_of"].iloc[0]
    names = node_names(result)
    values = (table[quantity] * table["selected"]).to_numpy().reshape(len(names), len(names))
    # In units of the columns' residual spreads, in which a direct effect is a slope too.
    spread = of_group(result, "nodes", group)["precision"].to_numpy() ** -0.5
    values = values * spread[:, None] * (spread if quantity == "direct_effect" else 1 / spread)
    title = f"Lag {lag}" + (f", {group}" if group else "")
    ax = _image(ax, pd.DataFrame(values, names, names), f"standardised {quantity.replace('_', ' ')}", title)
    ax.set(xlabel="later", ylabel="earlier")
    return ax


def between(result: FitRecord, ax: Axes | None = None, group: str | None = None) -> Axes:
    """The selected partial correlations between the people's levels."""
    table = of_group(result, "between_edges", group)
    names = node_names(result)
    values = np.zeros((len(names), len(names)))
    values[np.triu_indices(len(names), 1)] = table["partial_correlation"] * table["selected"]
    return _image(ax, pd.DataFrame(values + values.T, names, names), "partial correlation", group or "")


def loadings(result: FitRecord, ax: Axes | None = None, group: str | None = None) -> Axes:
    """The correlation of each variable with each hidden factor."""
    table = of_group(result, "factor_loadings", group)
    names = node_names(result)
    values = (np.sign(table["loading"]) * np.sqrt(table["variance_share"])).to_numpy().reshape(-1, len(names))
    factors = [f"factor {number}" for number in table["factor"].unique()]
    return _image(ax, pd.DataFrame(values, factors, names), "correlation with the factor", group or "")


def _image(ax: Axes | None, matrix: pd.DataFrame, quantity: str, title: str) -> Axes:
    return signed_image(axes(ax), matrix, quantity, float(np.abs(matrix.to_numpy()).max()), title)


def _variants(table: str, *columns: str) -> Callable[[FitRecord], list[dict[str, Any]]]:
    """A figure for each combination of these columns that the table has."""

    def variants(result: FitRecord) -> list[dict[str, Any]]:
        present = [name for name in columns if name in result.tables[table]]
        combinations = result.tables[table][present].drop_duplicates().to_numpy(object)
        return [dict(zip(present, values, strict=True)) for values in combinations] if present else [{}]

    return variants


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
        "The selected effects of each variable on each variable at a later step. The diagonal is its own past.",
        temporal,
        ("temporal",),
        variants=_variants("temporal", "lag", "group"),
    ),
    Plot(
        "between",
        "Network between people",
        "Which variables go together in the people's usual levels. The main network is that within people.",
        between,
        ("between_edges",),
        variants=_variants("between_edges", "group"),
    ),
    Plot(
        "loadings",
        "Hidden factors",
        "How strongly each hidden factor drives each variable. What a factor explains is not in the network.",
        loadings,
        ("factor_loadings",),
        when=lambda result: len(result.tables["factor_loadings"]) > 0,
        variants=_variants("factor_loadings", "group"),
    ),
)

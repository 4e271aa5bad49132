"""The numbers that the page's script draws and sorts."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inference import plots
from inference.plots.layout import layout
from inference.views import group_names

if TYPE_CHECKING:
    from inference.result import Result

MAX_ROWS = 20_000
_SIZES = {"edges": "partial_correlation", "effects": "effect", "differences": "difference"}
_LEADING = (
    "group",
    "source",
    "target",
    "partial_correlation",
    "probability",
    "frequency",
    "selected",
    "evidence",
    "bayes_factor",
)
# These would push the table off the page. edges.csv has them.
_OMITTED = ["probability_positive", "rhat", "ess"]


def page_data(result: Result) -> dict[str, Any]:
    places, edges = layout(result), result.edges.drop(columns=_OMITTED, errors="ignore")
    if "evidence" in result.tables:
        edges = edges.join(result.tables["evidence"][["evidence", "bayes_factor"]])
    edges = edges[list(dict.fromkeys([*(name for name in _LEADING if name in edges), *edges.columns]))]
    # A bootstrap's frequencies say more than the near-certain probabilities at a mode.
    score = next((name for name in ("frequency", "probability") if name in edges and edges[name].notna().any()), None)
    tables = {"edges": edges} | {
        name: result.tables[name] for name in ("effects", "differences") if name in result.tables
    }
    return {
        "nodes": [{"name": name, **row} for name, row in places.round(4).to_dict("index").items()],
        "variables": result.run["data"]["variables"],
        "groups": group_names(result),
        "score": score,
        "measured": "positions" in result.tables,
        "colours": {"positive": plots.POSITIVE, "negative": plots.NEGATIVE, "clusters": plots.CATEGORIES},
        "tables": {
            name: _packed(_leading_rows(table, _SIZES[name], score), len(table)) for name, table in tables.items()
        }
        | {"nodes": _packed(_nodes(result).head(MAX_ROWS), len(result.nodes))},
    }


def _leading_rows(table: pd.DataFrame, size: str, score: str | None) -> pd.DataFrame:
    """Selected rows by size, then the others by score."""
    chosen = table["selected"].to_numpy() == 1
    magnitude = table[size].abs().to_numpy()
    likely = table[score].fillna(0).to_numpy() if score in table else magnitude
    rank = np.where(chosen, 2 + magnitude / (magnitude.max() or 1), likely / (likely.max() or 1))
    return table.iloc[np.argsort(-rank, kind="stable")[:MAX_ROWS]]


def _nodes(result: Result) -> pd.DataFrame:
    keys = [name for name in ("group", "node") if name in result.nodes]
    wide = result.tables["centrality"].pivot(index=keys, columns="measure", values="estimate")
    return result.nodes.join(wide.drop(columns=result.nodes.columns, errors="ignore"), on=keys)


def _packed(table: pd.DataFrame, total: int) -> dict[str, Any]:
    table = table.dropna(axis="columns", how="all")
    return {
        "total": total,
        "columns": list(table),
        "whole": list(table.select_dtypes("integer")),
        "values": [list(map(_short, table[name].tolist())) for name in table],
    }


def _short(value: Any) -> Any:
    if not isinstance(value, float):
        return value
    # JSON has no infinity, and an edge that was in every draw has an infinite Bayes factor.
    return None if np.isnan(value) else float(f"{np.clip(value, -1e308, 1e308):.5g}")

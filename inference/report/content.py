"""The numbers that the page's script draws and sorts."""

import math
from typing import Any

import numpy as np
import pandas as pd

from inference import plots
from inference.plots.layout import layout
from inference.results.reader_tables import SIZE_COLUMNS, for_reader, whole_table
from inference.results.record import FitRecord
from inference.results.views import group_names

MAX_ROWS = 20_000
# These would push the table off the page. edges.csv has them.
_OMITTED = ["probability_positive", "rhat", "ess"]


def page_data(result: FitRecord) -> dict[str, Any]:
    places = layout(result)
    edges = result.edges
    # A bootstrap's frequencies say more than the near-certain probabilities at a mode.
    score = next((name for name in ("frequency", "probability") if name in edges and edges[name].notna().any()), None)
    tables = {
        name: _packed(_leading_rows(result, name, score), len(result.tables[name]))
        for name in SIZE_COLUMNS
        if name in result.tables
    }
    return {
        "nodes": [{"name": name, **row} for name, row in places.round(4).to_dict("index").items()],
        "annotations": _annotations(result, places.index),
        "variables": result.run["data"]["variables"],
        "groups": group_names(result),
        "score": score,
        "measured": "positions" in result.tables,
        "colours": {"positive": plots.POSITIVE, "negative": plots.NEGATIVE, "clusters": plots.CATEGORIES},
        "tables": tables | {"nodes": _packed(_nodes(result).head(MAX_ROWS), len(result.nodes))},
    }


def _annotations(result: FitRecord, drawn: pd.Index) -> list[dict[str, Any]]:
    """What the data's file said about the nodes that are drawn, in their order."""
    nodes = result.nodes.drop_duplicates("node").set_index("node").loc[drawn]
    return [
        {"heading": heading, "texts": ["" if pd.isna(value) else str(value) for value in nodes[heading]]}
        for heading in result.run["data"].get("annotations", ())
    ]


def _leading_rows(result: FitRecord, name: str, score: str | None) -> pd.DataFrame:
    """Selected rows by size, then the others by score."""
    table = whole_table(result, name)
    chosen = table["selected"].to_numpy() == 1
    magnitude = table[SIZE_COLUMNS[name]].abs().to_numpy()
    likely = table[score].fillna(0).to_numpy() if score in table else magnitude
    rank = np.where(chosen, 2 + magnitude / (magnitude.max() or 1), likely / (likely.max() or 1))
    order = np.argsort(-rank, kind="stable")[:MAX_ROWS]
    return for_reader(result, name, table.iloc[order]).drop(columns=_OMITTED, errors="ignore")


def _nodes(result: FitRecord) -> pd.DataFrame:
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


def _short(value: object) -> object:
    if not isinstance(value, float):
        return value
    # JSON has no infinity, and an edge that was in every draw has an infinite Bayes factor.
    return None if math.isnan(value) else float(f"{min(max(value, -1e308), 1e308):.5g}")

"""The leading rows of each table, as the page holds them. Their number grows at most as the number of groups does."""

import math
from typing import Any

import numpy as np
import pandas as pd

from inference.plots.network import against_half, score_column
from inference.plots.rows import standardised_lags
from inference.results.reader_tables import for_reader, whole_table
from inference.results.record import FitRecord
from inference.results.views import group_names

MAX_ROWS = 20_000
# However many groups share those rows, each keeps as many selected ones as the page can draw.
_DRAWN_EDGES = 4000
# The tables that have a column "selected", and the column that says how strong a row is.
_SIZES = {
    "edges": "partial_correlation",
    "common_edges": "partial_correlation",
    "effects": "effect",
    "differences": "partial_difference",
    "temporal": "standardised",
    "between_edges": "partial_correlation",
}
_HEADINGS = {
    "temporal": {"source": "earlier", "target": "later"},
    "between_edges": {"lower": "precision_lower", "upper": "precision_upper"},
}
# These would push the table off the page. The CSV files have them.
_OMITTED = ["probability_positive", "rhat", "ess", "selection_of"]


def page_tables(result: FitRecord) -> dict[str, dict[str, Any]]:
    result = _completed(result)
    tables = result.tables
    groups = len(group_names(result))
    packed = {name: _leading(result, name) for name in _SIZES if name in tables}
    if "comparison" in tables:
        comparison = tables["comparison"]
        of_node = comparison["node"].fillna("") != ""
        unclear = ~(comparison["lower"] * comparison["upper"] > 0) if "lower" in comparison else of_node
        ranked = comparison.iloc[np.lexsort([unclear, of_node])]
        packed["comparison"] = _packed(ranked, min(MAX_ROWS, 2 * len(tables["centrality"])))
    if "any_difference" in tables:
        ranked = tables["any_difference"].sort_values("probability", ascending=False, kind="stable")
        packed["any_difference"] = _packed(ranked, 5 * groups, score_column(result, "any_difference"))
    if "sensitivity" in tables:
        packed["sensitivity"] = _packed(tables["sensitivity"], MAX_ROWS)
    return packed | {"nodes": _packed(_nodes(result), MAX_ROWS)}


def _completed(result: FitRecord) -> FitRecord:
    """The tables with the columns that only the page needs."""
    tables = dict(result.tables)
    if "temporal" in tables:
        tables["temporal"] = tables["temporal"].assign(standardised=standardised_lags(result))
    completed = FitRecord(tables, result.run)
    if "differences" in tables:
        tables["differences"] = whole_table(result, "differences")
        differs = against_half(completed, "selected")
        score = against_half(completed, score_column(completed, "differences") or "selected")
        tables["edges"] = result.edges.assign(differs=differs, differs_score=score)
    return completed


def _leading(result: FitRecord, name: str) -> dict[str, Any]:
    """Selected rows by size, then the others by score."""
    table = result.tables[name]
    score = score_column(result, name)
    chosen = table["selected"].to_numpy() == 1
    size = table[_SIZES[name]].abs().fillna(0).to_numpy()
    likely = table[score].abs().fillna(0).to_numpy() if score else size
    rank = np.where(chosen, 3 + size / (size.max() or 1), likely / (likely.max() or 1))
    if "differs" in table:
        chosen = chosen | (table["differs"] == 1).to_numpy()
        rank = rank + table["differs"].to_numpy() * (rank < 3)
    order = np.argsort(-rank, kind="stable")
    place = np.arange(len(table))
    room = min(MAX_ROWS, len(result.edges)) if name == "differences" else MAX_ROWS
    if "group" in table:
        place = pd.Series(place).groupby(table["group"].factorize()[0][order]).cumcount().to_numpy()
        room //= len(group_names(result))
    is_held = place < np.where(chosen[order] & ("group" in table), max(room, _DRAWN_EDGES), room)
    rows = table.iloc[order[is_held]]
    if name in ("edges", "differences"):
        rows = for_reader(result, name, rows)
    rows = rows.rename(columns=_HEADINGS.get(name, {})).drop(columns=_OMITTED, errors="ignore")
    left_out = order[~is_held]
    return _packed(rows, len(rows), score) | {
        "total": len(table),
        # The script says when a view would have needed a row that is left out.
        "lacksSelected": bool(table["selected"].to_numpy()[left_out].any()),
        "lacksUpTo": _short(float(likely[left_out].max(initial=0))),
    }


def _nodes(result: FitRecord) -> pd.DataFrame:
    keys = [name for name in ("group", "node") if name in result.nodes]
    wide = result.tables["centrality"].pivot(index=keys, columns="measure", values="estimate")
    return result.nodes.join(wide.drop(columns=result.nodes.columns, errors="ignore"), on=keys)


def _packed(table: pd.DataFrame, room: int, score: str | None = None) -> dict[str, Any]:
    rows = table.head(room).dropna(axis="columns", how="all")
    return {
        "total": len(table),
        "score": score,
        "columns": list(rows),
        "whole": list(rows.select_dtypes("integer")),
        "values": [list(map(_short, rows[name].tolist())) for name in rows],
    }


def _short(value: object) -> object:
    if not isinstance(value, float):
        return None if value is pd.NA else value
    # JSON has no infinity, and an edge that was in every draw has an infinite Bayes factor.
    return None if math.isnan(value) else float(f"{min(max(value, -1e308), 1e308):.5g}")

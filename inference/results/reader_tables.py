"""The tables as a reader meets them: partial correlations first, and "precision" in the heading of all that is on Ω."""

import numpy as np
import pandas as pd

from inference.results.evidence import rests_on_prior
from inference.results.record import FitRecord
from inference.results.tables import with_partials
from inference.results.views import selected_rows

# The tables that have a column "selected", and the column that says how strong a row is.
SIZE_COLUMNS = {"edges": "partial_correlation", "effects": "effect", "differences": "partial_difference"}
LABELS = ("group", "group_a", "group_b", "source", "target", "predictor", "outcome")
_ON_OMEGA = {"difference": "precision_difference", "lower": "precision_lower", "upper": "precision_upper"}
_LEADING = (
    *LABELS,
    "partial_correlation",
    "partial_a",
    "partial_b",
    "partial_difference",
    "partial_lower",
    "partial_upper",
    "larger_in",
    "probability",
    "frequency",
    "selected",
    "settled",
    "evidence",
    "bayes_factor",
)


def whole_table(result: FitRecord, name: str) -> pd.DataFrame:
    """One of the ``SIZE_COLUMNS`` tables. An earlier release's differences gain their partial correlations."""
    table = result.tables[name]
    return with_partials(table, result.edges) if SIZE_COLUMNS[name] not in table else table


def for_reader(result: FitRecord, name: str, rows: pd.DataFrame) -> pd.DataFrame:
    """Some ``rows`` of :func:`whole_table`, with the columns that say how to read them."""
    if name == "effects":
        return rows
    rows = rows.rename(columns=_ON_OMEGA)
    if name == "differences":
        larger = rows["group_a"].where(rows["partial_difference"] > 0, rows["group_b"])
        rows = rows.assign(larger_in=larger.where(rows["partial_difference"] != 0, ""))
    elif "evidence" in result.tables:
        evidence = result.tables["evidence"].loc[rows.index]
        by_prior = rests_on_prior(rows["selected"], evidence["bayes_factor"])
        words = evidence["evidence"].mask(by_prior, evidence["evidence"] + "; selected by the prior")
        rows = rows.assign(evidence=words, bayes_factor=evidence["bayes_factor"], rests_on_prior=by_prior.astype(int))
    leading = [column for column in _LEADING if column in rows]
    return rows[leading + [column for column in rows if column not in leading]]


def strongest(result: FitRecord, name: str, count: int) -> pd.DataFrame:
    """The largest of a table's selected rows."""
    rows = selected_rows(whole_table(result, name))
    return for_reader(result, name, rows.loc[rows[SIZE_COLUMNS[name]].abs().nlargest(count).index])


def reported_path(result: FitRecord) -> pd.DataFrame:
    """The path, with the values of edges.csv at the reported level. A method may refit after its last rung."""
    path = result.tables["path"].copy()
    if path.empty:
        return path
    is_reported = path["level"] == reported_level(path, result.diagnostics.get("path_level"))
    keys = [column for column in LABELS if column in path]
    edges = result.edges
    edges = edges[(edges["partial_correlation"] != 0) | (edges["selected"] == 1)]
    final = path.loc[is_reported, keys].merge(edges, how="left", on=keys)
    path.loc[is_reported, "value"] = final["partial_correlation"].fillna(0).to_numpy()
    path.loc[is_reported, "selected"] = final["selected"].fillna(0).to_numpy(np.int64)
    return path


def reported_level(path: pd.DataFrame, chosen: float | None) -> float:
    """The level of a path that is nearest to the ``chosen`` one, or else its last."""
    levels = path["level"].to_numpy()
    return float(levels[-1 if chosen is None else np.abs(levels - chosen).argmin()])

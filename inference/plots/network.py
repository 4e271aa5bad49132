"""Which nodes and edges a picture of the network has, and what their colours and marks mean."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from inference.errors import InputError, suggestion
from inference.plots import Plot, from_shown_rows
from inference.plots.layout import layout, node_radius
from inference.plots.pictures import CATEGORIES, NetworkPicture
from inference.results.record import FitRecord
from inference.results.views import group_names, of_group

# A column of `nodes`, a text for each node's name, or False for none.
NodeTexts: TypeAlias = str | Mapping[str, object] | pd.Series | bool | None

_MAX_LABELS = 120
_MAX_LETTERS = 28


def network(
    result: FitRecord,
    group: str | None = None,
    *,
    common: bool = False,
    threshold: float | None = None,
    label_by: NodeTexts = None,
    colour_by: NodeTexts = None,
    palette: Mapping[str, str] | None = None,
    legend: bool = True,
) -> NetworkPicture:
    """One group's edges, by default the selected ones of the first. docs/report.md explains the keywords."""
    if common and (group is not None or "common_edges" not in result.tables):
        raise InputError("common=True needs a result with the table common_edges, and no group=.")
    group = group or group_names(result)[0]
    edges = result.tables["common_edges"] if common else of_group(result, "edges", group)
    if "differences" in result.tables and not common:
        score = score_column(result, "differences") if threshold is not None else None
        differs = pd.Series(against_half(result, score or "selected"), result.edges.index)
        edges = edges.assign(differs=_passes(differs, threshold if score else 1))
    score = score_column(result, "common_edges" if common else "edges") or "partial_correlation"
    if threshold is None:
        shown = edges["selected"] == 1
        rule = "Selected edges"
    elif 0 <= threshold <= 1:
        shown = _passes(edges[score], threshold)
        rule = f"Edges with {score.replace('partial_correlation', '|partial correlation|')} at least {threshold:g}"
    else:
        raise InputError(f"The threshold must lie between 0 and 1, and is {threshold}.")

    nodes = layout(result)
    if len(nodes) < result.nodes["node"].nunique():
        rule += f", among the {len(nodes)} most strongly linked nodes"
    edges = edges[shown & edges["source"].isin(nodes.index) & edges["target"].isin(nodes.index)]
    if colour_by is None or colour_by is True:
        colour_by = next(iter(groupings(result)), False)
    texts = node_texts(result, nodes.index, colour_by)
    levels = level_colours(texts, {str(level): colour for level, colour in (palette or {}).items()})
    nodes["colour"] = [levels.get(text, "#ffffff") for text in texts]
    nodes["label"] = _labels(result, nodes.index, label_by)
    title = "common network" if common else str(group or "")
    return NetworkPicture(nodes, edges, node_radius(nodes), largest_edge(result), levels, rule if legend else "", title)


def _passes(scores: pd.Series, threshold: float | None) -> pd.Series:
    return (scores.abs() > 0) & (scores.abs() >= threshold)


def _labels(result: FitRecord, names: pd.Index, label_by: NodeTexts) -> list[str]:
    if label_by is False or (label_by is None and len(names) > _MAX_LABELS):
        return [""] * len(names)
    texts = node_texts(result, names, label_by)
    return [text or short_name(name) for text, name in zip(texts, names)]


def short_name(name: str) -> str:
    """Of a lineage, the last part says most. Long names often differ only at one end, so both ends stay."""
    if re.match("[dk]__", name):
        name = re.split("[|;]", name)[-1]
    half = _MAX_LETTERS // 2
    return name if len(name) <= _MAX_LETTERS else f"{name[: half - 1]}…{name[-half:]}"


def largest_edge(result: FitRecord) -> float:
    """Every group's edges are drawn to this one scale."""
    return float(result.edges["partial_correlation"].abs().max()) or 1.0


def score_column(result: FitRecord, name: str) -> str | None:
    """The column of a table that a threshold cuts: how sure a row is, or its size if the edges have nothing else."""
    # A bootstrap's frequencies say more than the near-certain probabilities at a mode.
    sureness = ("frequency", "probability", "prevalence")
    candidates = sureness if _first_filled(result.edges, sureness) else ("partial_correlation", "partial_difference")
    return _first_filled(result.tables[name], candidates)


def _first_filled(table: pd.DataFrame, columns: tuple[str, ...]) -> str | None:
    return next((column for column in columns if column in table and table[column].notna().any()), None)


def against_half(result: FitRecord, column: str) -> np.ndarray:
    """For each row of `edges`, the size that a column of `differences` reaches against half of the other groups.

    With "against any", one unusual person would put a mark on that edge in everybody else.
    """
    groups = len(group_names(result))
    first, second = np.triu_indices(groups, 1)
    values = result.tables["differences"][column].to_numpy().reshape(len(first), -1)
    against_others = (np.abs(values[(first == group) | (second == group)]) for group in range(groups))
    return np.concatenate([np.sort(own, axis=0)[(groups - 1) // 2].copy() for own in against_others])


def groupings(result: FitRecord) -> list[str]:
    """The columns of `nodes` that sort them into sets. The first gives the default colours."""
    return [column for column in ("community", "cluster") if column in result.nodes]


def node_texts(result: FitRecord, names: pd.Index, source: NodeTexts) -> list[str]:
    """A text for each of these nodes, which is empty where the source has none."""
    if source is None or isinstance(source, bool):
        return [""] * len(names)
    nodes = result.nodes.drop_duplicates("node").set_index("node", drop=False)
    if isinstance(source, str):
        if source not in nodes:
            raise InputError(f"The nodes have no column {source!r}. {suggestion(source, nodes.columns)}")
        values = nodes[source]
    else:
        values = pd.Series(source).rename(index=str)
        for name in values.index.difference(nodes.index):
            raise InputError(f"There is no node {name!r}. {suggestion(name, nodes.index)}")
    prefix = "cluster " if isinstance(source, str) and source == "cluster" else ""
    return ["" if pd.isna(value) else f"{prefix}{value}" for value in values.convert_dtypes().reindex(names)]


def level_colours(texts: list[str], palette: Mapping[str, str]) -> dict[str, str]:
    """There may be more values than colours. The commonest then get them, and the rest are white."""
    sizes = Counter(filter(None, texts))
    commonest = [text for text, _ in sizes.most_common() if text not in palette][: len(CATEGORIES)]
    colours = dict(zip(sorted(commonest, key=_in_natural_order), CATEGORIES)) | dict(palette)
    levels = {text: colours[text] for text in sorted(sizes, key=_in_natural_order) if text in colours}
    if rarer := len(sizes) - len(levels):
        levels[f"{rarer} rarer values" if rarer > 1 else "1 rarer value"] = "#ffffff"
    return levels


def _in_natural_order(text: str) -> str:
    return re.sub(r"\d+", lambda number: number[0].zfill(12), text.casefold())


PLOTS = (Plot("network", "Network", "", network, variants=from_shown_rows),)

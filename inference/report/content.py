"""The nodes, groups and colours that the page's script draws."""

from typing import Any

import pandas as pd

from inference.plots import pictures
from inference.plots.layout import layout, node_radius
from inference.plots.network import groupings, largest_edge, level_colours, node_texts, short_name
from inference.report.tables import page_tables
from inference.results.record import FitRecord
from inference.results.views import group_names


def page_data(result: FitRecord) -> dict[str, Any]:
    places = layout(result)
    headings = dict.fromkeys([*groupings(result), *result.run["data"].get("annotations", ())])
    annotations = [_annotation(result, places.index, heading) for heading in headings]
    clusters = result.nodes.drop_duplicates("node")
    if "cluster" in clusters:
        clusters = clusters.sort_values("cluster", kind="stable")
    return {
        "nodes": [
            {"name": name, "label": short_name(name), **row} for name, row in places.round(4).to_dict("index").items()
        ],
        "matrixOrder": [name for name in clusters["node"] if name in places.index],
        "radius": node_radius(places),
        "largest": largest_edge(result),
        "annotations": annotations,
        "coloured": bool(groupings(result)),
        "variables": result.run["data"]["variables"],
        "groups": group_names(result),
        "measured": "positions" in result.tables,
        "colours": {
            "positive": pictures.POSITIVE,
            "negative": pictures.NEGATIVE,
            "neutral": pictures.NEUTRAL,
            "differs": pictures.DIFFERS,
            "signed": pictures.SIGNED,
        },
        "tables": page_tables(result),
    }


def _annotation(result: FitRecord, drawn: pd.Index, heading: str) -> dict[str, Any]:
    """A column of `nodes` for the nodes that are drawn, with the colour of each of its values."""
    texts = node_texts(result, drawn, heading)
    return {
        "heading": heading,
        "texts": texts,
        "levels": list(level_colours(texts, {}).items()),
    }

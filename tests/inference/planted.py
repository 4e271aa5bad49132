"""Results whose every number is stated by the test."""

import numpy as np
import pandas as pd

import inference
from inference.options import Options
from inference.results import tables
from inference.results.centrality import centrality_table, measure_groups


def result(names, networks, *, nodes=None, more=None, run=None, score="probability"):
    """``networks`` has, for each group or for None, a (partial correlation, score) by the places of a pair."""
    groups = None if None in networks else list(networks)
    partial, sureness = np.zeros((2, len(networks), len(names), len(names)))
    for group, edges in enumerate(networks.values()):
        for (j, k), (value, sure) in edges.items():
            partial[group, [j, k], [k, j]] = value
            sureness[group, [j, k], [k, j]] = sure
    own = slice(None) if groups else 0
    precision = np.eye(len(names)) - partial[own]
    scores = {score: sureness[own]} if score else {}
    found = {
        "edges": tables.edge_table(names, precision, selected=sureness[own] > 0.5, groups=groups, **scores),
        "nodes": tables.node_table(names, precision, groups=groups, **nodes or {}),
    }
    if groups:
        apart = np.abs(sureness[:, None] - sureness)
        difference = precision[:, None] - precision
        table = tables.difference_table(names, groups, difference, selected=apart > 0.5, probability=apart)
        found["differences"] = tables.with_partials(table, found["edges"])
    data = {"source": "<DataFrame>", "rows": 100, "variables": len(names), "missing_cells": 0}
    record = {"model": "toy", "method": "mcmc", "data": data, "diagnostics": {"converged": True}}
    record |= {"seed": 0, "settings": {}, "versions": {"graphmodels-jax": "0"}, "notes": [], "warnings": []}
    record |= run or {}
    record["options"] = Options().record() | record.get("options", {})
    bare = inference.Result(found, record)
    found["centrality"] = centrality_table(bare, measure_groups(bare))
    return inference.Result(found | (more or {}), record)


def two_groups(**keywords):
    """Both groups have sleep – mood, the men alone have mood – pain, and the women alone a negative pain – work."""
    networks = {
        "men": {(0, 1): (0.4, 1.0), (1, 2): (0.3, 0.9), (0, 3): (0.05, 0.3)},
        "women": {(0, 1): (0.4, 1.0), (2, 3): (-0.2, 0.7)},
    }
    return result(["sleep", "mood", "pain", "work - life"], networks, **keywords)


def many_groups(count):
    """Everybody has a – b and a negative b – c, and the person p3 alone has c – d."""
    networks = {f"p{person}": {(0, 1): (0.4, 1.0), (1, 2): (-0.3, 0.9)} for person in range(count)}
    networks["p3"][2, 3] = (0.5, 1.0)
    found = result(list("abcdef"), networks)
    columns = {"prevalence": "probability", "partial_correlation": "partial_correlation"}
    means = found.edges.groupby(["source", "target"]).agg(**{new: (old, "mean") for new, old in columns.items()})
    common = means.reset_index().assign(partial_spread=0.01)
    found.tables["common_edges"] = common.assign(selected=(common["prevalence"] > 0.5).astype(int))
    return found


def on_a_grid(side):
    """Every pair of a square grid's nodes is an edge, so that many straight lines would cross a node."""
    names = [f"n{number}" for number in range(side**2)]
    y, x = np.divmod(np.arange(side**2), side)
    edges = dict.fromkeys(zip(*np.triu_indices(side**2, 1)), (0.02, 1.0))
    return result(names, {None: edges}, more={"positions": pd.DataFrame({"node": names, "x": x, "y": y})})

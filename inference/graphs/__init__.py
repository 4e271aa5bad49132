"""Graphs from posterior draws, their scores against a truth, and checks of a model against its data."""

from inference.graphs.independence import block_independence_test
from inference.graphs.scores import auc, false_discovery_proportion, graph_similarity, roc_curve, true_graph, vus
from inference.graphs.selection import posterior_graph
from inference.graphs.trend import partial_correlation_trend

__all__ = [
    "auc",
    "block_independence_test",
    "false_discovery_proportion",
    "graph_similarity",
    "partial_correlation_trend",
    "posterior_graph",
    "roc_curve",
    "true_graph",
    "vus",
]

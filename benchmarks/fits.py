"""The whole of ``inference.fit``, with its defaults, for every model and method."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.covariance import GraphicalLassoCV

import inference
from benchmarks import tables
from benchmarks.tables import Table
from benchmarks.timing import Row, costs, measure, run_r
from inference.specify import combinations

_HUGE = """
suppressMessages(library(huge)); y <- as.matrix(read.table(commandArgs(TRUE)[1]))
time <- system.time(fit <- huge.select(huge(y, nlambda = 30, method = "glasso", verbose = FALSE), verbose = FALSE))
cat(sum(time[1:2]), as.matrix(fit$refit)[lower.tri(fit$refit)])
"""


def arguments_of(table: Table) -> tuple[Any, dict[str, Any]]:
    """The data and the options that ``inference.fit`` takes for a table."""
    data, given = table.y, dict(table.options)
    if "group" in given:
        data, given["group"] = pd.DataFrame(data).add_prefix("x").assign(group=given["group"]), "group"
    return data, given


def fit(table: Table, **options: Any) -> inference.Result:
    data, given = arguments_of(table)
    return inference.fit(data, **given, **options)


def f1(selected: Any, table: Table) -> float:
    return np.nan if table.truth is None else table.recovery(selected).f1


def _cross_validated(y: np.ndarray) -> tuple[float, np.ndarray]:
    with warnings.catch_warnings(action="ignore"):
        timing = measure(lambda: GraphicalLassoCV().fit(y).precision_, 2)
    return timing.seconds, timing.result[np.triu_indices(y.shape[1], 1)]


def _huge(y: np.ndarray) -> tuple[float, np.ndarray]:
    """A path as long as ours, and the same choice by EBIC."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(path := f"{folder}/y.txt", y)
        printed = np.array(run_r(_HUGE, path).split(), float)
    return printed[0], printed[1:]


PEERS: dict[tuple[str, str], tuple[str, Callable]] = {
    ("spike-and-slab", "mcmc"): ("GraphicalLassoCV", _cross_validated),
    ("bayesian-glasso", "map"): ("huge", _huge),
}


def whole_fit(model: str, method: str, size: str) -> Row:
    table = tables.load(model, size)
    timing = measure(partial(fit, table, model=model.split()[0], method=method), 2)
    (n, p), run = table.y.shape, timing.result.diagnostics
    sweeps = run["chains"] * (run["warmup"] + run["draws"]) if "chains" in run else 0
    # The scatter matrix, and then the sweeps or else one inverse.
    operations = n * p**2 + max(3 * sweeps, 1) * table.networks * p**3
    row = {"s": timing.seconds} | costs(timing.compilation, operations, timing.seconds)
    row |= {"converged": "yes" if run["converged"] else "no", "F1": f1(timing.result.edges["selected"], table)}
    if (model, method) in PEERS:
        name, peer = PEERS[model, method]
        seconds, selected = peer(table.y)
        row |= {"peer": name, "its s": seconds, "its F1": f1(selected, table), "ratio": seconds / timing.seconds}
    return row


def other_tables() -> Row:
    """The default posterior and its peer on five more simulated tables, since both times depend on the data."""
    others = [tables.network(100, seed=seed) for seed in range(1, 6)]
    timings = [measure(partial(fit, table), 1) for table in others]
    theirs = [_cross_validated(table.y) for table in others]
    own, peer = np.mean([timing.seconds for timing in timings]), np.mean([seconds for seconds, _ in theirs])
    return {
        "s": own,
        "converged": "yes" if all(timing.result.diagnostics["converged"] for timing in timings) else "no",
        "F1": np.mean([f1(timing.result.edges["selected"], table) for timing, table in zip(timings, others)]),
        "peer": "GraphicalLassoCV",
        "its s": peer,
        "its F1": np.mean([f1(selected, table) for (_, selected), table in zip(theirs, others)]),
        "ratio": peer / own,
    }


# Samplers at ten times the size are timed by the sweep, in the part "sampling".
CASES = {
    f"{model} {method}, {size}": partial(whole_fit, model, method, size)
    for model in tables.SIMULATED
    for method in combinations.methods_of(model.split()[0])
    for size in tables.sizes(model)[: 3 if method in ("map", "dcpe") else 1]
}
CASES["spike-and-slab mcmc, five other tables"] = other_tables
CASES["spike-and-slab mcmc, stocks"] = partial(whole_fit, "spike-and-slab", "mcmc", "stocks")

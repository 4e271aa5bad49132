"""Large fits, in wall time with compilation, and how time grows with the rows."""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import inference
from benchmarks import tables
from benchmarks.fits import f1, fit
from benchmarks.tables import Table
from benchmarks.timing import Row, clock, measure, peak_memory_gb, whole_process
from graphmodels.simulate.chain import chain_sample


def large(make: Callable[[], Table], **options: Any) -> Row:
    table, start = make(), time.perf_counter()
    result = fit(table, **options)
    fitted = time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
    row = {"s": fitted - start, "saving s": time.perf_counter() - fitted, "GB": peak_memory_gb()}
    return row | _quality(result, table)


def through_the_command(make: Callable[[], Table]) -> Row:
    """The default fit as `graphmodels fit` runs it: from a CSV file, with checkpoints, to a saved result."""
    table = make()
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder) / "table.csv"
        out = Path(folder) / "out"
        pd.DataFrame(table.y).add_prefix("x").to_csv(data, index=False)
        command = [sys.executable, "-m", "inference.cli", "fit", str(data), "--out", str(out)]
        seconds, peak = whole_process(command)
        return {"s": seconds, "GB": peak} | _quality(inference.load(out), table)


def _quality(result: inference.Result, table: Table) -> Row:
    return {
        "converged": "yes" if result.diagnostics["converged"] else "no",
        "F1": f1(result.edges["selected"], table),
        "R-hat": result.diagnostics.get("rhat_max"),
        "warnings": " ".join(result.run["warnings"]) or None,
    }


def chain_table(design: str) -> Table:
    sample = chain_sample(design, 0, 400, 100, 30)
    return Table(sample.y, {"predictors": sample.x}, sample.precision)


def more_rows(make: Callable[[int, int], Table], n: int, **options: Any) -> Row:
    """The same number of sweeps on CSV files of n rows and of ten times as many."""
    seconds, reading = [], []
    for table in make(100, n), make(100, 10 * n):
        with tempfile.NamedTemporaryFile(suffix=".csv") as file:
            frame = pd.DataFrame(table.y, columns=range(1, 101)).add_prefix("x")
            frame.to_csv(file.name, index=False)
            seconds.append(measure(partial(inference.fit, file.name, **options), 2).seconds)
            reading.append(measure(partial(pd.read_csv, file.name)).seconds)
    return {"s": seconds[0], "10× rows s": seconds[1], "pandas reads them in s": reading[1]}


def empirical_bayes() -> Row:
    marks: list[float] = []

    def progress(stage: str, done: int, total: int) -> None:
        if stage == "Empirical Bayes":
            marks.append(clock())

    fit(tables.neurons(100), method="empirical-bayes", draws=16, set={"max_iterations": 20}, progress=progress)
    return {"s": float(np.median(np.diff(marks)))}


CASES = {
    "posterior, p = 1000, two cores": partial(large, partial(tables.network, 1000, 2000)),
    "posterior, p = 1000, two cores, the command": partial(through_the_command, partial(tables.network, 1000, 2000)),
    "map, p = 5000, two cores": partial(large, partial(tables.network, 5000, 2000), method="map"),
    "three groups, p = 500": partial(large, partial(tables.three_groups, 500)),
    "1000 chain replicates, star, two cores": partial(large, partial(chain_table, "star"), bootstrap=1000),
    "1000 chain replicates, AR(1), two cores": partial(large, partial(chain_table, "ar1"), bootstrap=1000),
    "Gaussian, 3000 rows": partial(more_rows, tables.network, 3000, draws=500),
    "counts, 300 rows": partial(
        more_rows, partial(tables.neurons, counts=True), 300, counts=True, warmup=100, draws=100
    ),
    "an empirical Bayes iteration, p = 100": empirical_bayes,
}

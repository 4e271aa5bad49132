"""The command line, killed at a random moment and resumed: is the result that of an uninterrupted run?"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import inference
from benchmarks import tables
from benchmarks.timing import Row


def _same(first: inference.Result, second: inference.Result) -> bool:
    """Every table and every stored draw, to the last bit."""
    return (
        (first.tables.keys(), first.draws.keys()) == (second.tables.keys(), second.draws.keys())
        and all(table.equals(second.tables[name]) for name, table in first.tables.items())
        and all(draws.equals(second.draws[name]) for name, draws in first.draws.items())
    )


def killed(options: str, kills: int = 20) -> Row:
    rng, counts = np.random.default_rng(0), {"killed": 0, "had saved work": 0, "same result": 0}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        pd.DataFrame(tables.network(50).y).add_prefix("x").to_csv(folder / "y.csv", index=False)
        # With compiled code at hand, the kills fall on the work itself.
        settings = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "1", "JAX_COMPILATION_CACHE_DIR": f"{name}/cache"}

        def run(out: str, *more: str, timeout: float | None = None) -> float:
            start = time.perf_counter()
            command = [sys.executable, "-m", "inference.cli", "fit", f"{name}/y.csv", "--out", f"{name}/{out}"]
            subprocess.run(
                [*command, *options.split(), *more], env=settings, timeout=timeout, check=True, capture_output=True
            )
            return time.perf_counter() - start

        seconds = min(run("first"), run("whole"))
        expected, attempt = inference.load(folder / "whole"), 0
        while counts["killed"] < kills:
            out, attempt = f"out{attempt}", attempt + 1
            try:
                # At the timeout, the process gets SIGKILL.
                run(out, timeout=rng.uniform(0, seconds))
            except subprocess.TimeoutExpired:
                counts["killed"] += 1
                counts["had saved work"] += any(folder.glob(f"{out}.checkpoint/work-*.npz"))
                run(out, "--resume")
                counts["same result"] += _same(expected, inference.load(folder / out))
    if counts["same result"] < kills:
        raise RuntimeError(f"A resumed run gave another result: {counts}")
    return {"whole run s": seconds} | counts


CASES = {
    "chains": partial(killed, "--draws 6000"),
    "path and bootstrap": partial(killed, "--model bayesian-glasso --method map --bootstrap 4000"),
}

"""The README's NumPyro script beside BDgraph's pseudo-likelihood sampler.

Both are run several times on one table, each time in a new process. Both are charged for their warm-up, and neither
for starting up or importing. A run's effective draws follow from how far the runs' probabilities lie apart.
"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import efficiency, tables
from benchmarks.tables import Table
from benchmarks.timing import Row

RUNS = 10
# The script gets JAX's own defaults and no cache. NumPyro hides its progress bar if it sees one of the last two.
_UNSET = ("JAX_ENABLE_X64", "JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS", "CI", "PYTEST_XDIST_WORKER")


class Run(NamedTuple):
    """The CPU seconds without compilation, those of compilation, and each pair's probability."""

    seconds: float
    compilation: float
    probability: np.ndarray


def run_script(y: np.ndarray, seed: int) -> Run:
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment["JAX_PLATFORMS"] = "cpu"
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "y.npy"
        np.save(rows, y)
        command = [sys.executable, "-m", "benchmarks.readme_script", str(rows), str(seed)]
        printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    numbers = np.array(printed.split(), float)
    return Run(numbers[0], numbers[1], numbers[2:])


def _theirs(y: np.ndarray, seed: int, **options: int) -> Run:
    seconds, probability = efficiency.run_bdgraph("bdgraph.mpl", y, seed, **options)
    return Run(seconds, 0.0, probability)


SAMPLERS = {
    "GraphGibbs": run_script,
    "bdgraph.mpl, defaults": _theirs,
    # By default it changes p / 10 edges at once. One at a time gives more effective draws a second on this table.
    "bdgraph.mpl, jump = 1": partial(_theirs, jump=1),
}


def _summary(runs: list[Run], table: Table) -> Row:
    """The figures of an average run."""
    probabilities = np.array([run.probability for run in runs])
    seconds = np.mean([run.seconds for run in runs])
    effective = efficiency.effective_draws(probabilities)
    is_edge = table.truth[np.triu_indices_from(table.truth, 1)] != 0
    return {
        "s": seconds,
        "compile s": np.mean([run.compilation for run in runs]),
        "undecided": int(efficiency.undecided(probabilities.mean(0)).sum()),
        "ESS": effective,
        "ESS/s": effective / seconds,
        "F1": np.mean([table.recovery(probability > 0.5).f1 for probability in probabilities]),
        "average precision": np.mean([average_precision_score(is_edge, probability) for probability in probabilities]),
    }


def compare() -> list[Row]:
    """A row for each sampler. A peer's row says how many times its effective draws a second we give."""
    table = tables.network(100, 300)
    runs: dict[str, list[Run]] = {name: [] for name in SAMPLERS}
    # They take turns, so that a change in the machine's load falls on all.
    for seed in range(RUNS):
        for name, sampler in SAMPLERS.items():
            runs[name].append(sampler(table.y, seed))
    ours, *peers = ({"sampler": name} | _summary(own, table) for name, own in runs.items())
    charged = ours["ESS"] / (ours["s"] + ours["compile s"])
    for peer in peers:
        peer["ratio"] = ours["ESS/s"] / peer["ESS/s"]
        peer["ratio with compilation"] = charged / peer["ESS/s"]
    return [ours, *peers]


CASES = {"README script, p = 100": compare}

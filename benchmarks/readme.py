"""The README's NumPyro script beside BDgraph's pseudo-likelihood sampler.

Both are run several times on one table, each time in a new process. Both are charged for their warm-up, and neither
for starting up or importing. A run's effective draws follow from how far the runs' probabilities lie apart.
The peer runs under several settings, and the ratio that counts is that over the best of them.

Each is also run at doubling lengths, until it ranks the edges nearly as well as in its full run. That run is charged
for everything, from the start of its process.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import efficiency, tables
from benchmarks.tables import Table
from benchmarks.timing import Row

RUNS, RESAMPLES = 20, 1000
# The shorter runs, as shares of the full one; how many are averaged; and how near their average precision must come.
LENGTHS, SHORT_RUNS, NEAR = 2.0 ** np.arange(-6, 1), 3, 0.01
# The script gets JAX's own defaults and no cache. NumPyro hides its progress bar if it sees one of the last two.
_UNSET = ("JAX_ENABLE_X64", "JAX_COMPILATION_CACHE_DIR", "XLA_FLAGS", "CI", "PYTEST_XDIST_WORKER")


class Run(NamedTuple):
    """The CPU seconds without compilation, those of compilation, and each pair's probability."""

    seconds: float
    compilation: float
    probability: np.ndarray


Sampler = Callable[[np.ndarray, int, float], Run]
"""``sampler(y, seed, the share of its full length)``."""


def run_ours(name: str, y: np.ndarray, seed: int, length: float) -> Run:
    environment = {name: value for name, value in os.environ.items() if name not in _UNSET}
    environment["JAX_PLATFORMS"] = "cpu"
    with tempfile.TemporaryDirectory() as folder:
        rows = Path(folder) / "y.npy"
        np.save(rows, y)
        command = [sys.executable, "-m", "benchmarks.readme_script", str(rows), str(seed), str(length), name]
        printed = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True).stdout
    numbers = np.array(printed.split(), float)
    return Run(numbers[0], numbers[1], numbers[2:])


def _theirs(prior: float, y: np.ndarray, seed: int, length: float) -> Run:
    # By default it changes p / 10 edges at once, and burns half of its run, which is many times slower.
    options = {"g.prior": prior, "jump": 1, "iter": round(20_000 * length), "burnin": round(2000 * length)}
    seconds, probability = efficiency.run_bdgraph("bdgraph.mpl", y, seed, **options)
    return Run(seconds, 0.0, probability)


def _samplers(share: float) -> dict[str, Sampler]:
    """``share`` is that of the true edges. A sparser prior leaves the peer fewer false edges to spend its moves on."""
    samplers: dict[str, Sampler] = {name: partial(run_ours, name) for name in ("sweep", "script")}
    priors = (share, share / 3, share / 10)
    return samplers | {f"bdgraph.mpl, g.prior = {prior:.3f}": partial(_theirs, prior) for prior in priors}


def _average_precision(runs: list[Run], table: Table) -> float:
    is_edge = table.truth[np.triu_indices_from(table.truth, 1)] != 0
    return float(np.mean([average_precision_score(is_edge, run.probability) for run in runs]))


def _wall_to_reach(sampler: Sampler, table: Table, final: float) -> Row:
    """The shortest run whose average precision is near the ``final`` one."""
    for length in LENGTHS:
        start = time.perf_counter()
        runs = [sampler(table.y, seed, length) for seed in range(SHORT_RUNS)]
        seconds = (time.perf_counter() - start) / SHORT_RUNS
        if _average_precision(runs, table) >= final - NEAR:
            break
    return {"share of the run to come near": length, "wall s to come near": seconds}


def _resampled_rates(runs: list[Run], rng: np.random.Generator) -> np.ndarray:
    """The effective draws a second of the runs, resampled with replacement."""
    probabilities = np.array([run.probability for run in runs])
    seconds = np.array([run.seconds for run in runs])
    choices = rng.integers(len(runs), size=(RESAMPLES, len(runs)))
    return np.array([efficiency.effective_draws(probabilities[own]) / seconds[own].mean() for own in choices])


def _summary(runs: list[Run], table: Table) -> Row:
    """The figures of an average run."""
    probabilities = np.array([run.probability for run in runs])
    seconds = np.mean([run.seconds for run in runs])
    effective = efficiency.effective_draws(probabilities)
    return {
        "s": seconds,
        "compile s": np.mean([run.compilation for run in runs]),
        "undecided": int(efficiency.undecided(probabilities.mean(0)).sum()),
        "ESS": effective,
        "ESS/s": effective / seconds,
        "F1": np.mean([table.recovery(probability > 0.5).f1 for probability in probabilities]),
        "average precision": _average_precision(runs, table),
    }


def compare() -> list[Row]:
    """A row for each sampler. A peer's row says how many times its effective draws a second we give (95% interval)."""
    table = tables.network(100, 300)
    samplers = _samplers(tables.edge_share(table.truth))
    runs: dict[str, list[Run]] = {name: [] for name in samplers}
    # They take turns, so that a change in the machine's load falls on all.
    for seed in range(RUNS):
        for name, sampler in samplers.items():
            runs[name].append(sampler(table.y, seed, 1.0))
    rows = {name: {"sampler": name} | _summary(own, table) for name, own in runs.items()}
    rng = np.random.default_rng(0)
    rates = {name: _resampled_rates(own, rng) for name, own in runs.items()}
    for name, row in rows.items():
        row |= _wall_to_reach(samplers[name], table, row["average precision"])
        for ours in ("sweep", "script") if name.startswith("bdgraph") else ():
            lower, upper = np.quantile(rates[ours] / rates[name], [0.025, 0.975])
            row[f"{ours} over it"] = f"{rows[ours]['ESS/s'] / row['ESS/s']:.1f} ({lower:.1f} to {upper:.1f})"
    return list(rows.values())


CASES = {"README script, p = 100": compare}

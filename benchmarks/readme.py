"""The README's NumPyro script beside BDgraph's pseudo-likelihood sampler.

Both are run several times on one table, each time in a new process. Both are charged for their warm-up, and neither
for starting up or importing. A run's effective draws follow from how far the runs' probabilities lie apart.
The peer runs under several settings, and the ratio that counts is that over the best of them.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.metrics import average_precision_score

from benchmarks import efficiency, tables
from benchmarks.tables import Table
from benchmarks.timing import Row

RUNS, RESAMPLES = 30, 1000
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


def _theirs(y: np.ndarray, seed: int, **options: float) -> Run:
    seconds, probability = efficiency.run_bdgraph("bdgraph.mpl", y, seed, **options)
    return Run(seconds, 0.0, probability)


def _samplers(share: float) -> dict[str, Callable[[np.ndarray, int], Run]]:
    """``share`` is that of the true edges. A sparser prior leaves the peer fewer false edges to spend its moves on."""
    samplers = {"GraphGibbs": run_script, "bdgraph.mpl, defaults": _theirs}
    samplers[f"bdgraph.mpl, g.prior = {share:.3f}"] = partial(_theirs, **{"g.prior": share})
    for prior in (share, share / 3, share / 10):
        # By default it changes p / 10 edges at once, and burns half of its run.
        options = {"g.prior": prior, "jump": 1, "iter": 20_000, "burnin": 2000}
        samplers[f"bdgraph.mpl, g.prior = {prior:.3f}, jump = 1"] = partial(_theirs, **options)
    return samplers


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
    samplers = _samplers(tables.edge_share(table.truth))
    runs: dict[str, list[Run]] = {name: [] for name in samplers}
    # They take turns, so that a change in the machine's load falls on all.
    for seed in range(RUNS):
        for name, sampler in samplers.items():
            runs[name].append(sampler(table.y, seed))
    ours, *peers = ({"sampler": name} | _summary(own, table) for name, own in runs.items())
    charged = ours["ESS"] / (ours["s"] + ours["compile s"])
    rng = np.random.default_rng(0)
    our_rates = _resampled_rates(runs["GraphGibbs"], rng)
    for peer in peers:
        peer["ratio"] = ours["ESS/s"] / peer["ESS/s"]
        ratios = our_rates / _resampled_rates(runs[peer["sampler"]], rng)
        peer["95% interval"] = "{:.1f} to {:.1f}".format(*np.quantile(ratios, [0.025, 0.975]))
        peer["ratio with compilation"] = charged / peer["ESS/s"]
    return [ours, *peers]


CASES = {"README script, p = 100": compare}

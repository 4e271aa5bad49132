"""The sampler beside its peers, on one core.

Usage: taskset -c 0 python -m benchmarks.sampling [PART ...] [--baseline FILE] [--budget SECONDS]

The part "baseline" needs a Python file with a bare event-driven scan under a fixed prior,
sweep(key, precision, scatter, n, prior_log_odds, block). The part "large" should run alone, to measure its memory.
"""

import argparse
import runpy
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import jax
import numpy as np
from sklearn.covariance import GraphicalLassoCV
from sklearn.datasets import load_breast_cancer

import graphmodels as gm
import inference
from benchmarks import efficiency, numpy_sampler
from benchmarks.efficiency import Rate
from benchmarks.timing import cpu_seconds, markdown_table, measure, peak_memory_gb
from graphmodels.simulate.adjusted import covariate_design, sparse_network
from samplers import graph_gibbs

Rows = Iterator[dict[str, object]]
SPIKE = 0.02


def standardised(y: np.ndarray) -> np.ndarray:
    return (y - y.mean(0)) / y.std(0)


def row(name: str, rate: Rate, reference: Rate, truth: np.ndarray | None = None) -> dict[str, object]:
    found = rate.mean > 0.5
    true = None if truth is None else truth[np.triu_indices(len(truth), 1)] != 0
    return {
        "sampler": name,
        "ms a sweep": 1e3 * rate.seconds,
        "effective draws a sweep": rate.effective,
        "a second": rate.per_second,
        "ours is": f"{reference.per_second / rate.per_second:,.1f}×",
        "compile s": rate.compilation,
        "true, false edges": "" if true is None else f"{(found & true).sum()} of {true.sum()}, {(found & ~true).sum()}",
    }


@cache
def default_case() -> tuple[np.ndarray, np.ndarray, Rate]:
    y, truth, _ = sparse_network(0)
    return standardised(y), truth, efficiency.ours(gm.spike_and_slab, standardised(y))


def block(arguments: argparse.Namespace) -> Rows:
    y, truth, default = default_case()
    yield row("default", default, default, truth)
    yield row("block update", efficiency.ours(gm.spike_and_slab, y, spike=SPIKE, update="block"), default, truth)
    yield row(
        "NumPy block", efficiency.within_budget(numpy_sampler.sweeps(y, SPIKE), 200, arguments.budget), default, truth
    )


def bdgraph(_: argparse.Namespace) -> Rows:
    y, truth, default = default_case()
    yield row("default", default, default, truth)
    yield row("BDgraph", efficiency.bdgraph(y), default, truth)


def nuts(arguments: argparse.Namespace) -> Rows:
    y = standardised(sparse_network(0).rows)
    lasso = efficiency.ours(gm.bayesian_glasso, y, 1000, "omega")
    yield row("bayesian_glasso", lasso, lasso)
    yield row(
        "NUTS", efficiency.within_budget(efficiency.nuts(gm.bayesian_glasso, y, 100), 100, arguments.budget), lasso
    )


def adjusted(arguments: argparse.Namespace) -> Rows:
    """A sparse network of 100 neurons whose edges are mostly short."""
    rng = np.random.default_rng(0)
    y, precision, _ = sparse_network(1, n=500)
    distance = np.triu(
        np.where(precision != 0, rng.exponential(1.0, precision.shape), rng.uniform(0, 5, precision.shape)), 1
    )
    distance += distance.T
    y = standardised(y)
    for name, table in (("Gaussian", y), ("counts", rng.poisson(np.exp(1.5 + 0.7 * y)).astype(float))):
        counts = name == "counts"
        rate = efficiency.ours(gm.adjusted, table, covariate=distance, observation=gm.Counts() if counts else None)
        yield row(f"adjusted, {name}", rate, rate, precision)
        peer = numpy_sampler.sweeps(table, SPIKE, gm.covariate_bins(distance), counts)
        yield row(f"NumPy, {name}", efficiency.within_budget(peer, 200, arguments.budget), rate, precision)
    print(f"Peak memory: {peak_memory_gb():.2f} GB")


def empirical_bayes(_: argparse.Namespace) -> Rows:
    y, _, covariate = covariate_design(0, p=100)
    marks: list[float] = []

    def progress(stage: str, done: int, total: int) -> None:
        if stage == "Empirical Bayes":
            marks.append(time.process_time())

    inference.fit(
        y, pair_covariate=covariate, method="empirical-bayes", draws=16, set={"max_iterations": 20}, progress=progress
    )
    yield {"EM iterations a CPU minute, 4 chains of 40 sweeps": 60 / float(np.median(np.diff(marks)))}


def baseline(arguments: argparse.Namespace) -> Rows:
    bare = runpy.run_path(arguments.baseline)["sweep"]

    def bare_step(y: np.ndarray, panel: int) -> Any:
        return lambda key, omega: bare(
            key, omega, jax.numpy.asarray(y.T @ y), len(y), np.log(2 / (y.shape[1] - 3)), panel
        )

    for p, n, sweeps in ((100, 300, 300), (1000, 2000, 8)):
        y = standardised(sparse_network(0, n, p).rows)
        algorithm, seconds = graph_gibbs(gm.spike_and_slab, y), []
        for step, start in (
            (lambda k, s, a=algorithm: a.step(k, s)[0], algorithm.init()),
            (bare_step(y, 20), np.eye(p)),
        ):
            run = jax.jit(lambda s, f=step, n=sweeps: jax.lax.fori_loop(0, n, lambda k, s: f(jax.random.key(k), s), s))
            warm = run(run(start))
            seconds.append(measure(lambda run=run, warm=warm: run(warm)).seconds / sweeps)
        yield {
            "measure": f"ms a sweep, p = {p}",
            "ours": 1e3 * seconds[0],
            "bare": 1e3 * seconds[1],
            "ratio": seconds[0] / seconds[1],
        }
    y = standardised(load_breast_cancer().data)
    mixed = efficiency.ours(gm.spike_and_slab, y, 1000).effective
    stuck = efficiency.scan_rate(bare_step(y, 10), np.eye(30), lambda omega: omega != 0, 20_000, 2000).effective
    yield {"measure": "effective draws a sweep, breast cancer", "ours": mixed, "bare": stuck, "ratio": mixed / stuck}


def whole_fit(_: argparse.Namespace) -> Rows:
    y = standardised(sparse_network(0).rows)
    for name, table in (
        ("n = 300", y),
        ("n = 3,000", sparse_network(0, 3000).rows),
        ("n = 30,000", sparse_network(0, 30_000).rows),
    ):
        timing = measure(lambda table=table: inference.fit(table), 1)
        yield {"fit": f"default posterior, {name}", "CPU s": timing.seconds, "compile s": timing.compilation}
    yield {
        "fit": "GraphicalLassoCV, n = 300",
        "CPU s": cpu_seconds(lambda: GraphicalLassoCV().fit(y).precision_)[0],
        "compile s": 0,
    }


def large(_: argparse.Namespace) -> Rows:
    y, precision, _ = sparse_network(0, 2000, 1000)
    start = time.perf_counter()
    seconds, result = cpu_seconds(lambda: inference.fit(y))
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
    found, true = result.edges.selected == 1, precision[np.triu_indices(1000, 1)] != 0
    yield {
        "wall s": time.perf_counter() - start,
        "CPU s": seconds,
        "GB": peak_memory_gb(),
        "true, false edges": f"{(found & true).sum()} of {true.sum()}, {(found & ~true).sum()}",
    } | {name: result.diagnostics[name] for name in ("converged", "rhat_max", "ess_min", "mcse_max")}


PARTS = {part.__name__: part for part in (block, bdgraph, nuts, adjusted, empirical_bayes, baseline, whole_fit, large)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["block", "bdgraph", "nuts", "adjusted"], help=", ".join(PARTS))
    parser.add_argument("--baseline")
    parser.add_argument("--budget", type=float, default=40, help="CPU seconds of sampling for each slow peer")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name in arguments.parts:
        print(markdown_table(list(PARTS[name](arguments))), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

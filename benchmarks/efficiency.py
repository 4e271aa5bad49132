"""Effective draws a second of one chain: ours, and each peer's."""

import itertools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, init_to_value

from benchmarks.timing import cpu_seconds, run_r
from samplers import graph_gibbs

WARMUP = 300


class Rate(NamedTuple):
    """CPU seconds a sweep, median effective draws a sweep, and each pair's posterior mean."""

    seconds: float
    effective: float
    mean: np.ndarray
    compilation: float = 0.0

    @property
    def per_second(self) -> float:
        return self.effective / self.seconds


def rate_of(draws: np.ndarray, seconds: float, compilation: float = 0.0) -> Rate:
    """For draws (sweeps, pairs). Of indicators, only the undecided count: those with a mean from 0.1 to 0.9."""
    mean = draws.mean(0)
    counted = draws[:, (mean > 0.1) & (mean < 0.9)] if draws.dtype == bool else draws
    counted = counted[:, :: max(1, counted.shape[1] // 1000)].astype(float)
    return Rate(
        seconds / len(draws), float(np.median(effective_sample_size(counted[None]))) / len(draws), mean, compilation
    )


def scan_rate(step: Callable, start: Any, pairs_of: Callable, sweeps: int, warmup: int = WARMUP) -> Rate:
    """The rate of a JAX ``step(key, state)``, whose state ``pairs_of`` turns into a (p, p) matrix."""

    def one(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        state = step(key, state)
        return state, pairs_of(state)

    keys = jax.random.split(jax.random.key(1), warmup + sweeps)
    compilation, run = cpu_seconds(lambda: jax.jit(lambda *x: jax.lax.scan(one, *x)[1]).lower(start, keys).compile())
    seconds, draws = cpu_seconds(lambda: run(start, keys))
    rows, columns = np.triu_indices(draws.shape[-1], 1)
    return rate_of(np.asarray(draws)[warmup:, rows, columns], seconds * sweeps / len(keys), compilation)


def ours(model: Callable, y: np.ndarray, sweeps: int = 2000, site: str = "edge", **options: Any) -> Rate:
    algorithm = graph_gibbs(model, y, **options)

    def pairs_of(state: Any) -> jax.Array:
        return state.position[site] == 1 if site == "edge" else state.position[site]

    return scan_rate(lambda key, state: algorithm.step(key, state)[0], algorithm.init(), pairs_of, sweeps)


def within_budget(draws: Iterator[np.ndarray], warmup: int, budget: float) -> Rate:
    """The rate of a stream of draws, over ``budget`` CPU seconds after its warm-up."""
    next(itertools.islice(draws, warmup, None))
    kept, start = [], time.process_time()
    while time.process_time() - start < budget:
        kept.append(next(draws))
    return rate_of(np.array(kept), time.process_time() - start)


def nuts(model: Callable, y: np.ndarray, warmup: int) -> Iterator[np.ndarray]:
    """NumPyro's NUTS with its defaults. It starts at a Gibbs draw, so its short warm-up has only to adapt."""
    algorithm = graph_gibbs(model, y)
    start = jax.lax.fori_loop(0, WARMUP, lambda k, s: algorithm.step(jax.random.key(k), s)[0], algorithm.init())
    kernel = NUTS(model, init_strategy=init_to_value(values=start.position))
    state = kernel.init(jax.random.key(0), warmup, None, (jnp.asarray(y),), {})
    step, constrain = jax.jit(lambda state: kernel.sample(state, (y,), {})), jax.jit(kernel.postprocess_fn((y,), {}))
    while True:
        state = step(state)
        yield np.asarray(constrain(state.z)["omega"])[np.triu_indices(y.shape[1], 1)]


_BDGRAPH = """
suppressMessages(library(BDgraph)); a <- commandArgs(TRUE); y <- as.matrix(read.table(a[1])); set.seed(as.integer(a[2]))
invisible(capture.output(time <- system.time(fit <- bdgraph(y, cores = 1))))
cat(sum(time[1:2]), t(fit$p_links)[lower.tri(fit$p_links)])
"""
BDGRAPH_ITERATIONS = 5000


def bdgraph(y: np.ndarray, runs: int = 2) -> Rate:
    """BDgraph with its defaults: 5,000 iterations, half of them burn-in, which is not charged.

    Its draws are weighted, so the effective number comes from how far the runs' probabilities lie apart.
    """
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(table := Path(folder) / "y.txt", y)
        printed = np.array([run_r(_BDGRAPH, table, seed).split() for seed in range(runs)], float)
    mean = printed[:, 1:].mean(0)
    undecided = (mean > 0.1) & (mean < 0.9)
    variance = printed[:, 1:].var(0, ddof=1)[undecided].mean()
    effective = ((mean * (1 - mean))[undecided].mean() + variance / runs) / variance
    return Rate(printed[:, 0].mean() / BDGRAPH_ITERATIONS, effective / (BDGRAPH_ITERATIONS / 2), mean)

"""Effective draws a second of one chain: ours, and each peer's."""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import NUTS, init_to_value

from benchmarks.timing import clock, measure, run_r
from graphmodels.numerics.backend import jit
from graphmodels.numerics.keys import unrolled
from samplers import graph_gibbs

WARMUP, BUDGET = 100, 20.0
FEWEST_DRAWS, MOST_DRAWS, MOST_ENTRIES = 15, 5000, 1000
Stream = Iterator[np.ndarray]
"""Batches of draws (sweeps, pairs): of the indicators, or of the entries of Ω where there is no spike."""


class Rate(NamedTuple):
    """Seconds a sweep, median effective draws a sweep (NaN if there were too few), and each pair's mean."""

    seconds: float
    effective: float
    mean: np.ndarray

    @property
    def per_second(self) -> float:
        return self.effective / self.seconds


def undecided(probability: np.ndarray) -> np.ndarray:
    return (probability > 0.1) & (probability < 0.9)


def _take(stream: Stream, most: int, seconds: float) -> tuple[list[np.ndarray], float]:
    draws, start = list[np.ndarray](), clock()
    while len(draws) < most and clock() - start < seconds:
        draws.extend(next(stream))
    return draws, (clock() - start) / len(draws)


def rate_of(stream: Stream, patience: float = 2 * BUDGET, budget: float = BUDGET) -> Rate:
    """Warm up, unless that takes over ``patience`` seconds, and then sample for ``budget`` seconds.

    Of indicators, only the undecided count: those with a mean from 0.1 to 0.9.
    """
    next(stream)
    warm, seconds = _take(stream, WARMUP, patience)
    if len(warm) < WARMUP:
        return Rate(seconds, np.nan, warm[-1] * np.nan)
    del warm
    kept, seconds = _take(stream, MOST_DRAWS, budget)
    mean = sum(kept, np.zeros(len(kept[0]))) / len(kept)
    counted = np.flatnonzero(undecided(mean)) if kept[0].dtype == bool else np.arange(len(mean))
    if len(kept) < FEWEST_DRAWS or not len(counted):
        return Rate(seconds, np.nan, mean)
    draws = np.array([draw[counted[:: -(-len(counted) // MOST_ENTRIES)]] for draw in kept], float)
    return Rate(seconds, float(np.median(effective_sample_size(draws[None]))) / len(draws), mean)


def _pairs(position: dict[str, Any]) -> Any:
    matrix = position["edge"] == 1 if "edge" in position else position["omega"]
    rows, columns = np.triu_indices(matrix.shape[-1], 1)
    step = 1 if "edge" in position else -(-len(rows) // MOST_ENTRIES)
    return matrix[..., rows[::step], columns[::step]].ravel()


def gibbs(model: Callable, y: np.ndarray, *arguments: Any, **options: Any) -> tuple[Stream, float]:
    """Our sampler, compiled as ``inference.fit`` compiles it, and the seconds that compiling took."""
    algorithm, length = graph_gibbs(model, y, *arguments, **options), 25 if y.shape[1] < 300 else 1

    def sweep(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
        state = algorithm.step(key, state)[0]
        return state, _pairs(state.position)

    @jit
    def batch(state: Any, number: int) -> tuple[Any, jax.Array]:
        keys = jax.random.split(jax.random.fold_in(unrolled(jax.random.key(0)), number), length)
        return jax.lax.scan(sweep, state, keys)

    def stream(state: Any) -> Stream:
        for number in itertools.count(1):
            state, draws = batch(state, number)
            yield np.asarray(draws)

    first = measure(lambda: batch(jit(algorithm.init)(), 0)[0], 0)
    return stream(first.result), first.compilation


def nuts(model: Callable, y: np.ndarray) -> Stream:
    """NumPyro's NUTS with its defaults. It starts at a Gibbs draw, so its short warm-up has only to adapt."""
    algorithm = graph_gibbs(model, y)
    start = jax.lax.fori_loop(0, 3 * WARMUP, lambda k, s: algorithm.step(jax.random.key(k), s)[0], algorithm.init())
    kernel = NUTS(model, init_strategy=init_to_value(values=start.position))
    state = kernel.init(jax.random.key(0), WARMUP, None, (jnp.asarray(y),), {})
    step, constrain = jax.jit(lambda state: kernel.sample(state, (y,), {})), kernel.postprocess_fn((y,), {})
    pairs = jax.jit(lambda z: _pairs(constrain(z)))
    while True:
        state = step(state)
        yield np.asarray(pairs(state.z))[None]


_BDGRAPH = """
suppressMessages(library(BDgraph)); a <- commandArgs(TRUE); y <- as.matrix(read.table(a[1])); set.seed(as.integer(a[2]))
invisible(capture.output(time <- system.time(
  fit <- {function}(y, cores = 1, verbose = FALSE{options}))))
cat(sum(time[1:2]), t(fit$p_links)[lower.tri(fit$p_links)])
"""


def run_bdgraph(function: str, y: np.ndarray, seed: int, **options: float) -> tuple[float, np.ndarray]:
    """The CPU seconds of one run of a sampler of the R package BDgraph, and each pair's probability."""
    written = "".join(f", {name} = {value}" for name, value in options.items())
    script = _BDGRAPH.format(function=function, options=written)
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(table := Path(folder) / "y.txt", y)
        printed = np.array(run_r(script, table, seed).split(), float)
    return printed[0], printed[1:]


def effective_draws(probabilities: np.ndarray) -> float:
    """How many independent draws would give the undecided pairs the spread that they have between runs (runs, pairs).

    A share of m such draws has the variance π(1 − π)/m. This needs no draws, so it serves weighted ones too.
    """
    counted = probabilities[:, undecided(probabilities.mean(0))]
    mean = counted.mean(0)
    between_runs = counted.var(0, ddof=1).mean()
    # The second term makes up for the noise in the mean.
    of_one_draw = (mean * (1 - mean)).mean() + between_runs / len(counted)
    return of_one_draw / between_runs


def bdgraph(y: np.ndarray, edge_share: float, runs: int = 4, iterations: int = 5000) -> Rate:
    """BDgraph with that prior probability of an edge. Half of the iterations are burn-in, which is not charged."""
    options = {"iter": iterations, "g.prior": edge_share}
    seconds, found = zip(*(run_bdgraph("bdgraph", y, seed, **options) for seed in range(runs)))
    probabilities = np.array(found)
    effective = effective_draws(probabilities)
    return Rate(np.mean(seconds) / iterations, effective / (iterations / 2), probabilities.mean(0))

"""What a script pays for a traced table, for replicates under vmap, and for each step of the log rates of counts."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import MCMC

import graphmodels as gm
from benchmarks import efficiency, tables
from benchmarks.timing import Row, measure
from samplers import GraphGibbs, graph_gibbs

SWEEPS = 500
KEY = jax.random.key(0)


def in_blackjax(key: jax.Array, y: Any, **options: Any) -> jax.Array:
    """The probability of each edge."""
    algorithm = graph_gibbs(gm.spike_and_slab, y, **options)

    def sweep(carry: tuple, key: jax.Array) -> tuple[tuple, None]:
        state, _ = algorithm.step(key, carry[0])
        return (state, carry[1] + state.position["edge"]), None

    start = algorithm.init(None, key)
    (_, edges), _ = jax.lax.scan(sweep, (start, 0 * start.position["edge"]), jax.random.split(key, SWEEPS))
    return edges / SWEEPS


def in_numpyro(key: jax.Array, y: Any, **options: Any) -> jax.Array:
    mcmc = MCMC(GraphGibbs(gm.spike_and_slab), num_warmup=0, num_samples=SWEEPS, progress_bar=False)
    mcmc.run(key, y, **options)
    return mcmc.get_samples()["edge"].mean(0)


def traced(run: Callable, size: int, rows: int, counts: bool = False) -> Row:
    y = tables.network(size, rows).y
    if counts:
        y = np.random.default_rng(0).poisson(np.exp(1 + y / y.std(0) / 2))
        run = partial(run, observation=gm.Counts())
    as_constant = jax.jit(lambda key: run(key, y))
    as_argument = jax.jit(run)
    concrete = measure(lambda: as_constant(KEY), 5)
    passed = measure(lambda: as_argument(KEY, y), 5)
    return {
        "concrete, ms a sweep": 1e3 * concrete.seconds / SWEEPS,
        "traced, ms a sweep": 1e3 * passed.seconds / SWEEPS,
        "ratio": passed.seconds / concrete.seconds,
        "concrete, compile s": concrete.compilation,
        "traced, compile s": passed.compilation,
    }


def vmapped(run: Callable, size: int, count: int = 64) -> Row:
    """The loop calls one compiled function on each table, which is the quickest way to loop."""
    stack = jnp.asarray(tables.network(size, 200 * count).y.reshape(count, 200, size))
    keys = jax.random.split(KEY, count)
    one = jax.jit(run)
    together = jax.jit(jax.vmap(run))
    loop = measure(lambda: [one(key, y) for key, y in zip(keys, stack)], 5)
    batch = measure(lambda: together(keys, stack), 5)
    return {"loop s": loop.seconds, "vmap s": batch.seconds, "ratio": batch.seconds / loop.seconds}


def count_steps(level: float, size: int = 30, rows: int = 500) -> Row:
    """Effective draws a second of the entries of Ω, on counts whose log rates have the mean ``level``."""
    latent = tables.network(size, rows).y
    y = np.random.default_rng(0).poisson(np.exp(level + latent / latent.std(0)))
    row = {}
    for step in ("metropolis", "rejection"):
        rate = efficiency.rate_of(efficiency.gibbs(gm.spike_and_slab, y, observation=gm.Counts(), count_step=step)[0])
        row |= {f"{step}, ms a sweep": 1e3 * rate.seconds, f"{step}, effective a second": rate.per_second}
    return row


CASES: dict[str, Callable[[], Row]] = {
    "traced, BlackJAX, 400 × 64": partial(traced, in_blackjax, 64, 400),
    "traced, BlackJAX, 5000 × 64": partial(traced, in_blackjax, 64, 5000),
    "traced, NumPyro, 400 × 64": partial(traced, in_numpyro, 64, 400),
    "traced counts, BlackJAX, 400 × 20": partial(traced, in_blackjax, 20, 400, counts=True),
    "64 tables, BlackJAX, 200 × 20": partial(vmapped, in_blackjax, 20),
    "64 tables, NumPyro, 200 × 20": partial(vmapped, in_numpyro, 20),
    "64 tables, BlackJAX, 200 × 5": partial(vmapped, in_blackjax, 5),
}
CASES |= {f"count steps, log rate {level}": partial(count_steps, level) for level in (-1, 1, 6)}

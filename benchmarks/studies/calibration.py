"""Simulation-based calibration of the edge probabilities: python -m benchmarks.studies.calibration [FAMILY ...]

Networks and tables are drawn from a model's prior, and a chain is run on each table from the sampler's own start. Of
the pairs that get a probability near x, the share x must then be edges.
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from jax import Array, lax, random
from numpyro import handlers
from numpyro.primitives import Messenger

import graphmodels as gm
from benchmarks.timing import markdown_table
from graphmodels.distributions import TiedPrecisionPrior
from graphmodels.distributions.pairs import above_diagonal, mirror
from graphmodels.numerics.algebra import cholesky
from samplers import engine
from samplers.reading import read_sweep
from samplers.tuning import Tuning

NODES, ROWS, GROUPS = 7, 40, 3
WARMUP = 150
CUTS = [0.05, 0.2, 0.5, 0.8, 0.95]
TRIES_PER_TABLE = 60


class Family(NamedTuple):
    """``model(y)`` is fitted, and ``model(None, shape=shape)`` simulates."""

    model: Callable
    shape: tuple[int, ...] = (ROWS, NODES)
    tuning: Tuning = Tuning(node_blocks=0, column_passes=1)
    draws: int = 350


def families() -> dict[str, Family]:
    distance = np.abs(np.arange(NODES)[:, None] - np.arange(NODES))
    x = np.random.default_rng(0).normal(size=(ROWS, 4)) + np.linspace(-1, 1, ROWS)[:, None]
    # The default priors of the scales have tails that give counts beyond any integer.
    modest = {"mean": dist.Normal(1.0, 0.5), "node_rate": dist.Gamma(3.0, 6.0), "observation": gm.Counts()}
    near = partial(gm.adjusted, covariate=distance, steps=2, slab_mean=dist.Normal(0.0, 0.2), **modest)
    grouped = partial(gm.grouped_spike_and_slab, group=np.repeat(np.arange(GROUPS), ROWS))
    return {
        # Counts and huge effects mix more slowly, and the Monte Carlo error of a probability looks like overconfidence.
        "counts with distances": Family(near, draws=1500),
        "groups": Family(grouped, (GROUPS, ROWS, NODES), Tuning()),
        "clusters": Family(gm.clustered_spike_and_slab),
        "chain graph": Family(partial(gm.chain_graph, x=x), tuning=Tuning(), draws=1500),
    }


class Unrestricted(Messenger):
    """Draws Ω with independent entries. Keeping only the positive definite draws then gives the prior."""

    def __init__(self, key: Array) -> None:
        super().__init__()
        self.key = key

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["name"] != "omega":
            return
        law, (pair_key, shared_key, node_key) = msg["fn"], random.split(self.key, 3)
        normal = random.normal(pair_key, law.event_shape)
        if isinstance(law, TiedPrecisionPrior):
            width = (law.slab_precision * jnp.outer(law.node_rate, law.node_rate)) ** -0.5
            shared = random.normal(shared_key, width.shape)
            pairs = width * jnp.where(law.pattern == 2, normal, shared * (law.pattern == 1))
        else:
            pairs = law.edge * (law.loc + normal / law.rate)
        diagonal = random.exponential(node_key, law.event_shape[:-1]) / law.node_rate
        msg["value"] = mirror(pairs * above_diagonal(NODES)) + diagonal[..., None] * jnp.eye(NODES)


def simulate(family: Family, key: Array) -> tuple[Array, Array]:
    """Ω, and a table that holds NaN if Ω is not positive definite."""
    omega_key, key = random.split(key)
    with handlers.trace() as trace, handlers.seed(rng_seed=key), Unrestricted(omega_key):
        family.model(None, shape=family.shape, standardize=False)
    omega = trace["omega"]["value"]
    table = jnp.concatenate([site["value"] * 1.0 for name, site in trace.items() if name.split("_")[0] == "y"])
    return omega, jnp.where(jnp.isfinite(cholesky(omega)).all(), table, jnp.nan)


def probabilities(family: Family, key: Array, table: Array) -> Array:
    sweep = read_sweep(family.model, (table,), {"standardize": False}, family.tuning)

    def one_sweep(state: engine.GibbsState, own_key: Array) -> tuple[engine.GibbsState, Array]:
        state, _ = engine.step(sweep, own_key, state)
        return state, state.position["omega"] != 0

    keys = random.split(key, 1 + WARMUP + family.draws)
    return lax.scan(one_sweep, engine.init(sweep, keys[0], {}), keys[1:])[1][WARMUP:].mean(0)


def calibration(family: Family, tables: int, seed: int) -> list[dict[str, Any]]:
    omega, y = jax.jit(jax.vmap(partial(simulate, family)))(random.split(random.key(seed), TRIES_PER_TABLE * tables))
    # Choosing tables by their data alone leaves each posterior as it is.
    kept = np.flatnonzero((np.abs(y) < 1e6).all((1, 2)))[:tables]
    fit = jax.jit(partial(probabilities, family))
    found = np.stack([fit(random.key(1 + number), y[number]) for number in kept])
    pairs = np.triu_indices(NODES, 1)
    stated, true = (values[..., *pairs].reshape(len(kept), -1) for values in (found, np.asarray(omega)[kept] != 0))
    rows = []
    for number, (low, high) in enumerate(zip([0, *CUTS], [*CUTS, 1])):
        inside = np.digitize(stated, CUTS) == number
        # The pairs of one table are not independent, so the standard error comes from the tables' sums.
        excess = (inside * (true - stated)).sum(1)
        error = max(excess.std() * len(kept) ** 0.5, (inside * stated * (1 - stated)).sum() ** 0.5)
        row = {"tables": len(kept), "probability": f"{low} to {high}", "pairs": int(inside.sum())}
        rows.append(row | {"stated": stated[inside].mean(), "true": true[inside].mean(), "z": excess.sum() / error})
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", default=[""], metavar="FAMILY")
    parser.add_argument("--tables", type=int, default=400)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    for name, family in families().items():
        if any(text in name for text in arguments.only):
            rows = pd.DataFrame(calibration(family, arguments.tables, arguments.seed))
            print(f"## {name}\n\n{markdown_table(rows.to_dict('records'))}\n", flush=True)


if __name__ == "__main__":
    main()

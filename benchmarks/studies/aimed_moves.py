"""What the visits to slow columns gain: python -m benchmarks.studies.aimed_moves FOLDER [CASE ...] [--seeds N]

FOLDER is that of `known_networks`. Each table is sampled by default, and with `column_passes=0`. A fit runs until it
converges, up to 4,000 draws. A script makes four chains of 200 and 500 sweeps. Times leave out compilation.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import inference
from benchmarks.timing import Row, markdown_table
from inference.cli.process import configure_jax

MOST_DRAWS = 4000
CHAINS, WARMUP, DRAWS = 4, 200, 500
# A chain graph's sweep costs q⁴, and counts have latent cells, so those take the genes that are most correlated.
FEWER_GENES = 46


def most_correlated(table: pd.DataFrame) -> pd.DataFrame:
    strongest = np.sort(table.corr().abs().to_numpy(), axis=1)[:, -4:].sum(1)
    return table.iloc[:, np.sort(np.argsort(-strongest)[:FEWER_GENES])]


def fit(table: pd.DataFrame, options: Row, passes: int | None, seed: int) -> Row:
    settings = options.get("set", {}) | {"column_passes": passes}
    run = partial(inference.fit, table, method="mcmc", **options | {"set": settings})
    if seed == 0:
        run(warmup=8, draws=16)
    started = time.process_time()
    found = run(seed=seed, until_converged=True, max_draws=MOST_DRAWS).diagnostics
    shown = {name: found[name] for name in ("converged", "warmup", "draws", "rhat_max", "mcse_max", "column_passes")}
    return {"CPU s": time.process_time() - started} | shown


def script(table: pd.DataFrame, passes: int | None, seed: int) -> Row:
    import jax

    import graphmodels as gm
    import samplers

    algorithm = samplers.graph_gibbs(gm.spike_and_slab, table.to_numpy(), column_passes=passes)

    def probabilities(key: jax.Array) -> np.ndarray:
        start_key, *keys = jax.random.split(key, 1 + WARMUP + DRAWS)
        state = algorithm.init(None, start_key)
        total = 0
        for number, own_key in enumerate(keys):
            state, _ = algorithm.step(own_key, state)
            total += (number >= WARMUP) * np.asarray(state.position["edge"])
        return total / DRAWS

    algorithm.step(jax.random.key(0), algorithm.init(None, jax.random.key(0)))
    started = time.process_time()
    chains = np.array([probabilities(key) for key in jax.random.split(jax.random.key(seed), CHAINS)])
    return {"CPU s": time.process_time() - started, "mcse_max": chains.std(0, ddof=1).max() / CHAINS**0.5}


def cases(folder: Path) -> Iterator[tuple[str, Callable[[int | None, int], Row]]]:
    dream = pd.read_csv(folder / "dream4_net1" / "data.csv")
    ecoli = pd.read_csv(folder / "bnlearn_ecoli70" / "data.csv", nrows=300)
    genes = most_correlated(dream)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(np.exp(4 + (genes - genes.mean()) / genes.std())))
    yield "one network", partial(fit, dream, {})
    yield "script", partial(script, dream)
    yield "counts", partial(fit, counts, {"counts": True})
    yield "chain graph", partial(fit, genes, {"predictors": dream.drop(columns=genes.columns).iloc[:, :5]})
    halves = genes.assign(half=np.arange(len(genes)) % 2)
    yield "groups", partial(fit, halves, {"group": "half"})
    yield "groups, the paper's prior", partial(fit, halves, {"group": "half", "set": {"prior": "paper"}})
    yield "collinear groups", partial(fit, ecoli.assign(half=np.arange(len(ecoli)) % 2), {"group": "half"})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seeds", type=int, default=2)
    arguments = parser.parse_args()
    rows = [
        {"case": name, "visits": "none" if passes == 0 else "default", "seed": seed} | case(passes, seed)
        for name, case in cases(arguments.folder)
        if name in arguments.cases or not arguments.cases
        for passes in (0, None)
        for seed in range(arguments.seeds)
    ]
    print(markdown_table(rows))


if __name__ == "__main__":
    configure_jax()
    main()

"""What the options for rows cost, at 100 variables and 300 rows: python -m benchmarks.studies.row_costs"""

import time
from collections.abc import Callable

import jax
import numpy as np

import graphmodels as gm
import inference
from benchmarks import unplain
from benchmarks.studies.real_rows import advice
from samplers import engine
from samplers.reading import read_sweep

P, ROWS, SWEEPS = 100, 300, 200


def least_time(work: Callable[[], object]) -> float:
    """Seconds, at best of three after a first run."""
    times = []
    for _ in range(4):
        started = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - started)
    return min(times[1:])


@jax.jit
def sweeps(sweep: engine.Transition, state: engine.GibbsState) -> engine.GibbsState:
    keys = jax.random.split(jax.random.key(1), SWEEPS)
    return jax.lax.scan(lambda state, key: (engine.step(sweep, key, state)[0], None), state, keys)[0]


def sweep_time(y: np.ndarray, rows: gm.RowStructure) -> float:
    sweep = read_sweep(gm.spike_and_slab, (y,), {"rows": rows})
    warm = sweeps(sweep, engine.init(sweep, jax.random.key(0), {}))
    return least_time(lambda: sweeps(sweep, warm)) / SWEEPS


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    rng = np.random.default_rng(0)
    clean = unplain.plain_rows(rng, unplain.network(rng, P), ROWS)
    covariates = rng.normal(size=(ROWS, 3))
    cases = {
        "heavy tails": gm.RowStructure(robust=True),
        "covariates": gm.RowStructure(adjust=covariates),
        "people": gm.RowStructure(subject=np.arange(ROWS) * unplain.PEOPLE // ROWS),
        "time series": gm.RowStructure(lag=1),
        "factors": gm.RowStructure(factors=3),
        "all at once": gm.RowStructure(robust=True, adjust=covariates, factors=3),
    }
    plain = sweep_time(clean.to_numpy(), gm.RowStructure())
    for kind, rows in cases.items():
        table = clean if kind == "covariates" else unplain.KINDS[kind](rng, clean)
        print(f"{kind}: {sweep_time(table.iloc[:, :P].to_numpy(float), rows) / plain:.1f} plain sweeps", flush=True)
    check = least_time(lambda: advice(clean))
    for method in ("mcmc", "map"):
        whole = least_time(lambda method=method: inference.fit(clean, method=method).edges.size)
        print(f"Reading and checking the rows: {check / whole:.1%} of a compiled {method} fit of {whole:.2f} s")

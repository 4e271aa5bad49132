"""What each departure from JAX's public ways is worth. One that saves under 10% should go.

A case times 100 sweeps with all of them, and then without each in turn. Its row has the cost without, over that with.
"""

import json
import os
import subprocess
import sys
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import lax, random

import graphmodels as gm
from benchmarks import tables
from benchmarks.timing import Row, measure
from graphmodels.numerics import backend, elementary
from inference.cli.process import WHOLE_LOOPS
from samplers import engine
from samplers.reading import read_sweep

SWEEPS, ROUNDS = 100, 2
HINTS = ("code generator", "one kernel", "unrolled Threefry", "logarithm", "whole loops")
_MODELS: dict[str, Any] = {
    "spike-and-slab, p = 100": lambda: (tables.network(100).y, {}),
    "ordinal, p = 20": lambda: (np.round(tables.network(20).y), {"observation": gm.Ordinal()}),
}


def _time_sweeps(model: str, without: str) -> None:
    """Print the seconds of the sweeps and of their compilation. It changes this process's library for good."""
    if without == "one kernel":
        backend._LIBRARY_SIZE = 0
    if without == "unrolled Threefry":
        vars(engine)["light"] = lambda key: key
    if without == "logarithm":
        vars(elementary)["_by_series"] = jax.numpy.log
    y, options = _MODELS[model]()
    sweep = read_sweep(gm.spike_and_slab, (y,), options)
    state = engine.init(sweep, random.key(0), {})

    def run(sweep: Any, state: engine.GibbsState, keys: jax.Array) -> engine.GibbsState:
        return lax.scan(lambda state, key: engine.step(sweep, key, state), state, keys)[0]

    compiled = jax.jit(run) if without == "code generator" else backend.jit(run)
    print(json.dumps(measure(partial(compiled, sweep, state, random.split(random.key(1), SWEEPS)), 10)[:2]))


def _costs(model: str, without: str) -> list[float]:
    environment = os.environ | {"XLA_FLAGS": "" if without == "whole loops" else WHOLE_LOOPS}
    call = [sys.executable, "-m", "benchmarks.hints", model, without]
    return json.loads(subprocess.run(call, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def compare(model: str) -> list[Row]:
    rounds = [[_costs(model, without) for without in ("", *HINTS)] for _ in range(ROUNDS)]
    with_all, *others = np.min(rounds, axis=0)
    return [
        {"without": hint, "sweeps": seconds, "compilation": compilation}
        for hint, (seconds, compilation) in zip(HINTS, others / with_all)
    ]


CASES = {model: partial(compare, model) for model in _MODELS}

if __name__ == "__main__":
    _time_sweeps(*sys.argv[1:])

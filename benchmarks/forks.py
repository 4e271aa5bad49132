"""What each form that is kept for the CPU is worth there. One that saves under 10% should go.

A case times its work as it is, and then with the accelerator's form in the named file. An accelerator's form cannot
stand in a single CPU kernel, so neither timing has those. That understates a CPU's form that is written to be
one kernel, as the node blocks' is.
"""

import traceback
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import jax
import numpy as np
from jax import lax

import graphmodels as gm
import inference
from benchmarks import efficiency, tables
from benchmarks.timing import Row, measure
from graphmodels.numerics import backend

Work = Callable[[], Callable[[], Any]]
"""Compiles something, and returns the call to time."""


def sweeps(model: Callable, *arguments: Any, **options: Any) -> Callable[[], Any]:
    return partial(next, efficiency.gibbs(model, tables.network(50).y, *arguments, **options)[0])


def lasso() -> Callable[[], Any]:
    return partial(inference.graphical_lasso, np.corrcoef(tables.network(200).y.T), 0.08)


def joint_lasso() -> Callable[[], Any]:
    covs = np.stack([np.corrcoef(rows.T) for rows in np.split(tables.network(240).y, 3)])
    return partial(inference.joint_graphical_lasso, covs, [240] * 3, 45.0, 5.0)


def replicates() -> Callable[[], Any]:
    return partial(inference.bootstrap, jax.random.key(0), gm.spike_and_slab_lasso, tables.network(50).y, replicates=32)


@mock.patch.object(backend, "_LIBRARY_SIZE", 0)
def compare(file: str, work: Work) -> Row:
    choose = lax.platform_dependent
    taken = []

    def as_accelerator(cpu: Callable, default: Callable) -> Any:
        callers = (frame for frame in traceback.extract_stack()[-2::-1] if not frame.name.endswith("by_platform"))
        if not next(callers).filename.endswith(file):
            return choose(cpu=cpu, default=default)
        taken.append(file)
        return default()

    own = measure(work(), 7).seconds
    jax.clear_caches()
    with mock.patch.object(lax, "platform_dependent", as_accelerator):
        other = measure(work(), 7).seconds
    assert taken, f"This work has no fork in {file}."
    return {"ms": 1e3 * own, "with the accelerator's form": 1e3 * other, "ratio": other / own}


_GROUPS = partial(sweeps, gm.grouped_spike_and_slab, np.arange(300) % 2)
_WORK: dict[str, Work] = {
    "columns/dense.py": partial(sweeps, gm.spike_and_slab, node_blocks=0, column_passes=0),
    "columns/whole.py": partial(sweeps, gm.spike_and_slab, node_blocks=0, column_passes=1),
    "columns/node_block.py": partial(sweeps, gm.spike_and_slab, node_blocks=8, column_passes=0),
    "columns/tied.py": _GROUPS,
    "numerics/discrete.py": _GROUPS,
    "conditionals/effects.py": partial(sweeps, gm.chain_graph, np.random.default_rng(0).normal(size=(300, 20))),
    "numerics/algebra.py": partial(sweeps, gm.spike_and_slab, rows=gm.RowStructure(subject=np.arange(300) // 3)),
    "solvers/logdet.py": lasso,
    "solvers/packing.py": joint_lasso,
    "solvers/sandwich.py": joint_lasso,
    "modes/bootstrap.py": replicates,
}
CASES = {file: partial(compare, file, work) for file, work in _WORK.items()}

"""The chains of one sweep, on the local devices or on a cluster."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from inference.execution import cluster, devices
from inference.sampling.run.advance import Recorder, Totals, advance, empty_totals, record_shapes, start
from samplers import engine
from samplers.sweep import Sweep

# Sweeps between two looks at the progress bar and the checkpoint. A task on a cluster has to outweigh its travel.
LOCAL_STRIDE, CLUSTER_STRIDE = 25, 250
# A call costs as much as two sweeps of 100 nodes, so it returns this many draws of a chain, within this many bytes.
MOST_LEGS, LEG_BYTES = 7, 1e6
Kept = dict[str, np.ndarray]
Look = Callable[[Sweep, engine.GibbsState, int], np.ndarray]
"""``find(sweep, the states of all chains, the number of sweeps so far)``."""


class Probe(NamedTuple):
    """What is too costly for every draw, and is summed over a few."""

    find: Look
    add: Callable[[np.ndarray, np.ndarray], np.ndarray]
    looks: int = 1  # in each batch


class _Chains(NamedTuple):
    """Everything that differs between chains; the first axis is the chain."""

    keys: Any
    states: engine.GibbsState
    totals: Totals


class Runner:
    """Chains that advance together, summing what ``recorder`` asks for."""

    def __init__(self, sweep: Sweep, recorder: Recorder, seed: int, chains: int) -> None:
        self.sweeps = 0
        self.stride = CLUSTER_STRIDE if cluster.active() else LOCAL_STRIDE
        self._mesh = devices.mesh_for(chains)
        self._recorder = recorder
        self._threads = ThreadpoolController()
        shapes = record_shapes(sweep, recorder)
        self._zeros = empty_totals(shapes, chains, sweep.dtype)
        self._legs = int(np.clip(LEG_BYTES // max(shapes.kept_bytes, 1), 1, MOST_LEGS))
        starts = [start(sweep, np.uint32(seed), np.uint32(chain)) for chain in range(chains)]
        stacked = jax.tree.map(lambda *x: np.stack(x), *starts)
        self._chains = _Chains(stacked[0], stacked[1], self._zeros)
        self.use(sweep)

    def use(self, sweep: Sweep) -> None:
        """Go on with another sweep of the same shapes."""
        self._sweep = sweep
        self._shared = devices.everywhere(self._mesh, (sweep, self._recorder))

    def aim(self, visits: np.ndarray) -> None:
        """Go on with these numbers of whole-column updates for the first nodes, and none for any others."""
        sweep = self._sweep
        padded = np.pad(visits, (0, sweep.prior.num_nodes - len(visits)))
        self.use(sweep.with_visits(padded))

    def copy_states(self, sources: np.ndarray) -> None:
        """Put each chain where the chain of that number is. It keeps its own random numbers."""
        states = jax.tree.map(lambda values: np.asarray(values)[sources], self._chains.states)
        self._chains = self._chains._replace(states=states)

    def run_to(self, stop: int, keep_at: Sequence[int] = ()) -> list[Kept]:
        """Run until every chain has made ``stop`` sweeps; what is kept of the sweeps numbered ``keep_at``."""
        stops = [self.sweeps, *sorted({*keep_at, stop})]
        if cluster.active():
            whole = jax.device_get(self._chains)
            each = [jax.tree.map(lambda x, k=k: x[k : k + 1], whole) for k in range(len(whole.keys))]
            results = cluster.map_tasks(_run_through, (self._shared, stops, self._legs), each)
            self._chains, kept = jax.tree.map(lambda *x: np.concatenate(x), *results)
        else:
            # A sweep's matrices are too small to gain from BLAS threads, and the chains need the cores.
            with self._threads.limit(limits=1, user_api="blas"):
                self._chains, kept = _run_through((self._shared, stops, self._legs), self._chains)
        self.sweeps = stop
        return kept[: len(keep_at)]

    def look(self, find: Look, every: int = 1) -> np.ndarray:
        """What ``find`` sees where the chains are now, or one in ``every`` so many."""
        states = jax.tree.map(lambda values: np.asarray(values)[::every], self._chains.states)
        with self._threads.limit(limits=1, user_api="blas"):
            return find(self._sweep, states, self.sweeps)

    def take_totals(self) -> Totals:
        """The sums since the last call."""
        totals = jax.device_get(self._chains.totals)
        self._chains = self._chains._replace(totals=self._zeros)
        return totals

    def state(self) -> dict[str, Any]:
        """What :meth:`restore` needs, as plain arrays."""
        return {"sweeps": self.sweeps, "chains": jax.tree.leaves(jax.device_get(self._chains))}

    def restore(self, state: dict[str, Any]) -> bool:
        """Go back to ``state``, if it has this runner's shapes."""
        leaves, structure = jax.tree.flatten(self._chains)
        if [(x.shape, x.dtype) for x in leaves] != [(x.shape, x.dtype) for x in state["chains"]]:
            return False
        self.sweeps = state["sweeps"]
        self._chains = jax.tree.unflatten(structure, state["chains"])
        return True


def _run_through(task: tuple, chains: _Chains) -> tuple[_Chains, list[Kept]]:
    ((sweep, recorder), stops, legs) = task
    mesh = devices.mesh_for(len(chains.keys))
    kept = []
    keys, states, totals = devices.spread(mesh, chains)
    for first in range(0, len(stops) - 1, legs):
        ends = np.array(stops[first : first + legs + 1], np.int32)
        # Empty legs fill the last call, which then has the same shapes.
        padded = np.pad(ends, (0, legs + 1 - len(ends)), "edge")
        states, totals, draws = advance(mesh, not devices.on_cpu(), sweep, recorder, keys, states, totals, padded)
        draws = jax.device_get(draws)
        kept += [{name: value[:, leg].copy() for name, value in draws.items()} for leg in range(len(ends) - 1)]
    return jax.block_until_ready(_Chains(keys, states, totals)), kept

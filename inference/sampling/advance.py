"""The compiled part of a run: several sweeps of every chain, spread over the local devices."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from samplers import sweep as engine
from samplers.rows import Position


class Record(NamedTuple):
    """What to remember of one draw.

    ``watched`` quantities get a mean and diagnostics, and ``averaged`` ones a mean, both from every draw. ``kept``
    ones are stored, thinned. A watched name that starts with "probability" is a 0/1 indicator.
    """

    watched: dict[str, Array]
    averaged: dict[str, Array]
    kept: dict[str, Array]

    def __or__(self, other: "Record") -> "Record":
        return Record(*(mine | theirs for mine, theirs in zip(self, other)))


Recorder = Callable[[Any, Position], Record]
"""``recorder(sweep, position)``. It must be a pytree: a registered dataclass, or ``jax.tree_util.Partial``."""


class Totals(NamedTuple):
    """Running sums over the draws of one batch."""

    watched: dict[str, Array]
    squares: dict[str, Array]
    averaged: dict[str, Array]
    diverged: Array


def chain_mesh(chains: int) -> Mesh:
    """As many local devices as share the chains evenly."""
    devices = jax.local_devices()
    return Mesh(np.array(devices[: max(d for d in range(1, len(devices) + 1) if chains % d == 0)]), ("chain",))


def by_chain(mesh: Mesh, tree: Any) -> Any:
    """Put arrays whose first axis is the chain on their devices."""
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec("chain")))


def everywhere(mesh: Mesh, tree: Any) -> Any:
    """Put a copy of the arrays on every device."""
    return jax.device_put(tree, NamedSharding(mesh, PartitionSpec()))


def map_chains(mesh: Mesh, function: Callable, shared: Any, chains: Any) -> Any:
    """``function(shared, chain)`` for every chain.

    A CPU takes its chains in turn, since under ``vmap`` each loop would wait for the slowest chain. An accelerator
    gains more from larger operations.
    """

    def on_device(shared: Any, chains: Any) -> Any:
        if mesh.devices.flat[0].platform == "cpu":
            return lax.map(partial(function, shared), chains)
        return jax.vmap(partial(function, shared))(chains)

    specs = (PartitionSpec(), PartitionSpec("chain"))
    return jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=specs[1], check_vma=False)(shared, chains)


def record_shapes(sweep: engine.Sweep, recorder: Recorder) -> Record:
    """The shapes and types of one draw's record."""
    state = jax.eval_shape(engine.init, sweep, random.key(0), {})
    return jax.eval_shape(lambda sweep, recorder, s: recorder(sweep, s.position | s.auxiliary), sweep, recorder, state)


def empty_totals(shapes: Record, chains: int, dtype: Any) -> Totals:
    def zeros(part: dict) -> dict:
        return {name: np.zeros((chains, *value.shape), dtype) for name, value in part.items()}

    return Totals(zeros(shapes.watched), zeros(shapes.watched), zeros(shapes.averaged), np.zeros(chains, np.int32))  # type: ignore[arg-type]


@partial(jax.jit, static_argnames="mesh", donate_argnames=("states", "totals"))
def advance(
    mesh: Mesh,
    sweep: engine.Sweep,
    recorder: Recorder,
    keys: Array,
    states: engine.GibbsState,
    totals: Totals,
    start: int,
    stop: int,
) -> tuple[engine.GibbsState, Totals, dict[str, Array]]:
    """Run sweeps ``start`` to ``stop`` of every chain; also returns what is kept of the last one.

    A sweep's random numbers depend on its chain and number alone, so how a run is cut into calls changes nothing.
    """

    def one_chain(shared: tuple, chain: tuple) -> tuple:
        sweep, recorder, start, stop = shared
        key, state, totals = chain

        def one_sweep(number: Array, carry: tuple[engine.GibbsState, Totals]) -> tuple[engine.GibbsState, Totals]:
            state, info = engine.step(sweep, random.fold_in(key, number), carry[0])
            record = recorder(sweep, state.position | state.auxiliary)
            squares = {name: value * value for name, value in record.watched.items()}
            return state, jax.tree.map(
                jnp.add, carry[1], Totals(record.watched, squares, record.averaged, info.diverging)
            )

        state, totals = lax.fori_loop(start, stop, one_sweep, (state, totals))
        return state, totals, recorder(sweep, state.position | state.auxiliary).kept

    return map_chains(mesh, one_chain, (sweep, recorder, start, stop), (keys, states, totals))

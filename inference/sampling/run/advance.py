"""The compiled part of a run: several sweeps of every chain, spread over the local devices."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.sharding import Mesh

from graphmodels.numerics.keys import unrolled
from inference.execution import devices
from inference.execution.programs import KeptJit
from samplers import engine
from samplers.parts import Position
from samplers.sweep import Sweep


class Draw(NamedTuple):
    """What to remember of one draw.

    ``watched`` quantities get a mean and diagnostics, and ``averaged`` ones a mean, both from every draw. ``kept``
    ones are stored, thinned. A watched name that starts with "probability" is a 0/1 indicator.
    """

    watched: dict[str, Array]
    averaged: dict[str, Array]
    kept: dict[str, Array]

    @property
    def kept_bytes(self) -> int:
        return sum(value.size * value.dtype.itemsize for value in self.kept.values())

    def __or__(self, other: "Draw") -> "Draw":
        return Draw(*(mine | theirs for mine, theirs in zip(self, other)))


Recorder = Callable[[Any, Position], Draw]
"""``recorder(sweep, position)``. It must be a pytree: a registered dataclass, or ``jax.tree_util.Partial``."""


class Totals(NamedTuple):
    """Running sums over the draws of one batch."""

    watched: dict[str, Array]
    squares: dict[str, Array]
    averaged: dict[str, Array]
    diverged: Array


@KeptJit
def start(sweep: Sweep, seed: np.uint32, chain: np.uint32) -> tuple[Array, engine.GibbsState]:
    """A chain's key, and its first state."""
    start_key, key = random.split(random.fold_in(unrolled(random.key(seed)), chain))
    return random.key_data(key), engine.init(sweep, start_key, {})


def record_shapes(sweep: Sweep, recorder: Recorder) -> Draw:
    """The shapes and types of one draw's record."""
    _, state = jax.eval_shape(start, sweep, np.uint32(0), np.uint32(0))
    return jax.eval_shape(lambda sweep, recorder, s: recorder(sweep, s.position | s.auxiliary), sweep, recorder, state)


def empty_totals(shapes: Draw, chains: int, dtype: Any) -> Totals:
    def zeros(part: dict) -> dict:
        return {name: np.zeros((chains, *value.shape), dtype) for name, value in part.items()}

    return Totals(zeros(shapes.watched), zeros(shapes.watched), zeros(shapes.averaged), np.zeros(chains, np.int32))  # type: ignore[arg-type]


@partial(KeptJit, static=2, donated=(5, 6))
def advance(
    mesh: Mesh,
    batched: bool,
    sweep: Sweep,
    recorder: Recorder,
    keys: Array,
    states: engine.GibbsState,
    totals: Totals,
    stops: Array,
) -> tuple[engine.GibbsState, Totals, dict[str, Array]]:
    """Run every chain from sweep ``stops[0]``; also returns what is kept at each later stop, (chain, stop, ...).

    A sweep's random numbers depend on its chain and number alone, so how a run is cut into calls changes nothing.
    """

    def one_chain(shared: tuple, chain: tuple) -> tuple:
        sweep, recorder, stops = shared
        key, state, totals = chain

        def one_sweep(number: Array, carry: tuple[engine.GibbsState, Totals]) -> tuple[engine.GibbsState, Totals]:
            state, info = engine.step(sweep, random.fold_in(unrolled(random.wrap_key_data(key)), number), carry[0])
            record = recorder(sweep, state.position | state.auxiliary)
            squares = {name: value * value for name, value in record.watched.items()}
            return state, jax.tree.map(
                jnp.add, carry[1], Totals(record.watched, squares, record.averaged, info.diverging)
            )

        def one_leg(carry: tuple, ends: tuple[Array, Array]) -> tuple[tuple, dict[str, Array]]:
            state, totals = lax.fori_loop(*ends, one_sweep, carry)
            return (state, totals), recorder(sweep, state.position | state.auxiliary).kept

        (state, totals), kept = lax.scan(one_leg, (state, totals), (stops[:-1], stops[1:]))
        return state, totals, kept

    return devices.map_on(mesh, one_chain, (sweep, recorder, stops), (keys, states, totals), batched)

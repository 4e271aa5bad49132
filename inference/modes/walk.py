"""The path walker: EM at each rung of a schedule, warm-started from earlier rungs."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from inference.modes.em import Parts, State, ascend, log_density
from inference.modes.maximise import Limits
from inference.modes.rows import WeightedRows


class Rung(NamedTuple):
    """One run of EM."""

    parts: Parts
    limits: Limits
    back: tuple[int, ...] = (1,)  # start from the best of the rungs this far back; 0 is the walk's own start
    drop_if_halted: bool = False  # hand on the walk's start instead
    undo_if_unfinished: bool = False  # hand on this rung's start instead
    fresh: bool = True  # whether the schedule's ``enter`` may start afresh here


class Schedule(NamedTuple):
    """Rungs, none of which looks further back than ``reach``, and what to do to a start on entering each."""

    rungs: Iterable[Rung]
    reach: int = 1
    enter: Callable[[Parts, State, bool], State] | None = None


def walk(schedule: Schedule, rows: WeightedRows, start: State) -> Iterator[State]:
    """Each rung's result in turn, on the host. Only the last ``reach`` are held, and slow ones are checkpointed."""
    recent = deque([start], maxlen=schedule.reach)
    for rung in schedule.rungs:
        starts = [recent[-back] if back else start for back in dict.fromkeys(rung.back)]
        best = starts[0] if len(starts) == 1 else max(starts, key=lambda state: float(log_density(rung.parts, state)))
        state = _visit(schedule, rung, rows, best)
        if rung.drop_if_halted and state.halted:
            recent.append(start)
        else:
            recent.append(best if rung.undo_if_unfinished and not state.converged else state)
        yield state


def walk_to_end(schedule: Schedule, rows: WeightedRows, start: State) -> State:
    """The last rung's result, for use under ``jit``. It is one ``scan``, so the rungs must be alike in structure."""
    leaves, structures = zip(*map(jax.tree.flatten, schedule.rungs))
    # What all rungs share, which may be large, is held once.
    varying = {k: jnp.asarray(own) for k, own in enumerate(zip(*leaves)) if any(leaf is not own[0] for leaf in own)}

    def take(states: State, index: Array | int) -> State:
        return jax.tree.map(lambda leaf: leaf[index], states)

    def advance(recent: State, own: dict[int, Array]) -> tuple[State, None]:
        """``recent`` stacks the start and then the latest rungs, newest first."""
        rung = jax.tree.unflatten(structures[0], [own.get(k, shared) for k, shared in enumerate(leaves[0])])
        back = jnp.array(rung.back)
        heights = lax.map(lambda own: log_density(rung.parts, take(recent, own)), back) if len(back) > 1 else back
        best = take(recent, back[heights.argmax()])
        state = _visit(schedule, rung, rows, best)
        state = optax.tree.where(rung.undo_if_unfinished & ~state.converged, best, state)
        state = optax.tree.where(rung.drop_if_halted & state.halted, take(recent, 0), state)
        return jax.tree.map(lambda old, new: jnp.concatenate([old[:1], new[None], old[1:-1]]), recent, state), None

    recent = jax.tree.map(lambda leaf: jnp.stack([leaf] * (schedule.reach + 1)), start)
    return take(lax.scan(advance, recent, varying, length=len(leaves))[0], 1)


def _visit(schedule: Schedule, rung: Rung, rows: WeightedRows, start: State) -> State:
    entered = start if schedule.enter is None else schedule.enter(rung.parts, start, rung.fresh)
    return ascend(rung.parts, rows, entered, rung.limits)

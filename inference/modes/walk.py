"""The path walker: EM at each rung of a schedule, warm-started from earlier rungs."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.backend import namespace
from inference.modes.em import Parts, State, ascend, log_density
from inference.modes.maximise import Limits
from inference.modes.rows import WeightedRows

Record = TypeVar("Record")
Recent = tuple[State, ...]
"""The walk's start, and then what the latest rungs handed on, newest first."""


class Rung(NamedTuple):
    """One run of EM."""

    parts: Parts
    limits: Limits
    back: tuple[int, ...] = (1,)  # start from the best of the rungs this far back; 0 is the walk's own start
    drop_if_halted: bool = False  # hand on the walk's start instead
    undo_if_unfinished: bool = False  # hand on this rung's start instead
    fresh: bool = True  # whether the schedule's ``enter`` may start afresh here
    shown: bool = True  # whether it is part of the path, and does not only prepare the next


class Schedule(NamedTuple):
    """Rungs, none of which looks further back than ``reach``, and what to do to a start on entering each."""

    rungs: Iterable[Rung]
    reach: int = 1
    enter: Callable[[Parts, State, bool], State] | None = None


def walk(schedule: Schedule, rows: WeightedRows, start: State) -> Iterator[State]:
    """Each rung's result in turn, on the host, where slow ones are checkpointed and the caller may stop early."""
    recent = (start,) * (schedule.reach + 1)
    for rung in schedule.rungs:
        recent, state = _visit(schedule, rows, recent, rung._replace(back=tuple(dict.fromkeys(rung.back))))
        yield state


def walk_at_once(
    schedule: Schedule, rows: WeightedRows, start: State, record: Callable[[Parts, State], Record]
) -> tuple[State, Record]:
    """The same walk as one ``scan``: its end, and a ``record`` of each rung. The rungs must be alike in structure."""
    leaves, structures = zip(*map(jax.tree.flatten, schedule.rungs))
    # What all rungs share, which may be large, is held once.
    varying = {k: jnp.asarray(own) for k, own in enumerate(zip(*leaves)) if any(leaf is not own[0] for leaf in own)}

    def advance(recent: Recent, own: dict[int, Array]) -> tuple[Recent, Record]:
        rung = jax.tree.unflatten(structures[0], [own.get(k, shared) for k, shared in enumerate(leaves[0])])
        recent, state = _visit(schedule, rows, recent, rung)
        return recent, record(rung.parts, state)

    recent, records = lax.scan(advance, (start,) * (schedule.reach + 1), varying, length=len(leaves))
    return recent[1], records


def _visit(schedule: Schedule, rows: WeightedRows, recent: Recent, rung: Rung) -> tuple[Recent, State]:
    xp = namespace(recent[0].converged)
    starts = [_pick(back, recent) for back in rung.back]
    heights = [log_density(rung.parts, start) for start in starts] if len(starts) > 1 else None
    best = starts[0] if heights is None else _pick(xp.asarray(heights).argmax(), starts)
    entered = best if schedule.enter is None else schedule.enter(rung.parts, best, rung.fresh)
    state = handed = ascend(rung.parts, rows, entered, rung.limits)
    if rung.undo_if_unfinished is not False:
        handed = _pick(rung.undo_if_unfinished & ~xp.asarray(state.converged), (handed, best))
    if rung.drop_if_halted is not False:
        handed = _pick(rung.drop_if_halted & xp.asarray(state.halted), (handed, recent[0]))
    return (recent[0], handed, *recent[1:-1]), state


def _pick(index: ArrayLike, states: Sequence[State]) -> State:
    if namespace(index) is not jnp:
        return states[int(index)]  # type: ignore[arg-type]
    return jax.tree.map(lambda *leaves: lax.select_n(jnp.int32(index), *leaves), *states)

"""Keeping ``vmap`` from batching large factorisations on a CPU.

A batched LAPACK call hands its matrices to XLA's thread pool and waits. If every thread of the pool waits in such a
call, none is left to do the work, and the process hangs. On two cores, two calls at once are enough.
"""

from collections.abc import Callable
from typing import TypeVar, cast

import jax
from jax import Array, lax

from graphmodels.numerics.backend import by_platform

Function = TypeVar("Function", bound=Callable)

# A batch of at most this work stays on the calling thread. The work of a (p, p) factorisation counts as p³.
BATCHED_WORK = 30_000
# Scans over more columns than this are quicker in turn, since a batch's open loops wait for their slowest member.
BATCHED_COLUMNS = 8


def work_of_scan(size: int) -> int:
    """The work by which :func:`in_turn` should judge a scan over the columns of a (size, size) matrix."""
    return size**3 if size <= BATCHED_COLUMNS else max(size**3, BATCHED_WORK)


def in_turn(function: Function, work: float) -> Function:
    """``function``, whose members under ``vmap`` take turns on a CPU, unless they are small enough to go together.

    ``work`` is that of the largest factorisation or solve in one call. Arrays must come in as arguments, not through a
    closure, and the result has no reverse-mode derivative. Other devices run the whole batch at once.
    """

    def call(*arguments: object) -> object:
        leaves, structure = jax.tree.flatten(arguments)
        return _guarded(lambda *flat: function(*jax.tree.unflatten(structure, flat)), work)(*leaves)

    return cast(Function, call)


@jax.custom_batching.custom_vmap
def in_any_member(flag: Array) -> Array:
    """``flag``, or under ``vmap`` whether any member has it. A ``lax.cond`` on this still runs only one branch."""
    return flag


@in_any_member.def_vmap
def _of_batch(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_member(flags.any()), False


def _guarded(function: Callable, work: float) -> Callable:
    """:func:`in_turn` for a function of arrays."""
    guarded = jax.custom_batching.custom_vmap(function)

    @guarded.def_vmap
    def batched(size: int, mapped: list[bool], *arrays: Array) -> tuple[object, object]:
        at_once = int(BATCHED_WORK // max(work, 1))

        def together(*arrays: Array) -> object:
            return jax.vmap(function, tuple(0 if varies else None for varies in mapped), axis_size=size)(*arrays)

        def taking_turns(*arrays: Array) -> object:
            members = [array if varies else None for array, varies in zip(arrays, mapped)]

            def member(own: list[Array | None]) -> object:
                return function(*(shared if mine is None else mine for mine, shared in zip(own, arrays)))

            def on_cpu() -> object:
                return lax.map(member, members, batch_size=at_once if at_once > 1 else None)

            return by_platform(on_cpu, lambda: together(*arrays))

        # The batch may itself be a member of another.
        outputs = _guarded(together if size <= at_once else taking_turns, work * size)(*arrays)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return guarded

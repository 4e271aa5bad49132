"""Discrete choices without a loop over the alternatives.

One of many indices is chosen by reductions alone, which suits the loops of ``one_kernel``. A scan of many choices takes
a few large steps: it guesses all of them, and corrects them until they stand.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.backend import by_platform


def place_of_max(values: Array) -> Array:
    """The index of the largest value."""
    return jnp.where(values == values.max(), jnp.arange(len(values), dtype=jnp.int32), 0).max()


def choose(weights: Array, uniform: Array) -> Array:
    """An index with a probability in proportion to its weight. One of weight zero is never chosen."""
    index = jnp.arange(len(weights), dtype=jnp.int32)
    target = uniform * weights.sum()
    bits = len(weights).bit_length()

    def halve(step: Array, low: Array) -> Array:
        middle = low + (1 << (bits - 1 - step))
        return jnp.where(jnp.where(index < middle, weights, 0).sum() < target, middle, low)

    found = by_platform(
        lambda: lax.fori_loop(jnp.int32(0), jnp.int32(bits), halve, jnp.int32(0)),
        lambda: (jnp.cumsum(weights) < target).sum(dtype=jnp.int32),
    )
    return jnp.where((weights > 0) & (index <= found), index, 0).max()


Values = TypeVar("Values")

# A longer scan goes in turn on any device, since the memory and work of a round grow with the square of its length.
MOST_AT_ONCE = 4096


class _Round(NamedTuple, Generic[Values]):
    number: Array
    choices: Array
    values: Values
    has_changed: Array


def scan_by_platform(length: int, in_turn: Callable[[], Values], at_once: Callable[[], Values]) -> Values:
    """The result of the form that suits the device, for a scan of ``length`` entries."""
    return in_turn() if length > MOST_AT_ONCE else by_platform(in_turn, at_once)


def settle(choose_all: Callable[[Array], tuple[Array, Values]], guess: Array, values: Values) -> tuple[Array, Values]:
    """The choices of a scan along the last axis of ``guess``, and the values that go with them.

    ``choose_all`` makes each choice as the scan would if the earlier ones were as guessed, always from the same random
    numbers. Each round therefore settles at least one more choice, and the result is exactly that of the scan. There
    are as many rounds as the longest run of corrections that cause each other. ``values`` gives only the shapes.
    """

    def correct(last: _Round[Values]) -> _Round[Values]:
        choices, values = choose_all(last.choices)
        return _Round(last.number + 1, choices.astype(guess.dtype), values, (choices != last.choices).any())

    def is_open(last: _Round[Values]) -> Array:
        return last.has_changed & (last.number <= guess.shape[-1])

    last = lax.while_loop(is_open, correct, _Round(jnp.int32(0), guess, values, jnp.bool_(True)))
    return last.choices, last.values

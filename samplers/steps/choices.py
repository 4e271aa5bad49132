"""Choosing one of many indices by reductions alone, which suits the loops of ``one_kernel``."""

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

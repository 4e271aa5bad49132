"""JAX's own random numbers, in a form that compiles quickly.

On a CPU, JAX writes each use of its Threefry-2x32 generator as a loop, which XLA compiles into ten small kernels. In a
sweep those were two fifths of all kernels. Written out in full, the same function is one kernel. Within a sweep, keys
are also split by a shorter function.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.extend.random import define_prng_impl, threefry_prng_impl

from graphmodels.numerics.backend import one_kernel

# Salmon, Moraes, Dror and Shaw (2011).
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)


def _threefry(key: Array, counter: Array) -> tuple[Array, Array]:
    """Twenty rounds on the 64-bit counters (0, ``counter``)."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ _PARITY)
    high = jnp.broadcast_to(schedule[0], counter.shape)
    low = counter + schedule[1]
    for block in range(1, 6):
        for turn in _ROTATIONS[(block - 1) % 2]:
            high = high + low
            low = high ^ ((low << turn) | (low >> (32 - turn)))
        high = high + schedule[block % 3]
        low = low + schedule[(block + 1) % 3] + np.uint32(block)
    return high, low


def _counters(shape: Sequence[int]) -> Array:
    return lax.iota(np.uint32, math.prod(shape)).reshape(shape)


def _once(rounds: Callable[[], Array]) -> Array:
    """Keep XLA from repeating the rounds inside every kernel that reads their result."""
    return lax.optimization_barrier(one_kernel(rounds, 0))


def _both_words(key: Array, counter: Array) -> Array:
    both = jnp.broadcast_to(counter[..., None], (*counter.shape, 2))
    word = lax.broadcasted_iota(np.int32, both.shape, counter.ndim)
    return jnp.where(word == 0, *_threefry(key, both))


@jax.jit
def _fold_in(key: Array, data: Array | int) -> Array:
    return _once(lambda: _both_words(key, jnp.asarray(data, np.uint32)))


@partial(jax.jit, static_argnums=1)
def _split(key: Array, shape: tuple[int, ...]) -> Array:
    return _once(lambda: _both_words(key, _counters(shape)))


@partial(jax.jit, static_argnums=(1, 2))
def _bits(key: Array, width: int, shape: tuple[int, ...]) -> Array:
    def rounds() -> Array:
        high, low = _threefry(key, _counters(shape))
        if width == 64:
            return high.astype(np.uint64) << 32 | low.astype(np.uint64)
        return (high ^ low).astype(f"uint{width}")

    return _once(rounds) if math.prod(shape) < 2**32 else threefry_prng_impl.random_bits(key, width, shape)


_UNROLLED = define_prng_impl(
    key_shape=(2,),
    seed=threefry_prng_impl.seed,
    split=_split,
    random_bits=_bits,
    fold_in=_fold_in,
    name="unrolled_threefry2x32",
    tag="unrolled",
)


def _scrambled(word: Array) -> Array:
    """MurmurHash3's last step, in which each bit of a 32-bit word changes half of the others."""
    word = (word ^ (word >> 16)) * np.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * np.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


def _child(key: Array, number: Array) -> Array:
    """The keys with these numbers, by two Feistel rounds: siblings differ, and so do namesakes of other parents."""
    first = key[0] + _scrambled(key[1] + number + _PARITY)
    second = key[1] + _scrambled(first)
    word = lax.broadcasted_iota(np.int32, (*number.shape, 2), number.ndim)
    return jnp.where(word == 0, first[..., None], second[..., None])


_LIGHT = define_prng_impl(
    key_shape=(2,),
    seed=threefry_prng_impl.seed,
    split=lambda key, shape: _child(key, _counters(shape)),
    random_bits=_bits,
    fold_in=lambda key, data: _child(key, jnp.asarray(data, np.uint32)),
    name="light_threefry2x32",
    tag="light",
)


def light(key: Array) -> Array:
    """A key that gives the numbers that ``key`` gives, but is split in a tenth of the operations.

    Threefry gives independent numbers for any two keys that differ, so only drawing needs all its rounds. Half of its
    uses in a sweep are splits. A key of another generator is returned as it is.
    """
    if random.key_impl(unrolled(key)) != _UNROLLED:
        return key
    return random.wrap_key_data(random.key_data(key), impl=_LIGHT)  # type: ignore[arg-type]


def unrolled(key: Array) -> Array:
    """A key that gives the numbers that ``key`` gives. A key of another generator is returned as it is."""
    if str(random.key_impl(key)) != "threefry2x32":
        return key
    return random.wrap_key_data(random.key_data(key), impl=_UNROLLED)  # type: ignore[arg-type]


def split_apart(key: Array, shape: int | tuple[int, ...] = 2) -> tuple[Array, ...]:
    """``tuple(random.split(key, shape))``, without a kernel of its own for taking out each key."""
    return one_kernel(lambda: tuple(random.split(key, shape)), 0)


def split_like(key: Array) -> tuple[Array, ...]:
    """Two keys of the same kind as ``key``, which may be a user's raw one, by way of :func:`unrolled`."""
    parts = tuple(map(random.key_data, split_apart(unrolled(key))))
    if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return parts
    return tuple(random.wrap_key_data(part, impl=random.key_impl(key)) for part in parts)

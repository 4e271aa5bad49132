"""The upper triangles of a stack (groups, p, p) as (groups, entries), with the entries that can move in front.

A CPU works through only those, a chunk at a time. An accelerator takes all entries in one step.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.numerics.backend import by_platform

_CHUNK = 256
Tree = TypeVar("Tree")


class Packing(NamedTuple):
    """An order of the upper triangle: the diagonal, the pairs that can move, and then the other pairs."""

    free: Array  # how many can move, with the diagonal
    rows: Array  # (entries,), padded to whole chunks
    columns: Array
    place: Array  # (p, p): the inverse map

    @classmethod
    def of(cls, moves: Array) -> "Packing":
        """The packing for a symmetric boolean (p, p) matrix."""
        p = len(moves)
        node = jnp.arange(p, dtype=jnp.int32)
        pairs = jnp.triu(moves, 1)
        in_row = pairs.sum(1, dtype=jnp.int32)
        free = p + in_row.sum(dtype=jnp.int32)
        # Of the pairs before this one, row by row: how many can move, and how many there are.
        moving = (jnp.cumsum(in_row) - in_row)[:, None] + jnp.cumsum(pairs, axis=1, dtype=jnp.int32) - pairs
        earlier = (node * p - (node + 1) * (node + 2) // 2)[:, None] + node
        upper = jnp.where(pairs, p + moving, free + earlier - moving)
        place = jnp.where(node[:, None] < node, upper, jnp.where(node[:, None] == node, node, upper.T))
        entries = p * (p + 1) // 2
        padded = entries if entries < _CHUNK else entries + -entries % _CHUNK
        # Both triangles write the same number.
        flat = jnp.minimum(node[:, None] * p + node, node * p + node[:, None])
        flat = jnp.zeros(padded, jnp.int32).at[place].set(flat, mode="promise_in_bounds")
        return cls(free, lax.div(flat, np.int32(p)), lax.rem(flat, np.int32(p)), place)

    def pack(self, matrix: Array) -> Array:
        """The free entries of matrices (..., p, p), and then zeros."""
        return self.map(lambda rows, columns: entries_at(matrix, rows, columns), self.rows, self.columns)

    def unpack(self, entries: Array) -> Array:
        return entries.at[..., self.place].get(mode="promise_in_bounds")

    def map(self, function: Callable[..., Tree], *packed: object) -> Tree:
        """A ``function`` that treats each entry of the ``packed`` arrays apart. Past the free entries it gives zero."""
        # Its trace for the shapes then serves the call too.
        function = jax.jit(function, inline=True)

        def masked(start: Array | int, size: int) -> Tree:
            used = start + jnp.arange(size) < self.free
            return jax.tree.map(lambda leaf: jnp.where(used, leaf, 0), function(*_sliced(packed, start, size)))

        def write(number: Array, results: Tree) -> Tree:
            start = number * _CHUNK
            return jax.tree.map(
                lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, start, whole.ndim - 1),
                results,
                masked(start, _CHUNK),
            )

        def in_chunks() -> Tree:
            shapes = jax.eval_shape(lambda: function(*_sliced(packed, 0, _CHUNK)))
            zeros = jax.tree.map(lambda part: jnp.zeros((*part.shape[:-1], len(self.rows)), part.dtype), shapes)
            return lax.fori_loop(0, self._chunks, write, zeros)

        return self._either(in_chunks, lambda: masked(0, len(self.rows)))

    def fold(self, function: Callable[..., Tree], total: Tree, *packed: object) -> Tree:
        """``total = function(total, *chunks)`` over the free entries. Some of the entries behind them come too."""

        def add(number: Array, total: Tree) -> Tree:
            return function(total, *_sliced(packed, number * _CHUNK, _CHUNK))

        return self._either(lambda: lax.fori_loop(0, self._chunks, add, total), lambda: function(total, *packed))

    @property
    def _chunks(self) -> Array:
        return lax.div(self.free + _CHUNK - 1, np.int32(_CHUNK))

    def _either(self, in_chunks: Callable[[], Tree], at_once: Callable[[], Tree]) -> Tree:
        return at_once() if len(self.rows) <= _CHUNK else by_platform(in_chunks, at_once)


def entries_at(matrix: Array, rows: Array, columns: Array) -> Array:
    """``matrix[..., rows, columns]`` for indices that are in range."""
    return matrix.at[..., rows, columns].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _sliced(packed: Tree, start: Array | int, size: int) -> Tree:
    def cut(leaf: Array) -> Array:
        return lax.dynamic_slice_in_dim(leaf, start, size, leaf.ndim - 1, allow_negative_indices=False)

    return jax.tree.map(cut, packed)

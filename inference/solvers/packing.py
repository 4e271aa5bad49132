"""The Hessian of −log det Ω applied to a change D: the entries of Σ D Σ, for every group.

D is packed as (groups, entries) of the upper triangle, of which only the first ``free`` are not zero or wanted.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

CHUNK = 256
# Measured on a CPU: row operations beat two dense products while under one entry in forty is free.
_SPARSE_SHARE, _SPARSE_FROM = 1 / 40, 150


class Packing(NamedTuple):
    """An order of the upper triangle that has the entries that can move in front."""

    free: Array  # how many can move
    flat: Array  # (entries,): each one's place in a flattened matrix
    place: Array  # (p, p): the inverse map

    @classmethod
    def of(cls, moves: Array) -> "Packing":
        """The packing for a symmetric boolean (p, p) matrix."""
        p = len(moves)
        rows, columns = jnp.triu_indices(p)
        moves = moves[rows, columns]
        before, index = jnp.cumsum(moves, dtype=jnp.int32), jnp.arange(len(moves), dtype=jnp.int32)
        place = jnp.where(moves, before - 1, before[-1] + index - before)
        flat = jnp.zeros_like(index).at[place].set((rows * p + columns).astype(jnp.int32), unique_indices=True)
        low, high = jnp.minimum(*jnp.indices((p, p))), jnp.maximum(*jnp.indices((p, p)))
        return cls(before[-1], flat, place[low * p - low * (low + 1) // 2 + high])

    @property
    def chunks(self) -> Array:
        """How many runs of ``CHUNK`` entries hold the free ones."""
        return (self.free + CHUNK - 1) // CHUNK

    def pack(self, matrix: Array) -> Array:
        return matrix.reshape(*matrix.shape[:-2], -1).at[..., self.flat].get(mode="promise_in_bounds")

    def unpack(self, entries: Array) -> Array:
        return entries.at[..., self.place].get(mode="promise_in_bounds")


def sandwich(covariance: Array, change: Array, packing: Packing) -> Array:
    """Σ D Σ, packed. Past the free entries the result means nothing."""

    def dense() -> Array:
        return packing.pack(covariance @ packing.unpack(change) @ covariance)

    p = covariance.shape[1]
    if p < _SPARSE_FROM:
        return dense()
    return lax.cond(packing.free < _SPARSE_SHARE * p**2, lambda: _by_rows(covariance, change, packing), dense)


def _by_rows(covariance: Array, change: Array, packing: Packing) -> Array:
    def nodes(number: Array) -> tuple[Array, Array]:
        return jnp.divmod(lax.dynamic_slice_in_dim(packing.flat, number * CHUNK, CHUNK), covariance.shape[1])

    def rows(matrix: Array, index: Array) -> Array:
        return matrix.at[:, index].get(mode="promise_in_bounds")

    def spread(number: Array, product: Array) -> Array:
        j, k = nodes(number)
        values = lax.dynamic_slice_in_dim(change, number * CHUNK, CHUNK, 1)
        both = jnp.concatenate([values, values * (j != k)], axis=1)[:, :, None]
        return product.at[:, jnp.r_[j, k]].add(both * rows(covariance, jnp.r_[k, j]), mode="promise_in_bounds")

    half = lax.fori_loop(0, packing.chunks, spread, jnp.zeros_like(covariance)).mT

    def collect(number: Array, result: Array) -> Array:
        j, k = nodes(number)
        entries = jnp.einsum("gep,gep->ge", rows(covariance, j), rows(half, k))
        return lax.dynamic_update_slice_in_dim(result, entries, number * CHUNK, 1)

    return lax.fori_loop(0, packing.chunks, collect, jnp.zeros_like(change))

"""The Hessian of −log det Ω applied to a packed change D: the entries of Σ D Σ, for every group."""

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.backend import at, by_platform, one_kernel, put
from inference.solvers.packing import Packing

# Measured on a CPU: row operations beat two dense products while under one entry in forty is free.
_SPARSE_SHARE, _SPARSE_FROM = 1 / 40, 150


def sandwich(covariance: Array, change: Array, packing: Packing) -> Array:
    """Σ D Σ on the free entries, packed. Past those, ``change`` must be zero."""
    p = covariance.shape[1]

    def dense() -> Array:
        return packing.pack(covariance @ packing.unpack(change) @ covariance)

    def on_cpu() -> Array:
        return lax.cond(packing.free < _SPARSE_SHARE * p**2, lambda: _by_rows(covariance, change, packing), dense)

    return dense() if p < _SPARSE_FROM else by_platform(on_cpu, dense)


def _by_rows(covariance: Array, change: Array, packing: Packing) -> Array:
    """It costs O(p) for each free entry. The groups take turns, so that one's matrices stay in the cache."""
    p = covariance.shape[1]

    def one_group(own: tuple[Array, Array]) -> Array:
        matrix, values = own

        def spread(turn: Array, product: Array) -> Array:
            # A pair takes two turns, one for each triangle.
            entry = turn >> 1
            mirrored = (turn & 1) == 1
            j = at(packing.rows, entry)
            k = at(packing.columns, entry)
            target = jnp.where(mirrored, k, j)
            source = jnp.where(mirrored, j, k)
            return put(product, target, at(product, target) + at(values, entry) * at(matrix, source))

        of_diagonal = values[:p, None] * matrix
        half = one_kernel(lambda: lax.fori_loop(2 * p, 2 * packing.free, spread, of_diagonal), p).T

        def collect(entry: Array, result: Array) -> Array:
            j = at(packing.rows, entry)
            k = at(packing.columns, entry)
            return put(result, entry, at(matrix, j) @ at(half, k))

        zeros = jnp.zeros_like(values)
        return one_kernel(lambda: lax.fori_loop(0, packing.free, collect, zeros), p)

    return lax.map(one_group, (covariance, change))

"""A scan over the columns of Ω that keeps its inverse Σ up to date, a panel of columns at a time."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import diagonal_of, inverse
from graphmodels.numerics.backend import at, one_kernel, put

# Above twice this many nodes, Σ is updated in bands of this many rows.
BAND = 128

Carry = TypeVar("Carry")


class Covariance(NamedTuple):
    """Σ = base + Σ_k weight_k·v_k·v_k'. Rank-one changes wait here until they fill a matrix product."""

    base: Array  # (p, p)
    vectors: Array  # (k, p)
    weights: Array  # (k,)
    filled: Array  # ()
    diagonal: Array  # (p,), with the waiting changes

    @classmethod
    def of(cls, matrix: Array) -> "Covariance":
        """With no room for changes."""
        return cls(matrix, matrix[:0], matrix[0, :0], jnp.int32(0), diagonal_of(matrix))

    def row(self, i: Array) -> Array:
        return at(self.base, i) + (at(self.vectors, i, 1) * self.weights) @ self.vectors

    def times(self, vector: Array) -> Array:
        return vector @ self.base + (self.vectors @ vector * self.weights) @ self.vectors

    def add(self, weight: Array, vector: Array) -> "Covariance":
        vectors = put(self.vectors, self.filled, vector)
        weights = put(self.weights, self.filled, weight)
        return Covariance(self.base, vectors, weights, self.filled + 1, self.diagonal + weight * vector**2)

    def flushed(self, start: Array, stop: Array) -> Array:
        """Σ as one matrix, of which only the rows from ``start`` to ``stop`` need be right."""
        size = len(self.base)
        weighted = self.vectors.T * self.weights
        if size <= 2 * BAND:
            return self.base + weighted @ self.vectors

        def one_band(number: Array, base: Array) -> Array:
            wanted = start + number * BAND
            first = jnp.minimum(wanted, size - BAND)
            # The last band is moved up to fit, and must not change the rows that it shares with the one before.
            fresh = (first + jnp.arange(BAND) >= wanted)[:, None]
            change = jnp.where(fresh, lax.dynamic_slice_in_dim(weighted, first, BAND), 0) @ self.vectors
            return lax.dynamic_update_slice_in_dim(base, lax.dynamic_slice_in_dim(base, first, BAND) + change, first, 0)

        return lax.fori_loop(jnp.int32(0), (stop - start + BAND - 1) // BAND, one_band, self.base)


def scan_in_panels(
    update: Callable[[Array, Carry, Covariance], tuple[Carry, Covariance]],
    omega: Array,
    carry: Carry,
    forward: Array | bool,
    looks_back: bool,
    turns: Array | None = None,
    is_small: bool = True,
) -> Carry:
    """The ``carry`` after ``update(j, carry, covariance)`` has visited every column j of ``omega``.

    ``update`` returns the carry, and Σ with two more terms. If it ``is_small``, it suits ``one_kernel``.
    Unless ``update`` ``looks_back``, it reads no row of Σ whose column it has passed, and those are not kept right.
    A forward scan that looks back may stop after so many ``turns``, and take j for the turn's number alone.
    """
    size = len(omega)
    dtype = omega.dtype
    panel = min(size, 8 if size < 400 else 16)
    length = size if turns is None else turns

    def update_panel(number: Array, state: tuple[Carry, Array, Array]) -> tuple[Carry, Array, Array]:
        carry, base, diagonal = state
        done = number * panel
        width = jnp.minimum(panel, length - done)

        # The base stays out of the loop's state, where XLA would copy it.
        def one_column(slot: Array, state: tuple) -> tuple:
            carry, vectors, weights, diagonal = state
            j = jnp.where(forward, done + slot, size - 1 - done - slot)
            carry, covariance = update(j, carry, Covariance(base, vectors, weights, 2 * slot, diagonal))
            return carry, covariance.vectors, covariance.weights, covariance.diagonal

        def columns() -> tuple:
            start = (carry, jnp.zeros((2 * panel, size), dtype), jnp.zeros(2 * panel, dtype), diagonal)
            return lax.fori_loop(jnp.int32(0), width, one_column, start)

        carry, vectors, weights, diagonal = one_kernel(columns, size) if is_small else columns()
        unread = jnp.int32(0) if looks_back else done + width
        first = jnp.where(forward, unread, 0)
        base = Covariance(base, vectors, weights, 2 * width, diagonal).flushed(first, first + size - unread)
        return carry, base, diagonal

    covariance = inverse(omega)
    start = (carry, covariance, diagonal_of(covariance))
    return lax.fori_loop(jnp.int32(0), jnp.int32(-(-length // panel)), update_panel, start)[0]

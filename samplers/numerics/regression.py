"""A Gaussian linear model with few active coordinates, whose precision matrix is read a row at a time."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import cholesky, solve_triangular
from graphmodels.numerics.backend import at, put


class Regression(NamedTuple):
    """exp(−w'Pw/2 + h'w) on the ``active`` entries, as in :class:`samplers.numerics.tableau.Tableau`.

    Off its diagonal, the swept matrix is P less one rank-one term for each toggle. A toggle replaces its entry's row
    and column, in P and in the earlier terms: to subtract them away would cost single precision all its digits.
    """

    vectors: Array  # (capacity, p)
    weights: Array  # (capacity,)
    filled: Array  # ()
    size: Array  # (), the number of active entries
    diagonal: Array
    linear: Array
    active: Array
    toggled: Array  # the entries whose rows and columns of P no longer count
    draw: Array  # from the law of the active entries

    @classmethod
    def empty(cls, diagonal: Array, linear: Array, capacity: int) -> "Regression":
        """No entry is active, and there is room for ``capacity`` toggles."""
        vectors = jnp.zeros((capacity, len(linear)), linear.dtype)
        none = jnp.zeros(len(linear), bool)
        zero = jnp.int32(0)
        return cls(vectors, vectors[:, 0], zero, zero, diagonal, linear, none, none, vectors[0])

    def row(self, i: Array, original: Array | float = 0.0) -> Array:
        """Row i of the swept matrix, with an arbitrary i-th entry. An inactive entry needs its row of P."""
        kept = jnp.where(self.toggled | at(self.toggled, i), 0, original)
        return kept - (at(self.vectors, i, 1) * self.weights) @ self.vectors

    def toggle(self, i: Array, original: Array, normal: Array) -> "Regression":
        """Switch entry i, whose row of P is ``original``, on or off. The other entries of the draw follow it."""
        here = jnp.arange(len(original)) == i
        was_active = at(self.active, i)
        change = jnp.where(was_active, jnp.int32(-1), jnp.int32(1))
        weight = 1 / at(self.diagonal, i)
        mean = at(self.linear, i) * weight
        row = jnp.where(here, -change, self.row(i, original))
        column = jnp.where(jnp.arange(len(self.weights)) == self.filled, -change, 0).astype(row.dtype)
        step = jnp.where(was_active, -at(self.draw, i), mean + normal * lax.sqrt(jnp.abs(weight)))
        direction = jnp.where(here, 1, jnp.where(self.active, row * jnp.where(was_active, weight, -1), 0))
        return Regression(
            # The row goes in first: XLA copies an array if a write to it need not wait for the reads.
            vectors=put(put(self.vectors, self.filled, row), i, column, 1),
            weights=put(self.weights, self.filled, weight),
            filled=self.filled + 1,
            size=self.size + change,
            diagonal=jnp.where(here, 0, self.diagonal) - row * row * weight,
            linear=jnp.where(here, 0, self.linear) - row * mean,
            active=self.active ^ here,
            toggled=self.toggled | here,
            draw=self.draw + step * direction,
        )

    def all_at_once(self, chosen: Array, originals: Array, normal: Array) -> "Regression":
        """An empty model with entries switched on by one factorisation, as toggles in the same order would.

        Each row of ``chosen`` is the unit vector of an entry, or zero, and ``originals`` has their rows of P.
        """
        active = chosen.any(0)
        is_used = chosen.any(1)
        count = is_used.sum(dtype=jnp.int32)
        within = jnp.where(chosen == 1, self.diagonal, originals) @ chosen.T
        root = cholesky(within + jnp.diag(~is_used))
        vectors = solve_triangular(root, jnp.where(active, -chosen, originals), lower=True)
        whitened = solve_triangular(root, chosen @ self.linear, lower=True)
        return Regression(
            vectors=vectors,
            weights=is_used.astype(vectors.dtype),
            filled=count,
            size=count,
            diagonal=jnp.where(active, 0, self.diagonal) - (vectors**2).sum(0),
            linear=jnp.where(active, 0, self.linear) - whitened @ vectors,
            active=active,
            toggled=active,
            draw=jnp.where(active, -(whitened + normal) @ vectors, 0),
        )

"""A Gaussian linear model in which coordinates are switched on and off, by the sweep operator."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import cholesky, inverse_from, solve_triangular
from graphmodels.numerics.backend import at, one_kernel, put

PENDING = 32


class Tableau(NamedTuple):
    """The density exp(-x'Px/2 + h'x), restricted to the ``active`` coordinates A; the others, Z, are zero.

    The swept matrix G has G_AA = -P_AA⁻¹, G_AZ = P_AA⁻¹P_AZ and the Schur complement in G_ZZ. It is held as ``base``
    less pending rank-one terms, apart from its ``diagonal``. ``linear`` is the mean on A, and on Z the gradient there.
    """

    base: Any  # (m, m); None inside loops that do not change it
    vectors: Array  # (PENDING, m)
    weights: Array  # (PENDING,)
    filled: Array  # ()
    diagonal: Array  # (m,)
    linear: Array  # (m,)
    active: Array  # (m,), boolean

    @classmethod
    def empty(cls, precision: Array, linear: Array) -> "Tableau":
        """The model with no active coordinate."""
        pending = jnp.zeros((PENDING, len(linear)), linear.dtype)
        inactive = jnp.zeros(len(linear), bool)
        return cls(precision, pending, pending[:, 0], jnp.int32(0), jnp.diag(precision), linear, inactive)

    def all_at_once(self, active: Array, normal: Array) -> tuple["Tableau", Array]:
        """An empty tableau with these coordinates switched on by one factorisation, and a draw from N(0, P_AA⁻¹)."""
        within = active[:, None] & active
        root = cholesky(jnp.where(within, self.base, jnp.eye(len(active), dtype=self.base.dtype)))
        covariance = jnp.where(within, inverse_from(root), 0)
        slopes = covariance @ self.base
        across = jnp.where(active[:, None] & ~active, slopes, 0)
        rest = jnp.where(active[:, None] | active, 0, self.base - self.base @ slopes)
        base = rest + across + across.T - covariance
        mean = covariance @ self.linear
        linear = jnp.where(active, mean, self.linear - self.base @ mean)
        draw = active * solve_triangular(root, normal, lower=True, trans=1)
        return self._replace(base=base, diagonal=jnp.diag(base), linear=linear, active=active), draw

    def row(self, i: Array) -> Array:
        """Row i of G, with an arbitrary i-th entry."""
        return at(self.base, i) - (at(self.vectors, i, 1) * self.weights) @ self.vectors

    def direction(self, i: Array, row: Array) -> Array:
        """How the active coordinates follow, on average, a unit change of coordinate i."""
        follow = jnp.where(at(self.active, i), row / at(self.diagonal, i), -row)
        return jnp.where(jnp.arange(len(row)) == i, 1, jnp.where(self.active, follow, 0))

    def toggle(self, i: Array, row: Array) -> "Tableau":
        """Switch coordinate i on or off. There must be room for one more pending term."""
        here = jnp.arange(len(row)) == i
        pivot = at(self.diagonal, i)
        sign = jnp.where(at(self.active, i), -1, 1)
        return Tableau(
            self.base,
            put(self.vectors, self.filled, jnp.where(here, pivot - sign, row)),
            put(self.weights, self.filled, 1 / pivot),
            self.filled + 1,
            jnp.where(here, -1 / pivot, self.diagonal - row**2 / pivot),
            jnp.where(here, sign * at(self.linear, i) / pivot, self.linear - at(self.linear, i) / pivot * row),
            self.active ^ here,
        )

    def flush(self) -> "Tableau":
        """Apply the pending terms, as one matrix product."""
        base = self.base - (self.vectors.T * self.weights) @ self.vectors
        return self._replace(base=base, weights=jnp.zeros_like(self.weights), filled=jnp.int32(0))

    def solve(self, vector: Array) -> Array:
        """P_AA⁻¹ times a vector that is zero on Z, for a flushed tableau."""
        return jnp.where(self.active, (jnp.diag(self.base) - self.diagonal) * vector - self.base @ vector, 0)


def first_after(i: Array, mask: Array) -> Array:
    """The first index above ``i`` at which ``mask`` holds, or its length."""
    index = jnp.arange(len(mask), dtype=jnp.int32)
    return jnp.min(jnp.where(mask & (index > i), index, len(mask)))


def run_events(tableau: Tableau, first: Array, carry: Array | tuple, handle: Callable[..., tuple]) -> tuple:
    """Call ``handle(i, tableau, carry) -> (next i, tableau, carry)`` until i runs off the end, flushing as needed.

    One call may toggle twice, and must suit ``one_kernel``.
    The big matrix stays out of the inner loop's state, where XLA would copy it.
    """
    size = len(tableau.linear)

    def has_room(state: tuple) -> Array:
        return (state[0] < size) & (state[1].filled < PENDING - 1)

    def until_full(state: tuple) -> tuple:
        base = state[1].base

        def one_event(state: tuple) -> tuple:
            i, tableau, carry = handle(state[0], state[1]._replace(base=base), state[2])
            return i, tableau._replace(base=None), carry

        start = (state[0], state[1]._replace(base=None), state[2])
        i, tableau, carry = one_kernel(lambda: lax.while_loop(has_room, one_event, start), 2 * size)
        return i, tableau._replace(base=base).flush(), carry

    return lax.while_loop(lambda state: state[0] < size, until_full, (first, tableau, carry))[1:]

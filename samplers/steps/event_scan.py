"""The collapsed column update for a point-mass spike, at a cost that follows the number of edges.

Fix all of Ω but column j, and let B be the inverse of the rest and c = s_jj + 2λ_jj. The off-diagonal part w has the
likelihood exp(-c·w'Bw/2 - s_j'w), and the Schur complement ω_jj - w'Bw is Gamma(n/2 + 1, c/2).

Each indicator is flipped with its entry integrated out, by a Metropolis rule, which moves more often than a Gibbs
draw. A second flip would often undo the first, so a sweep gives each pair to just one of its two columns. A zero that
stays zero changes nothing: all pairs are tested at once, and the scan jumps to the next one that needs work.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal, mirror
from samplers.steps.entries import EntryPrior, inverse


class _Covariance(NamedTuple):
    """Σ = base + Σ_k weight_k·v_k·v_k'. Rank-one changes wait here until they fill a matrix product."""

    base: Array  # (p, p)
    vectors: Array  # (k, p)
    weights: Array  # (k,)

    def row(self, i: Array) -> Array:
        return _at(self.base, i) + (lax.dynamic_index_in_dim(self.vectors, i, 1, False) * self.weights) @ self.vectors

    def add(self, slot: Array, weight: Array, vector: Array) -> "_Covariance":
        return _Covariance(self.base, _put(self.vectors, slot, vector), _put(self.weights, slot, weight))


def _at(array: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(array, i, keepdims=False, allow_negative_indices=False)


def _put(array: Array, i: Array, value: Array) -> Array:
    return lax.dynamic_update_index_in_dim(array, value, i, 0, allow_negative_indices=False)


def event_scan(
    key: Array, omega: Array, edge: Array, scatter: Array, count: Array, prior: EntryPrior
) -> tuple[Array, Array]:
    """One sweep over all columns; the new ``omega`` and boolean ``edge``."""
    assert prior.log_odds is not None
    size, dtype = len(omega), omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    panel = min(size, 8 if size < 400 else 16)
    rate = jnp.diag(scatter) + 2 * prior.diagonal_rate
    gamma_key, key = random.split(key)
    schur = variates.gamma(gamma_key, jnp.full(size, count / 2 + 1, dtype)) * 2 / rate

    # One table serves all: its upper triangle decides the flips, its lower one draws the values, and a diagonal
    # entry says whether a pair belongs to its earlier or its later column.
    uniform = variates.open_uniform(key, (size, size), dtype)
    mine = jnp.where(uniform[0, 0] < 0.5, above_diagonal(size), above_diagonal(size).T)
    log_uniform = jnp.log(mirror(uniform))
    # An entry ends up in the slab if pull²/(q + d) - log(1 + q/d) exceeds this, for likelihood and prior precisions
    # q and d.
    bar = 2 * (jnp.where(edge, -log_uniform, log_uniform) - prior.log_odds) + prior.precision * prior.mean**2
    table = jnp.stack([omega, prior.precision * prior.mean - scatter, prior.precision, bar, mirror(uniform.T)], 1)
    status = jnp.where(mine, 1 + edge, 0).astype(jnp.int8)

    def update_column(j: Array, slot: Array, covariance: _Covariance, diagonal: Array) -> tuple:
        old, shift, prior_precision, own_bar, noise = _at(table, j)
        own_status, c = _at(status, j), _at(rate, j)
        sigma = covariance.row(j)
        pivot = _at(sigma, j)
        covariance = covariance.add(2 * slot, -1 / pivot, sigma)
        diagonal = diagonal - sigma**2 / pivot
        q = c * jnp.maximum(diagonal, 0)
        total = q + prior_precision
        needed = jnp.where(own_status > 0, total * (own_bar + jnp.log(total / prior_precision)), jnp.inf)
        column = jnp.stack([shift + q * old, needed, total, old, noise])

        def next_event(after: Array, fitted: Array) -> Array:
            due = (own_status == 2) | ((column[0] - c * fitted) ** 2 > column[1])
            return jnp.min(jnp.where(due & (node > after), node, size))

        def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            i, row, fitted = state
            offset, level, precision, previous, chance = lax.dynamic_index_in_dim(column, i, 1, False)
            pull = offset - c * _at(fitted, i)
            value = pull / precision + variates.to_normal(chance) * lax.rsqrt(precision)
            value = jnp.where(pull**2 > level, value, 0)
            fitted = fitted + (value - previous) * covariance.row(i)
            return next_event(i, fitted), _put(row, i, value), fitted

        # `fitted` is Bw, which the old covariance gives for free.
        before = -sigma / pivot
        start = (next_event(jnp.int32(-1), before), old, before)
        _, row, after = lax.while_loop(lambda state: state[0] < size, redraw, start)
        gamma = _at(schur, j)
        row = jnp.where(node == j, old - 1 / pivot + gamma + (row - old) @ (after + before), row)
        after = jnp.where(node == j, -1, after)
        return row, covariance.add(2 * slot + 1, 1 / gamma, after), diagonal + after**2 / gamma

    def update_panel(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, base = state
        first = (number * panel).astype(jnp.int32)

        def one_column(slot: Array, state: tuple) -> tuple:
            rows, vectors, weights, diagonal = state
            row, covariance, diagonal = update_column(first + slot, slot, _Covariance(base, vectors, weights), diagonal)
            return _put(rows, first + slot, row), covariance.vectors, covariance.weights, diagonal

        start = (rows, jnp.zeros((2 * panel, size), dtype), jnp.zeros(2 * panel, dtype), jnp.diag(base))
        rows, vectors, weights, _ = lax.fori_loop(jnp.int32(0), jnp.minimum(panel, size - first), one_column, start)
        return rows, base + (vectors.T * weights) @ vectors

    rows, _ = lax.fori_loop(0, -(-size // panel), update_panel, (jnp.zeros_like(omega), inverse(omega)))
    omega = jnp.where(mine, rows, rows.T)
    return omega, (omega != 0) & (node[:, None] != node)

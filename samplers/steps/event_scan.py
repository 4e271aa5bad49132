"""The collapsed column update for a point-mass spike, at a cost that follows the number of edges.

Fix all of Ω but column j, and let B be the inverse of the rest and c = s_jj + 2λ_jj. The off-diagonal part w has the
likelihood exp(-c·w'Bw/2 - s_j'w), and the Schur complement ω_jj - w'Bw is Gamma(n/2 + 1, c/2).

Each indicator is flipped with its entry integrated out, by a Metropolis rule, which moves more often than a Gibbs
draw. A second flip would often undo the first, so a sweep gives each pair to the column that it visits first. A zero
that stays zero changes nothing: all pairs are tested at once, and the scan jumps to the next one that needs work.
"""

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.pairs import above_diagonal
from graphmodels.numerics.backend import at, put
from graphmodels.numerics.elementary import log
from samplers.steps.entries import EntryPrior
from samplers.steps.panels import Covariance, scan_in_panels


def event_scan(
    key: Array, omega: Array, edge: Array, scatter: Array, count: Array, prior: EntryPrior
) -> tuple[Array, Array]:
    """One sweep over all columns, forwards or backwards; the new ``omega`` and boolean ``edge``."""
    assert prior.log_odds is not None
    size, dtype = len(omega), omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    rate = jnp.diag(scatter) + 2 * prior.diagonal_rate
    gamma_key, key = random.split(key)
    schur = variates.gamma(gamma_key, jnp.full(size, count / 2 + 1, dtype)) * 2 / rate
    # One table serves all: column j decides its flips by row j, and draws its values by column j.
    uniform = variates.open_uniform(key, (size, size), dtype)
    forward = uniform[0, 0] < 0.5
    tables = (edge, scatter, prior.precision, prior.mean, prior.log_odds)

    def update_column(j: Array, rows: Array, covariance: Covariance) -> tuple[Array, Covariance]:
        present, own_scatter, prior_precision, prior_mean, log_odds = (at(x, j) if x.ndim else x for x in tables)
        old, c, mine = at(omega, j), at(rate, j), jnp.where(forward, node > j, node < j)
        sigma = covariance.row(j)
        pivot = at(sigma, j)
        covariance = covariance.add(-1 / pivot, sigma)
        q = c * jnp.maximum(covariance.diagonal, 0)
        total = q + prior_precision
        # An entry ends up in the slab if the square of its pull exceeds `needed`.
        chance = jnp.where(present, at(uniform, j) ** -2, at(uniform, j) ** 2)
        needed = total * (log(chance * total / prior_precision) - 2 * log_odds + prior_precision * prior_mean**2)
        offset = prior_precision * prior_mean - own_scatter + q * old
        trigger = jnp.where(mine, jnp.where(present, -1, needed), jnp.inf)

        def next_event(after: Array, fitted: Array) -> Array:
            return jnp.min(jnp.where(((offset - c * fitted) ** 2 > trigger) & (node > after), node, size))

        def redraw(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            i, row, fitted = state
            pull, precision = at(offset, i) - c * at(fitted, i), at(total, i)
            noise = variates.to_normal(lax.dynamic_slice(uniform, (i, j), (1, 1))[0, 0])
            value = jnp.where(pull**2 > at(needed, i), pull / precision + noise * lax.rsqrt(precision), 0)
            fitted = fitted + (value - at(old, i)) * covariance.row(i)
            return next_event(i, fitted), put(row, i, value), fitted

        # `fitted` is Bw, which the old covariance gives for free.
        before = -sigma / pivot
        start = (next_event(jnp.int32(-1), before), old, before)
        _, row, after = lax.while_loop(lambda state: state[0] < size, redraw, start)
        gamma = at(schur, j)
        row = jnp.where(node == j, old - 1 / pivot + gamma + (row - old) @ (after + before), row)
        after = jnp.where(node == j, -1, after)
        return put(rows, j, row), covariance.add(1 / gamma, after)

    rows = scan_in_panels(update_column, omega, forward, looks_back=False)
    # The barrier makes the transpose happen once, not in each kernel that reads Ω.
    omega = lax.optimization_barrier(jnp.where(above_diagonal(size) == forward, rows, rows.T))
    return omega, (omega != 0) & (node[:, None] != node)

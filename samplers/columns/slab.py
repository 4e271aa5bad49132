"""The column updates of a prior with no spike, in few passes over one matrix for each column.

See :mod:`samplers.columns.event` for a column's conditional. Drawing its entries one after another is a triangular
solve with B, the inverse of the rest of Ω, whose diagonal also holds the prior's precisions. That system is the only
matrix that is kept, and one pass turns it into the next column's.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, put
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.moments import Evidence


class _Between(NamedTuple):
    """Between two columns, Σ is B + after·afterᵀ/schur."""

    omega: Array
    system: Array  # B, but for its diagonal
    variances: Array  # the diagonal of B
    after: Array
    schur: Array


def slab_scan(key: Array, omega: Array, evidence: Evidence, prior: EntryPrior) -> Array:
    """One pass over the columns; the new Ω."""
    size, dtype = len(omega), omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    schur_key, entry_key = random.split(key)
    rates = jnp.diag(evidence.scatter) + 2 * prior.diagonal_rate
    schurs = variates.gamma(schur_key, jnp.full(size, evidence.size / 2 + 1, dtype)) * 2 / rates
    normals = variates.to_normal(variates.open_uniform(entry_key, (size, size), dtype))
    linear = prior.precision * prior.mean - evidence.scatter

    def update_column(j: Array, state: _Between) -> _Between:
        own, rate, weighted = node == j, at(rates, j), state.after / state.schur
        sigma = jnp.where(own, state.variances, at(state.system, j)) + at(state.after, j) * weighted
        before = -sigma / at(sigma, j)  # Bw, with -1 at j
        variances = jnp.where(own, 0, state.variances + state.after * weighted + sigma * before)
        ridge = jnp.where(own, 1, at(prior.precision, j) / rate)
        # This leaves row and column j zero, but for rounding.
        system = state.system + state.after[:, None] * weighted + sigma[:, None] * before
        system = system.at[node, node].set(variances + ridge, unique_indices=True, mode="promise_in_bounds")

        old = jnp.where(own, 0, at(state.omega, j))
        noise = at(normals, j) * jnp.sqrt((variances + ridge) / rate)
        target = jnp.where(own, 0, at(linear, j) / rate - before - ridge * old + noise)
        # The transpose is already in the memory order that LAPACK wants.
        step = jnp.where(own, 0, solve_triangular(system.T, target, lower=True))
        # A ridge can dwarf the variances, so it is replaced and not subtracted. Waiting for `step` saves XLA a copy.
        system = system.at[node, node].set(variances + 0 * step, unique_indices=True, mode="promise_in_bounds")
        after = jnp.where(own, -1, before + step @ system)
        row = jnp.where(own, at(schurs, j) + (old + step) @ after, old + step)
        moved = put(put(state.omega, j, row), j, row, 1)
        return _Between(moved, system, variances, after, at(schurs, j))

    covariance = inverse(omega)
    start = _Between(omega, covariance, jnp.diag(covariance), jnp.zeros_like(rates), jnp.ones((), dtype))
    return lax.fori_loop(jnp.int32(0), jnp.int32(size), update_column, start).omega

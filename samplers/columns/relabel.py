"""Drawing a node's cluster together with its whole column of Ω.

A node with no clear edge picks up a few weak ones in whatever cluster it is, and those keep it there. Without the
terms that join two of its entries, the column's conditional (see :mod:`samplers.columns.event`) is a product over
entries, and can be summed for each cluster. That law is the proposal, and a Metropolis test restores those terms.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.nn import log_sigmoid

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.moments import Evidence
from samplers.numerics.discrete import choose


class BlockOdds(NamedTuple):
    """The prior of the clusters and of the edges."""

    of_labels: Array  # (p, Q), log probabilities
    of_edges: Array  # (Q, Q), log odds
    is_free: Array  # (p, p): where it is False, a pair has the log odds of the entries' prior whatever its clusters


class _Relabelling(NamedTuple):
    omega: Array
    cluster: Array
    covariance: Array
    variances: Array


def relabel(
    key: Array, omega: Array, cluster: Array, evidence: Evidence, prior: EntryPrior, odds: BlockOdds
) -> tuple[Array, Array]:
    """One pass over the nodes, under a point-mass spike; the new Ω and clusters."""
    assert prior.log_odds is not None
    size = len(omega)
    given_odds = prior.log_odds
    node = jnp.arange(size, dtype=jnp.int32)
    labels = jnp.arange(len(odds.of_edges), dtype=jnp.int32)
    rates = jnp.diag(evidence.scatter) + 2 * prior.diagonal_rate
    uniform = variates.open_uniform(key, (size, 2, size), omega.dtype)
    pulls = prior.precision * prior.mean - evidence.scatter
    constants = (jnp.log(prior.precision) - prior.precision * prior.mean**2) / 2

    def visit(j: Array, state: _Relabelling) -> _Relabelling:
        sigma = at(state.covariance, j)
        rate = at(rates, j)
        pull = at(pulls, j)
        (chance, noise) = at(uniform, j)
        before = -sigma / at(sigma, j)
        variances = state.variances + sigma * before
        total = rate * jnp.maximum(variances, 0) + at(prior.precision, j)
        log_factor = at(constants, j) + (pull**2 / total - jnp.log(total)) / 2
        by_label = jnp.where(state.cluster == labels[:, None], odds.of_edges[:, :, None], 0).sum(1)
        by_label = jnp.where(node == j, -jnp.inf, jnp.where(at(odds.is_free, j), by_label, at(given_odds, j)))
        summed = jnp.logaddexp(log_sigmoid(-by_label), log_sigmoid(by_label) + log_factor)
        score = at(odds.of_labels, j) + jnp.where(at(odds.is_free, j) & (node != j), summed, 0).sum(1)
        label = choose(jnp.exp(score - score.max()), at(chance, j))
        present = at(by_label, label) + log_factor > jnp.log(chance / (1 - chance))
        new = jnp.where(present, pull / total + variates.to_normal(noise) * lax.rsqrt(total), 0)

        old = jnp.where(node == j, 0, at(state.omega, j))
        after = jnp.where(node == j, -1, new @ state.covariance + (sigma @ new) * before)
        old_terms = old @ (before - variances * old)
        new_terms = new @ (after - variances * new)
        accepted = jnp.log(at(noise, j)) < rate * (old_terms - new_terms) / 2

        def accept(_: Array, state: _Relabelling) -> _Relabelling:
            pivot = at(sigma, j)
            row = jnp.where(node == j, 1 / pivot + new @ after, new)
            return _Relabelling(
                omega=put(put(state.omega, j, row), j, row, 1),
                cluster=put(state.cluster, j, label),
                covariance=state.covariance + sigma[:, None] * before + after[:, None] * (pivot * after),
                variances=variances + pivot * after**2,
            )

        return lax.fori_loop(jnp.int32(0), accepted.astype(jnp.int32), accept, state)

    covariance = inverse(omega)
    start = _Relabelling(omega, cluster, covariance, jnp.diag(covariance))
    last = one_kernel(lambda: lax.fori_loop(jnp.int32(0), jnp.int32(size), visit, start), size * len(labels) ** 2)
    return last.omega, last.cluster

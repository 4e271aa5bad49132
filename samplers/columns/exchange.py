"""Swaps under the paper's prior for groups, whose spike has no exact zeros.

An edge and an absent pair of one column exchange their indicators and all their entries. The prior gives a pair the
same density wherever it is, so only the likelihood and the pairs' prior weights decide.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.numerics.backend import at
from samplers.columns.groups import ColumnValues, GroupColumn, GroupNetworks, update_group_columns
from samplers.columns.visits import make_visits
from samplers.conditionals.moments import Evidence
from samplers.numerics.discrete import choose

# How many of a column's edges a visit offers another place.
EXCHANGES = 4


class CellPrior(NamedTuple):
    """What the swaps read of the prior. A pair's *cell* is 0 if it is absent, and otherwise its kind of edge."""

    log_weights: Array  # (3, p, p), of each cell
    spread: Array  # (p,); the density is that of ω_jk·spread_j·spread_k
    diagonal_rate: Array  # (p,)


class _Places(NamedTuple):
    """The exchange of one edge with each pair of its column."""

    arriving: Array  # (groups, p), the entries that the pair would get
    leaving: Array  # (groups, p), and those that it would leave in the edge's place
    weights: Array  # (p,), the roots of the density's ratios, over the largest
    log_total: Array  # of those roots

    @classmethod
    def of(cls, column: GroupColumn, prior: CellPrior, entries: ColumnValues, i: Array) -> "_Places":
        cells = entries.pattern[0]
        coupling = column.rate * column.row(i)
        # An edge that moves to a node which falls as its own rises must change its sign.
        factor = jnp.where(coupling.sum(0) < 0, -1, 1) * at(prior.spread, i) / prior.spread
        own = at(entries.values, i, 1)[:, None]
        arriving = own * factor
        leaving = entries.values / factor
        here = leaving - own
        there = arriving - entries.values
        gradient = -column.scatter - column.rate * entries.fitted
        gain = here * (at(gradient, i, 1)[:, None] - at(column.curvature, i, 1)[:, None] * here / 2)
        gain += there * (gradient - column.curvature * there / 2 - coupling * here)

        of_cells = at(prior.log_weights, column.node, 1)
        log_odds = at(of_cells, at(cells, i)) - of_cells[0]
        is_open = (cells == 0) & (jnp.arange(len(cells)) != column.node)
        roots = jnp.where(is_open, gain.sum(0) + log_odds - at(log_odds, i), -jnp.inf) / 2
        weights = jnp.exp(roots - roots.max())
        return cls(arriving, leaving, weights, roots.max() + jnp.log(weights.sum()))


def _exchange(column: GroupColumn, prior: CellPrior, entries: ColumnValues, uniform: Array) -> ColumnValues:
    """Offer a random edge a place in proportion to the root of its gain.

    The Metropolis ratio is then that of the two sums of roots. With no place to go it is NaN, and refuses.
    """
    is_edge = (entries.pattern[0] != 0) & (jnp.arange(entries.values.shape[1]) != column.node)
    i = choose(is_edge.astype(uniform.dtype), uniform[0])
    places = _Places.of(column, prior, entries, i)
    k = choose(places.weights, uniform[1])
    cell = at(entries.pattern, i, 1)
    moved = column.with_pair(entries, i, 0 * cell, at(places.leaving, k, 1))
    moved = column.with_pair(moved, k, cell, at(places.arriving, k, 1))
    log_ratio = places.log_total - _Places.of(column, prior, moved, k).log_total
    is_taken = is_edge.any() & (jnp.log(uniform[2]) < log_ratio)
    return jax.tree.map(partial(jnp.where, is_taken), moved, entries)


def exchange_edges(
    key: Array, networks: GroupNetworks, evidence: Evidence, prior: CellPrior, visits: Array
) -> GroupNetworks:
    """A sweep's ``visits`` (p,) to the columns. The networks' pattern, (1, p, p), holds the cells."""

    def one_pass(key: Array, networks: GroupNetworks, columns: Array, turns: Array) -> GroupNetworks:
        move_key, pass_key = random.split(key)
        uniform = variates.open_uniform(move_key, (len(visits), EXCHANGES, 3), visits.dtype)

        def move(turn: Array, column: GroupColumn, entries: ColumnValues) -> ColumnValues:
            numbers = at(uniform, turn)
            return lax.fori_loop(0, EXCHANGES, lambda k, own: _exchange(column, prior, own, at(numbers, k)), entries)

        return update_group_columns(pass_key, move, networks, evidence, prior.diagonal_rate, columns, turns)

    return make_visits(key, one_pass, networks, visits)

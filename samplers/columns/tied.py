"""The column update of several groups at once, whose entries are zero, shared or their own.

The plain scan moves one pair after another, as in :mod:`samplers.columns.tied_pair`. A further visit to a column moves
all its pairs together, as :mod:`samplers.columns.whole` does in one network. Both end with swaps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.tied import ABSENT, OWN, SHARED, distinct_values, is_different, is_edge
from graphmodels.numerics.backend import at
from samplers.columns.groups import ColumnValues, GroupColumn, GroupNetworks, update_group_columns
from samplers.columns.tied_pair import PairLaw, PatternWeights, TiedEntries, logistic, move_pair, total_weight
from samplers.columns.visits import make_visits
from samplers.columns.whole import ColumnNumbers, WholeColumn
from samplers.conditionals.moments import Evidence
from samplers.numerics.discrete import choose, scan_by_platform, settle
from samplers.numerics.tableau import first_after

# How many of a column's edges are offered another place.
SWAPS = 2


@dataclass(frozen=True)
class _TiedColumn(GroupColumn):
    """One column's likelihood, and its pairs' prior."""

    precision: Array  # (p,)
    log_odds: Array  # (p,), and −∞ for the diagonal

    def likelihood(self, entries: ColumnValues) -> PairLaw:
        """Of each entry, given the others."""
        pull = self.curvature * entries.values - self.scatter - self.rate * entries.fitted
        return PairLaw(pull, self.curvature, self.precision)

    def redraw_levels(self, entries: ColumnValues, weights: PatternWeights, numbers: ColumnNumbers) -> ColumnValues:
        """Flip and swap the edges that all groups share, with the *levels* of all the column's edges integrated out.

        A level is the mean of a pair's distinct values. A priori it is normal, and independent of their deviations from
        it, which are held. So are the patterns of the edges that differ.
        """
        differs = is_different(entries.pattern)
        members = ((entries.pattern != ABSENT) | ~differs).astype(entries.values.dtype)
        distinct = distinct_values(entries.pattern)
        count = jnp.maximum(distinct.sum(0), 1).astype(members.dtype)
        levels = (distinct * entries.values).sum(0) / count
        held = entries.values - members * levels

        linear = -(members * (self.scatter + self.rate * self.times(held))).sum(0)
        diagonal = (members * self.curvature).sum(0) + count * self.precision
        odds = jnp.where(differs, jnp.inf, self.log_odds + weights.alike + jnp.log(self.precision) / 2)
        levels = WholeColumn(self.node, _Levels(self, members), 1.0, diagonal, linear, odds, numbers).redraw(levels)
        alike = jnp.where(levels != 0, SHARED, ABSENT).astype(entries.pattern.dtype)
        values = held + members * levels
        return ColumnValues(jnp.where(differs, entries.pattern, alike), values, self.times(values))

    def scan(self, entries: ColumnValues, weights: PatternWeights, uniform: Array) -> ColumnValues:
        """Move each pair in turn."""
        inputs = (entries, weights, uniform, logistic(uniform[:, 2, 1]) - self.log_odds)
        return scan_by_platform(entries.values.size, partial(self._in_turn, *inputs), partial(self._at_once, *inputs))

    def _in_turn(
        self, entries: ColumnValues, weights: PatternWeights, uniform: Array, threshold: Array
    ) -> ColumnValues:
        """A pair that is no edge and stays so changes nothing, so the scan jumps over all such."""
        present = is_edge(entries.pattern)

        def next_pair(after: Array, entries: ColumnValues) -> Array:
            return first_after(after, present | (total_weight(*self.likelihood(entries).births(weights)) > threshold))

        def move(state: tuple[Array, ColumnValues]) -> tuple[Array, ColumnValues]:
            i, entries = state
            own = self.likelihood(entries).of_pair(i)
            moved = move_pair(at(uniform, i), at(entries.pattern, i, 1), own, weights, at(threshold, i))
            entries = self.with_pair(entries, i, *moved)
            return next_pair(i, entries), entries

        return lax.while_loop(
            lambda state: state[0] < len(present), move, (next_pair(jnp.int32(-1), entries), entries)
        )[1]

    def _at_once(
        self, entries: ColumnValues, weights: PatternWeights, uniform: Array, threshold: Array
    ) -> ColumnValues:
        """Given the new patterns, each pair's entries are linear in those before it: one triangular system."""
        groups, size = entries.values.shape
        uniform = jnp.moveaxis(uniform, 0, -1)
        reduced = self.covariance + self.sigma[:, :, None] * self.before[:, None]
        earlier = jnp.tril(self.rate[:, :, None] * reduced, -1)
        at_start = self.likelihood(entries)
        old = jnp.where(is_edge(entries.pattern), entries.values, 0)

        def move_all(guess: Array) -> tuple[Array, Array]:
            alone = at_start.values(guess, uniform[2, 0], uniform[2, 2:]) - old
            # The unknowns are the entries' changes, in the order of the pairs and then of the groups.
            system = (at_start.gains(guess)[..., None] * earlier).transpose(2, 0, 3, 1).reshape(old.size, old.size)
            step = solve_triangular(system, alone.T.ravel(), lower=True, unit_diagonal=True).reshape(size, groups).T
            in_turn = at_start._replace(pull=at_start.pull - (earlier * step[:, None]).sum(2))
            return move_pair(uniform, entries.pattern, in_turn, weights, threshold)

        pattern, values = settle(move_all, entries.pattern, old)
        return ColumnValues(pattern, values, entries.fitted + (reduced * (values - old)[:, None]).sum(2))

    def swap(self, entries: ColumnValues, uniform: Array) -> ColumnValues:
        """Take away one edge at random, and draw its pattern's place anew: often one node stands in for another."""
        is_free = jnp.isfinite(self.log_odds)
        movable = is_edge(entries.pattern) & is_free
        i = choose(movable.astype(uniform.dtype), uniform[0])
        roles = at(entries.pattern, i, 1)
        without = self.with_pair(entries, i, 0 * roles, jnp.zeros(len(roles), uniform.dtype))
        likelihood = self.likelihood(without)
        score = self.log_odds + likelihood.pooled(roles[:, None] == SHARED).log_evidence
        score += jnp.where(roles[:, None] == OWN, likelihood.log_evidence, 0).sum(0)
        score = jnp.where(is_free & ~is_edge(without.pattern), score, -jnp.inf)
        k = choose(jnp.exp(score - score.max()), uniform[1])
        moved = self.with_pair(without, k, roles, likelihood.of_pair(k).values(roles, uniform[2], uniform[3:]))
        return jax.tree.map(partial(jnp.where, movable.any()), moved, entries)


class _Levels(NamedTuple):
    """The curvature of the likelihood in the pairs' levels. ``members`` (groups, p) is 1 where an entry follows."""

    column: _TiedColumn
    members: Array

    def row(self, i: Array) -> Array:
        weights = self.column.rate * at(self.members, i, 1)[:, None]
        return (weights * self.members * self.column.row(i)).sum(0)

    def times(self, vector: Array) -> Array:
        return (self.column.rate * self.members * self.column.times(self.members * vector)).sum(0)


def tied_scan(key: Array, networks: GroupNetworks, evidence: Evidence, prior: TiedEntries) -> GroupNetworks:
    """One pass over the columns of all groups.

    Args:
        key: a random key.
        networks: Ω, and each entry's role: absent, shared or its own. Both are (groups, p, p).
        evidence: the groups' scatter matrices (groups, p, p) and numbers of rows (groups,).
        prior: the law of the patterns and of their values.
    """
    groups, size, _ = networks.omega.shape
    scan_key, pass_key = random.split(key)
    weights = PatternWeights.of(prior, groups)
    uniform = variates.open_uniform(scan_key, (size, size, 3, groups + 2), networks.omega.dtype)

    def scan(turn: Array, column: _TiedColumn, entries: ColumnValues) -> ColumnValues:
        return column.scan(entries, weights, at(uniform, turn))

    return _pass_with_swaps(pass_key, scan, networks, evidence, prior, jnp.arange(size, dtype=jnp.int32), size)


def visit_tied_columns(
    key: Array, networks: GroupNetworks, evidence: Evidence, prior: TiedEntries, visits: Array
) -> GroupNetworks:
    """A sweep's further ``visits`` (p,). The other arguments are those of :func:`tied_scan`."""
    weights = PatternWeights.of(prior, len(networks.omega))

    def one_pass(key: Array, networks: GroupNetworks, columns: Array, turns: Array) -> GroupNetworks:
        level_key, pass_key = random.split(key)
        numbers = ColumnNumbers.of_pass(level_key, len(visits), visits.dtype)

        def redraw(turn: Array, column: _TiedColumn, entries: ColumnValues) -> ColumnValues:
            return column.redraw_levels(entries, weights, numbers.of_turn(turn))

        return _pass_with_swaps(pass_key, redraw, networks, evidence, prior, columns, turns)

    return make_visits(key, one_pass, networks, visits)


def _pass_with_swaps(
    key: Array,
    move: Callable[[Array, _TiedColumn, ColumnValues], ColumnValues],
    networks: GroupNetworks,
    evidence: Evidence,
    prior: TiedEntries,
    columns: Array,
    turns: Array | int,
) -> GroupNetworks:
    """:func:`update_group_columns`, in which the swaps follow each ``move``."""
    groups, size, _ = networks.omega.shape
    swap_key, pass_key = random.split(key)
    uniform = variates.open_uniform(swap_key, (size, SWAPS, groups + 3), networks.omega.dtype)
    log_odds = jnp.where(jnp.eye(size, dtype=bool), -jnp.inf, prior.log_odds)

    def with_swaps(turn: Array, plain: GroupColumn, entries: ColumnValues) -> ColumnValues:
        column = _TiedColumn(
            **vars(plain), precision=at(prior.precision, plain.node), log_odds=at(log_odds, plain.node)
        )
        numbers = at(uniform, turn)
        return lax.fori_loop(0, SWAPS, lambda k, own: column.swap(own, at(numbers, k)), move(turn, column, entries))

    kinds = jnp.size(prior.kinds)
    return update_group_columns(pass_key, with_swaps, networks, evidence, prior.diagonal_rate, columns, turns, kinds)

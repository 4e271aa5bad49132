"""The column update of several groups at once, in which a pair's pattern moves with all its entries integrated out.

Each group's column has the conditional of :mod:`samplers.columns.event`, so an entry w of group g has the likelihood
exp(pull_g·w − q_g·w²/2). The patterns are too many to list, and two moves that cost G operations each reach them all:

1. Among no edge, one value for all groups, and the patterns in which no group shares a value, the sum over patterns is
   a product over groups. A pair that is in one of these is drawn from them all.
2. An edge draws its shared value given its groups. Given that value the groups' roles are independent again.

Both draw independent roles. If those come out all absent or all shared, which the prior excludes, the pattern stays.
If edges that differ are of several kinds, each with its own shares of the roles, both moves sum over the kinds.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.tied import ABSENT, OWN, SHARED, different_mass, is_different, is_edge
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.conditionals.moments import Evidence
from samplers.numerics.discrete import choose, scan_by_platform, settle
from samplers.numerics.tableau import first_after

# How many of a column's edges are offered another place.
SWAPS = 2


class TiedEntries(NamedTuple):
    """The prior of the groups' entries, given the hyperparameters."""

    precision: Array  # (p, p), of the slab
    diagonal_rate: Array  # (groups, p)
    log_odds: Array  # (p, p), of an edge
    differ_probability: Array
    shares: Array  # (3,), or (kinds, 3)
    kinds: Array | float = 1.0  # their probabilities


class _PatternWeights(NamedTuple):
    """The log prior weights of an edge that is alike and of each kind that differs, and those of its roles."""

    alike: Array
    different: Array  # (kinds,)
    roles: Array  # (kinds, 3)

    @classmethod
    def of(cls, prior: TiedEntries, groups: int) -> "_PatternWeights":
        shares = jnp.atleast_2d(prior.shares)
        different = jnp.log(prior.differ_probability * prior.kinds / different_mass(shares, groups))
        return cls(jnp.log1p(-prior.differ_probability), different, jnp.log(shares))

    def of_kinds(self, of_groups: Callable[[Array], Array]) -> Array:
        """(kinds, ...): each kind's log weight, times the product of what ``of_groups`` makes of its roles."""
        return jax.vmap(lambda different, roles: different + of_groups(roles).sum(0))(self.different, self.roles)

    def draw(self, alike: Array, different: Array, uniform: Array) -> tuple[Array, Array]:
        """Whether an edge with these log weights is alike, and the roles' log weights (3, ...) of its kind if not."""
        if len(different) == 1:
            return alike - different[0] > _logistic(uniform), self.roles[0]
        chances = jax.nn.softmax(jnp.concatenate([alike[None], different]), axis=0)
        passed = jnp.zeros_like(alike)
        roles = jnp.zeros((3, *alike.shape), alike.dtype)
        for chance, own in zip(chances, self.roles):
            passed += chance
            roles = jnp.where(uniform >= passed, own.reshape(3, *[1] * alike.ndim), roles)
        return uniform < chances[0], roles


class _Likelihood(NamedTuple):
    """exp(pull·w − curvature·w²/2) for each entry, with the groups along a first axis, and the slab's precision."""

    pull: Array
    curvature: Array
    precision: Array

    def pooled(self, members: Array | bool = True) -> "_Likelihood":
        """That of a value which the ``members`` share."""
        return _Likelihood((members * self.pull).sum(0), (members * self.curvature).sum(0), self.precision)

    @property
    def log_evidence(self) -> Array:
        """The log Bayes factor of the slab against zero."""
        return (self.pull**2 / (self.curvature + self.precision) - jnp.log1p(self.curvature / self.precision)) / 2

    def draw(self, uniform: Array) -> Array:
        total = self.curvature + self.precision
        return self.pull / total + variates.to_normal(uniform) * lax.rsqrt(total)

    def of_pair(self, i: Array) -> "_Likelihood":
        return _Likelihood(at(self.pull, i, 1), at(self.curvature, i, 1), at(self.precision, i))

    def values(self, roles: Array, of_shared: Array, of_own: Array) -> Array:
        """The entries given their ``roles``, from uniform numbers."""
        shared = self.pooled(roles == SHARED).draw(of_shared)
        return jnp.where(roles == OWN, self.draw(of_own), jnp.where(roles == SHARED, shared, 0))

    def gains(self, roles: Array) -> Array:
        """How :meth:`values` in group g change with the pull in group h, (g, h, p)."""
        is_shared = roles == SHARED
        of_shared = is_shared / (self.pooled(is_shared).curvature + self.precision)
        of_own = (roles == OWN) / (self.curvature + self.precision)
        return is_shared[:, None] * of_shared + np.eye(len(roles), dtype=bool)[:, :, None] * of_own

    def births(self, weights: _PatternWeights) -> tuple[Array, Array]:
        """The log weights of one value for all groups, and of each kind's patterns with no shared value."""
        return weights.alike + self.pooled().log_evidence, weights.of_kinds(self.apart)

    def apart(self, roles: Array) -> Array:
        """Each group's log weight of no edge or a value of its own, under the log weights of the ``roles``."""
        return jnp.logaddexp(roles[ABSENT], roles[OWN] + self.log_evidence)


def _total(alike: Array, different: Array) -> Array:
    return jnp.logaddexp(alike, different[0] if len(different) == 1 else jax.nn.logsumexp(different, axis=0))


def _logistic(uniform: Array) -> Array:
    return jnp.log(uniform / (1 - uniform))


def _move_pair(
    uniform: Array, pattern: Array, likelihood: _Likelihood, weights: _PatternWeights, threshold: Array
) -> tuple[Array, Array]:
    """One pair's next pattern and entries, (groups,). ``uniform`` is (3, groups + 2); [2, 1] gave ``threshold``.

    With a last axis of pairs on every array, each pair moves under its own likelihood.
    """
    of_pair = uniform[:, :2]
    of_groups = uniform[:, 2:]

    alike, different = likelihood.births(weights)
    is_alike, kind = weights.draw(alike, different, of_pair[0, 0])
    roles = jnp.where(kind[OWN] + likelihood.log_evidence - kind[ABSENT] > _logistic(of_groups[0]), OWN, ABSENT)
    drawn = jnp.where(is_edge(roles), roles, pattern)
    drawn = jnp.where(is_alike, SHARED, drawn)
    drawn = jnp.where(_total(alike, different) > threshold, drawn, ABSENT)
    pattern = jnp.where((pattern == SHARED).any(0) & (pattern != SHARED).any(0), pattern, drawn)

    value = likelihood.pooled(pattern == SHARED).draw(of_pair[1, 0])
    fit = likelihood.pull * value - likelihood.curvature * value**2 / 2

    def any_role(roles: Array) -> Array:
        return jnp.logaddexp(likelihood.apart(roles), roles[SHARED] + fit)

    is_alike, kind = weights.draw(weights.alike + fit.sum(0), weights.of_kinds(any_role), of_pair[1, 1])
    place = jnp.log(of_groups[1]) + any_role(kind)
    roles = jnp.where(place < kind[ABSENT], ABSENT, jnp.where(place < likelihood.apart(kind), OWN, SHARED))
    drawn = jnp.where(is_different(roles), roles, pattern)
    drawn = jnp.where(is_alike, SHARED, drawn)
    pattern = jnp.where(is_edge(pattern), drawn, pattern)

    return pattern, likelihood.values(pattern, of_pair[2, 0], of_groups[2])


class _ColumnValues(NamedTuple):
    """One column of all groups; each array is (groups, p)."""

    pattern: Array
    values: Array  # w
    fitted: Array  # Bw


class _TiedState(NamedTuple):
    omega: Array
    pattern: Array
    covariance: Array
    variances: Array


class _TiedColumn(NamedTuple):
    """What the moves of one column read. B is Σ + ``sigma``·``before``ᵀ, for each group."""

    covariance: Array
    sigma: Array
    before: Array
    rate: Array  # (groups, 1), c
    curvature: Array
    scatter: Array
    precision: Array  # (p,)
    log_odds: Array  # (p,), and −∞ for the diagonal

    def likelihood(self, entries: _ColumnValues) -> _Likelihood:
        """Of each entry, given the others."""
        pull = self.curvature * entries.values - self.scatter - self.rate * entries.fitted
        return _Likelihood(pull, self.curvature, self.precision)

    def with_pair(self, entries: _ColumnValues, i: Array, roles: Array, values: Array) -> _ColumnValues:
        reduced = at(self.covariance, i, 1) + at(self.sigma, i, 1)[:, None] * self.before
        fitted = entries.fitted + (values - at(entries.values, i, 1))[:, None] * reduced
        pattern = put(entries.pattern, i, roles.astype(entries.pattern.dtype), 1)
        return _ColumnValues(pattern, put(entries.values, i, values, 1), fitted)

    def scan(self, entries: _ColumnValues, weights: _PatternWeights, uniform: Array) -> _ColumnValues:
        """Move each pair in turn."""
        inputs = (entries, weights, uniform, _logistic(uniform[:, 2, 1]) - self.log_odds)
        return scan_by_platform(entries.values.size, partial(self._in_turn, *inputs), partial(self._at_once, *inputs))

    def _in_turn(
        self, entries: _ColumnValues, weights: _PatternWeights, uniform: Array, threshold: Array
    ) -> _ColumnValues:
        """A pair that is no edge and stays so changes nothing, so the scan jumps over all such."""
        present = is_edge(entries.pattern)

        def next_pair(after: Array, entries: _ColumnValues) -> Array:
            return first_after(after, present | (_total(*self.likelihood(entries).births(weights)) > threshold))

        def move(state: tuple[Array, _ColumnValues]) -> tuple[Array, _ColumnValues]:
            i, entries = state
            own = self.likelihood(entries).of_pair(i)
            moved = _move_pair(at(uniform, i), at(entries.pattern, i, 1), own, weights, at(threshold, i))
            entries = self.with_pair(entries, i, *moved)
            return next_pair(i, entries), entries

        return lax.while_loop(
            lambda state: state[0] < len(present), move, (next_pair(jnp.int32(-1), entries), entries)
        )[1]

    def _at_once(
        self, entries: _ColumnValues, weights: _PatternWeights, uniform: Array, threshold: Array
    ) -> _ColumnValues:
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
            return _move_pair(uniform, entries.pattern, in_turn, weights, threshold)

        pattern, values = settle(move_all, entries.pattern, old)
        return _ColumnValues(pattern, values, entries.fitted + (reduced * (values - old)[:, None]).sum(2))

    def swap(self, entries: _ColumnValues, uniform: Array) -> _ColumnValues:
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


def tied_scan(key: Array, omega: Array, pattern: Array, evidence: Evidence, prior: TiedEntries) -> tuple[Array, Array]:
    """One pass over the columns of all groups.

    Args:
        key: a random key.
        omega: (groups, p, p).
        pattern: (groups, p, p), each entry's role: absent, shared or its own.
        evidence: the groups' scatter matrices (groups, p, p) and numbers of rows (groups,).
        prior: the law of the patterns and of their values.

    Returns:
        The new ``omega`` and ``pattern``.
    """
    groups, size, _ = omega.shape
    dtype = omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    gamma_key, scan_key, swap_key = random.split(key, 3)
    rates = jnp.diagonal(evidence.scatter, axis1=1, axis2=2) + 2 * prior.diagonal_rate
    shapes = jnp.broadcast_to(evidence.size[:, None] / 2 + 1, rates.shape).astype(dtype)
    schur = variates.gamma(gamma_key, shapes) * 2 / rates
    of_scans = variates.open_uniform(scan_key, (size, size, 3, groups + 2), dtype)
    of_swaps = variates.open_uniform(swap_key, (size, SWAPS, groups + 3), dtype)
    log_odds = jnp.where(node[:, None] == node, -jnp.inf, prior.log_odds)
    weights = _PatternWeights.of(prior, groups)

    def update_column(j: Array, state: _TiedState) -> _TiedState:
        old = at(state.omega, j, 1)
        sigma = at(state.covariance, j, 1)
        rate = at(rates, j, 1)[:, None]
        before = -sigma / at(sigma, j, 1)[:, None]
        variances = state.variances + sigma * before
        curvature = rate * jnp.maximum(variances, 0)
        priors = (at(prior.precision, j), at(log_odds, j))
        column = _TiedColumn(state.covariance, sigma, before, rate, curvature, at(evidence.scatter, j, 1), *priors)
        new = column.scan(_ColumnValues(at(state.pattern, j, 1), old, before), weights, at(of_scans, j))
        new = lax.fori_loop(0, SWAPS, lambda turn, own: column.swap(own, at(at(of_swaps, j), turn)), new)

        gamma = at(schur, j, 1)[:, None]
        after = jnp.where(node == j, -1, new.fitted)
        diagonal = gamma + jnp.where(node == j, 0, new.values * after).sum(1, keepdims=True)
        row = jnp.where(node == j, diagonal, new.values)
        change = sigma[:, :, None] * before[:, None] + after[:, :, None] * (after / gamma)[:, None]
        return _TiedState(
            omega=put(put(state.omega, j, row, 1), j, row, 2),
            pattern=put(put(state.pattern, j, new.pattern, 1), j, new.pattern, 2),
            covariance=state.covariance + change,
            variances=variances + after**2 / gamma,
        )

    covariance = lax.map(inverse, omega)
    start = _TiedState(omega, pattern, covariance, jnp.diagonal(covariance, axis1=1, axis2=2))
    largest = groups * size * len(weights.roles)
    last = one_kernel(lambda: lax.fori_loop(jnp.int32(0), jnp.int32(size), update_column, start), largest)
    return last.omega, last.pattern

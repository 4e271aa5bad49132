"""The column update of several groups at once, in which a pair's pattern moves with all its entries integrated out.

Each group's column has the conditional of :mod:`samplers.steps.event_scan`, so an entry w of group g has the likelihood
exp(pull_g·w − q_g·w²/2). The patterns are too many to list, and two moves that cost G operations each reach them all:

1. Among no edge, one value for all groups, and the patterns in which no group shares a value, the sum over patterns is
   a product over groups. A pair that is in one of these is drawn from them all.
2. An edge draws its shared value given its groups. Given that value the groups' roles are independent again.

Both draw independent roles. If those come out all absent or all shared, which the prior excludes, the pattern stays.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.tied import ABSENT, OWN, SHARED, different_mass, is_different, is_edge
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.steps.moments import Evidence


class TiedEntries(NamedTuple):
    """The prior of the groups' entries, given the hyperparameters."""

    precision: Array  # (p, p), of the slab
    diagonal_rate: Array  # (groups, p)
    log_odds: Array  # (p, p), of an edge
    differ_probability: Array
    shares: Array  # (3,)


class _Weights(NamedTuple):
    """The log prior weights of an edge that is alike and of one that differs, and those of each role."""

    alike: Array
    different: Array
    roles: Array

    @classmethod
    def of(cls, prior: TiedEntries, groups: int) -> "_Weights":
        different = jnp.log(prior.differ_probability / different_mass(prior.shares, groups))
        return cls(jnp.log1p(-prior.differ_probability), different, jnp.log(prior.shares))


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

    def births(self, weights: _Weights) -> tuple[Array, Array]:
        """The log weights of one value for all groups, and of all patterns with no shared value."""
        apart = jnp.logaddexp(weights.roles[ABSENT], weights.roles[OWN] + self.log_evidence)
        return weights.alike + self.pooled().log_evidence, weights.different + apart.sum(0)


def _logistic(uniform: Array) -> Array:
    return jnp.log(uniform / (1 - uniform))


def _move_pair(
    uniform: Array, pattern: Array, likelihood: _Likelihood, weights: _Weights, threshold: Array
) -> tuple[Array, Array]:
    """One pair's next pattern and entries, (groups,). ``uniform`` is (3, groups + 2)."""
    of_pair, of_groups = uniform[:, :2], uniform[:, 2:]
    own = weights.roles[OWN] + likelihood.log_evidence
    apart = jnp.logaddexp(weights.roles[ABSENT], own)

    alike, different = likelihood.births(weights)
    roles = jnp.where(own - weights.roles[ABSENT] > _logistic(of_groups[0]), OWN, ABSENT)
    drawn = jnp.where(is_edge(roles), roles, pattern)
    drawn = jnp.where(alike - different > _logistic(of_pair[0, 0]), SHARED, drawn)
    drawn = jnp.where(jnp.logaddexp(alike, different) > threshold, drawn, ABSENT)
    pattern = jnp.where((pattern == SHARED).any() & (pattern != SHARED).any(), pattern, drawn)

    value = likelihood.pooled(pattern == SHARED).draw(of_pair[1, 0])
    fit = likelihood.pull * value - likelihood.curvature * value**2 / 2
    total = jnp.logaddexp(apart, weights.roles[SHARED] + fit)
    place = jnp.log(of_groups[1]) + total
    roles = jnp.where(place < weights.roles[ABSENT], ABSENT, jnp.where(place < apart, OWN, SHARED))
    drawn = jnp.where(is_different(roles), roles, pattern)
    odds = weights.alike + fit.sum() - weights.different - total.sum()
    drawn = jnp.where(odds > _logistic(of_pair[1, 1]), SHARED, drawn)
    pattern = jnp.where(is_edge(pattern), drawn, pattern)

    value = likelihood.pooled(pattern == SHARED).draw(of_pair[2, 0])
    return pattern, jnp.where(pattern == OWN, likelihood.draw(of_groups[2]), jnp.where(pattern == SHARED, value, 0))


class _Scan(NamedTuple):
    """One column of all groups, part of the way through its pairs."""

    place: Array  # the next pair that needs work
    pattern: Array  # (groups, p)
    entries: Array  # (groups, p), w
    fitted: Array  # (groups, p), Bw


def tied_scan(key: Array, omega: Array, pattern: Array, evidence: Evidence, prior: TiedEntries) -> tuple[Array, Array]:
    """One pass over the columns; the new ``omega`` and ``pattern``, both (groups, p, p)."""
    groups, size, _ = omega.shape
    dtype = omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    gamma_key, edge_key, pair_key = random.split(key, 3)
    rates = jnp.diagonal(evidence.scatter, axis1=1, axis2=2) + 2 * prior.diagonal_rate
    shapes = jnp.broadcast_to(evidence.size[:, None] / 2 + 1, rates.shape).astype(dtype)
    schur = variates.gamma(gamma_key, shapes) * 2 / rates
    thresholds = _logistic(variates.open_uniform(edge_key, (size, size), dtype)) - prior.log_odds
    weights = _Weights.of(prior, groups)

    def update_column(j: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        omega, pattern, covariance = state
        old, sigma, rate = at(omega, j, 1), at(covariance, j, 1), at(rates, j, 1)[:, None]
        threshold, present = at(thresholds, j), is_edge(at(pattern, j, 1))
        pivot = at(sigma, j, 1)[:, None]
        before = -sigma / pivot
        curvature = rate * jnp.maximum(jnp.diagonal(covariance, axis1=1, axis2=2) + sigma * before, 0)
        offset = curvature * old - at(evidence.scatter, j, 1)
        uniform = variates.open_uniform(random.fold_in(pair_key, j), (size, 3, groups + 2), dtype)

        def likelihood(fitted: Array) -> _Likelihood:
            return _Likelihood(offset - rate * fitted, curvature, at(prior.precision, j))

        def next_place(after: Array, fitted: Array) -> Array:
            """A pair that is no edge and stays so changes nothing, so the scan jumps over all such."""
            needs_work = present | (jnp.logaddexp(*likelihood(fitted).births(weights)) > threshold)
            return jnp.min(jnp.where(needs_work & (node > after) & (node != j), node, size))

        def move(scan: _Scan) -> _Scan:
            i = scan.place
            own = jax.tree.map(lambda values: at(values, i, values.ndim - 1), likelihood(scan.fitted))
            roles, values = _move_pair(at(uniform, i), at(scan.pattern, i, 1), own, weights, at(threshold, i))
            reduced = at(covariance, i, 1) + at(sigma, i, 1)[:, None] * before
            fitted = scan.fitted + (values - at(old, i, 1))[:, None] * reduced
            roles = roles.astype(pattern.dtype)
            return _Scan(next_place(i, fitted), put(scan.pattern, i, roles, 1), put(scan.entries, i, values, 1), fitted)

        first = _Scan(next_place(jnp.int32(-1), before), at(pattern, j, 1), old, before)
        last = one_kernel(lambda: lax.while_loop(lambda scan: scan.place < size, move, first), size)
        gamma = at(schur, j, 1)[:, None]
        gain = ((last.entries - old) * (last.fitted + before)).sum(1, keepdims=True)
        row = jnp.where(node == j, old - 1 / pivot + gamma + gain, last.entries)
        after = jnp.where(node == j, -1, last.fitted)
        covariance = covariance + sigma[:, :, None] * before[:, None] + after[:, :, None] * (after / gamma)[:, None]
        return (
            put(put(omega, j, row, 1), j, row, 2),
            put(put(pattern, j, last.pattern, 1), j, last.pattern, 2),
            covariance,
        )

    start = (omega, pattern, lax.map(inverse, omega))
    return lax.fori_loop(jnp.int32(0), jnp.int32(size), update_column, start)[:2]

"""The moves of one pair's pattern across several groups, with all its entries integrated out.

Each group's column has the conditional of :mod:`samplers.columns.event`, so an entry w of group g has the likelihood
exp(pull_g·w − q_g·w²/2). The patterns are too many to list, and two moves that cost G operations each reach them all:

1. Among no edge, one value for all groups, and the patterns in which no group shares a value, the sum over patterns is
   a product over groups. A pair that is in one of these is drawn from them all.
2. An edge draws its shared value given its groups. Given that value the groups' roles are independent again.

Both draw independent roles. If those come out all absent or all shared, which the prior excludes, the pattern stays.
If edges that differ are of several kinds, each with its own shares of the roles, both moves sum over the kinds.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.distributions.tied import ABSENT, OWN, SHARED, different_mass, is_different, is_edge
from graphmodels.numerics.backend import at


class TiedEntries(NamedTuple):
    """The prior of the groups' entries, given the hyperparameters."""

    precision: Array  # (p, p), of the slab
    diagonal_rate: Array  # (groups, p)
    log_odds: Array  # (p, p), of an edge
    differ_probability: Array
    shares: Array  # (3,), or (kinds, 3)
    kinds: Array | float = 1.0  # their probabilities


class PatternWeights(NamedTuple):
    """The log prior weights of an edge that is alike and of each kind that differs, and those of its roles."""

    alike: Array
    different: Array  # (kinds,)
    roles: Array  # (kinds, 3)

    @classmethod
    def of(cls, prior: TiedEntries, groups: int) -> "PatternWeights":
        shares = jnp.atleast_2d(prior.shares)
        different = jnp.log(prior.differ_probability * prior.kinds / different_mass(shares, groups))
        return cls(jnp.log1p(-prior.differ_probability), different, jnp.log(shares))

    def of_kinds(self, of_groups: Callable[[Array], Array]) -> Array:
        """(kinds, ...): each kind's log weight, times the product of what ``of_groups`` makes of its roles."""
        return jax.vmap(lambda different, roles: different + of_groups(roles).sum(0))(self.different, self.roles)

    def draw(self, alike: Array, different: Array, uniform: Array) -> tuple[Array, Array]:
        """Whether an edge with these log weights is alike, and the roles' log weights (3, ...) of its kind if not."""
        if len(different) == 1:
            return alike - different[0] > logistic(uniform), self.roles[0]
        chances = jax.nn.softmax(jnp.concatenate([alike[None], different]), axis=0)
        passed = jnp.zeros_like(alike)
        roles = jnp.zeros((3, *alike.shape), alike.dtype)
        for chance, own in zip(chances, self.roles):
            passed += chance
            roles = jnp.where(uniform >= passed, own.reshape(3, *[1] * alike.ndim), roles)
        return uniform < chances[0], roles


class PairLaw(NamedTuple):
    """exp(pull·w − curvature·w²/2) for each entry, with the groups along a first axis, and the slab's precision."""

    pull: Array
    curvature: Array
    precision: Array

    def pooled(self, members: Array | bool = True) -> "PairLaw":
        """That of a value which the ``members`` share."""
        return PairLaw((members * self.pull).sum(0), (members * self.curvature).sum(0), self.precision)

    @property
    def log_evidence(self) -> Array:
        """The log Bayes factor of the slab against zero."""
        return (self.pull**2 / (self.curvature + self.precision) - jnp.log1p(self.curvature / self.precision)) / 2

    def draw(self, uniform: Array) -> Array:
        total = self.curvature + self.precision
        return self.pull / total + variates.to_normal(uniform) * lax.rsqrt(total)

    def of_pair(self, i: Array) -> "PairLaw":
        return PairLaw(at(self.pull, i, 1), at(self.curvature, i, 1), at(self.precision, i))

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

    def births(self, weights: PatternWeights) -> tuple[Array, Array]:
        """The log weights of one value for all groups, and of each kind's patterns with no shared value."""
        return weights.alike + self.pooled().log_evidence, weights.of_kinds(self.apart)

    def apart(self, roles: Array) -> Array:
        """Each group's log weight of no edge or a value of its own, under the log weights of the ``roles``."""
        return jnp.logaddexp(roles[ABSENT], roles[OWN] + self.log_evidence)


def total_weight(alike: Array, different: Array) -> Array:
    return jnp.logaddexp(alike, different[0] if len(different) == 1 else jax.nn.logsumexp(different, axis=0))


def logistic(uniform: Array) -> Array:
    return jnp.log(uniform / (1 - uniform))


def move_pair(
    uniform: Array, pattern: Array, likelihood: PairLaw, weights: PatternWeights, threshold: Array
) -> tuple[Array, Array]:
    """One pair's next pattern and entries, (groups,). ``uniform`` is (3, groups + 2); [2, 1] gave ``threshold``.

    With a last axis of pairs on every array, each pair moves under its own likelihood.
    """
    of_pair = uniform[:, :2]
    of_groups = uniform[:, 2:]

    alike, different = likelihood.births(weights)
    is_alike, kind = weights.draw(alike, different, of_pair[0, 0])
    roles = jnp.where(kind[OWN] + likelihood.log_evidence - kind[ABSENT] > logistic(of_groups[0]), OWN, ABSENT)
    drawn = jnp.where(is_edge(roles), roles, pattern)
    drawn = jnp.where(is_alike, SHARED, drawn)
    drawn = jnp.where(total_weight(alike, different) > threshold, drawn, ABSENT)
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

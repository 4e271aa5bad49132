"""Networks of several groups whose entries are zero, shared or distinct."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array, lax, random
from jax.nn import sigmoid
from jax.scipy.special import logit

from graphmodels.distributions import GaussianSlab, Patterns, PrecisionPrior, TiedPrecisionPrior, variates
from graphmodels.distributions.pairs import sum_pairs
from graphmodels.distributions.tied import (
    ABSENT,
    OWN,
    SHARED,
    different_mass,
    distinct_values,
    is_different,
    is_edge,
    log_roles,
)
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.groups import GroupNetworks
from samplers.columns.tied import tied_scan, visit_tied_columns
from samplers.columns.tied_pair import TiedEntries
from samplers.conditionals.conjugate import BetaLaw, DirichletLaw, GammaLaw, share_of
from samplers.conditionals.moments import Evidence
from samplers.joint_moves.rescaling import Rescaling, SharesEntries
from samplers.parts import Parameter, Position, Prior, Start, static
from samplers.parts.parameters import changed, symmetrized
from samplers.parts.prior import VisitsAllGroups
from samplers.priors.slab_hyperparameters import HyperStep
from samplers.starts.network import without_entries
from samplers.trace.sites import Sites


class TiedPrior(Prior, SharesEntries, VisitsAllGroups):
    """The matrices of all groups move together, with the site ``pattern`` that says which entries they share."""

    reads = (TiedPrecisionPrior,)

    pattern: str = static()
    patterns: Patterns
    ridge: Array
    node_rate: Parameter[GammaLaw]
    slab_precision: Parameter[GammaLaw]
    edge_probability: Parameter[BetaLaw]
    differ_probability: Parameter[BetaLaw]
    shares: Parameter[DirichletLaw]
    kind_shares: Parameter[DirichletLaw] | None = None

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        law = sites.claim(site, TiedPrecisionPrior)
        pattern = sites.latent_source(site, "pattern")
        patterns = sites.claim(pattern, Patterns)
        if jnp.ndim(patterns.edge_probability) or jnp.ndim(patterns.differ_probability):
            sites.refuse(pattern, "its two probabilities must be numbers; give those of single pairs as `known`")
        shares = Parameter.read(sites, pattern, patterns.shares, DirichletLaw)
        kinds = None if patterns.kinds is None else Parameter.read(sites, pattern, patterns.kinds, DirichletLaw)
        if kinds is not None and shares.site is not None:
            sites.refuse(shares.site, "the shares of several kinds must be fixed")
        return cls(
            site,
            law.event_shape,
            pattern,
            symmetrized(patterns, "known"),
            law.ridge,
            Parameter.read(sites, site, law.node_rate, GammaLaw),
            Parameter.read(sites, site, law.slab_precision, GammaLaw),
            Parameter.read(sites, pattern, patterns.edge_probability, BetaLaw),
            Parameter.read(sites, pattern, patterns.differ_probability, BetaLaw),
            shares,
            kinds,
        )

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        squared = unit**2
        law = self.node_rate.law
        law = None if law is None else GammaLaw(law.concentration, law.rate * squared)
        node_rate = replace(self.node_rate, fixed=self.node_rate.fixed / squared, law=law)
        return replace(self, node_rate=node_rate, ridge=self.ridge / squared), node_rate.named(squared)

    def init(self, key: Array, start: Start, given: Position) -> Position:
        """Each group starts with values of its own. The first sweep ties those that are alike."""
        omega = given.get(self.omega, start.sparse)
        pairs = ~jnp.eye(self.num_nodes, dtype=bool)
        pattern = given.get(self.pattern, jnp.where((omega != 0) & pairs, OWN, ABSENT))
        if self.patterns.known is not None:
            forced = pairs & (self.patterns.known == 1) & ~is_edge(pattern)
            pattern = jnp.where(self.patterns.known == 0, ABSENT, jnp.where(forced, SHARED, pattern))
        is_tied = (pattern == SHARED) & (self.omega in given)
        omega = lax.map(lambda own: without_entries(*own), (omega, (pattern != OWN) & ~is_tied))
        network = {self.omega: omega, self.pattern: pattern.astype(jnp.int32)}

        diagonal = jnp.diagonal(omega, axis1=1, axis2=2).mean(0)
        counts, squares = self._values(network)
        width = (sum_pairs(squares / (diagonal[:, None] * diagonal)) + 0.1) / (sum_pairs(counts) + 1)
        sites = self.node_rate.named(1 / diagonal) | self.slab_precision.named(1 / width)
        # The start says nothing of what is shared, so these begin where all patterns are within reach.
        sites |= self._draw_probabilities(key, network) | self.differ_probability.named(jnp.full_like(width, 0.5))
        if self.kind_shares is not None:
            count = len(self.shares.fixed)
            sites |= self.kind_shares.named(jnp.full(count, 1 / count, omega.dtype))
        return sites | self.shares.named(jnp.full(3, 1 / 3, omega.dtype)) | given | network

    def in_slab(self, position: Position) -> Array:
        return is_edge(position[self.pattern])

    def conditional(self, key: Array, position: Position, group: Array | int) -> EntryPrior:
        """The law of an entry that its group shares with no other."""
        entries = self._entries(position)
        zero = jnp.zeros((), entries.precision.dtype)
        return EntryPrior(entries.precision, zero, entries.diagonal_rate[group], entries.log_odds)

    def _entries(self, position: Position) -> TiedEntries:
        node_rate = self.node_rate.value(position)
        edges = changed(self.patterns, edge_probability=self.edge_probability.value(position)).edges
        return TiedEntries(
            precision=self.slab_precision.value(position) * node_rate[:, None] * node_rate,
            diagonal_rate=jnp.broadcast_to(node_rate + self.ridge, self.shape[:2]),
            log_odds=logit(edges.probs),
            differ_probability=self.differ_probability.value(position),
            shares=self.shares.value(position),
            kinds=1.0 if self.kind_shares is None else self.kind_shares.value(position),
        )

    def draw_columns(
        self, key: Array, position: Position, evidence: Sequence[Evidence], scan: Callable[[Position], Position]
    ) -> Position:
        """All groups at once, in place of the scan of one after another."""
        networks = GroupNetworks(position[self.omega], position[self.pattern])
        omega, pattern = tied_scan(key, networks, Evidence.stack(list(evidence)), self._entries(position))
        return position | {self.omega: omega, self.pattern: pattern}

    def visit_groups(self, key: Array, position: Position, evidence: Evidence, visits: Array) -> Position:
        networks = GroupNetworks(position[self.omega], position[self.pattern])
        omega, pattern = visit_tied_columns(key, networks, evidence, self._entries(position), visits)
        return position | {self.omega: omega, self.pattern: pattern}

    def scaling(self, position: Position) -> Rescaling:
        entries = self._entries(position)
        counts, squares = self._values(position)
        diagonal = jnp.diagonal(position[self.omega], axis1=1, axis2=2)
        linear = jnp.vdot(entries.diagonal_rate, diagonal)
        return Rescaling(diagonal.size + sum_pairs(counts), linear, sum_pairs(entries.precision * squares))

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        scale_key, probability_key, share_key = random.split(key, 3)
        position = (
            position | self._draw_scales(scale_key, position) | self._draw_probabilities(probability_key, position)
        )
        if self.kind_shares is not None and self.kind_shares.law is not None:
            of_kinds = log_roles(position[self.pattern], self.shares.fixed)
            odds = jnp.log(self.kind_shares.value(position))[:, None, None] + of_kinds
            drawn = _draw_kinds(share_key, odds, is_different(position[self.pattern]), self.kind_shares.law)
            return position | self.kind_shares.named(drawn)
        if self.shares.law is None:
            return position
        shares = _draw_shares(share_key, self.shares.value(position), position[self.pattern], self.shares.law)
        return position | self.shares.named(shares)

    def _values(self, position: Position) -> tuple[Array, Array]:
        """The number of each pair's distinct values, and the sum of their squares."""
        omega = position[self.omega]
        distinct = distinct_values(position[self.pattern]).astype(omega.dtype)
        return distinct.sum(0), (distinct * omega**2).sum(0)

    def _draw_scales(self, key: Array, position: Position) -> Position:
        """α² and g², as for one network whose entries are the root mean squares of the groups' values."""
        parameters = {"node_rate": self.node_rate, "slab_precision": self.slab_precision}
        counts, squares = self._values(position)
        diagonal = jnp.diagonal(position[self.omega], axis1=1, axis2=2).sum(0)
        pooled = jnp.sqrt(squares / jnp.maximum(counts, 1)) + jnp.diag(diagonal)
        law = PrecisionPrior(GaussianSlab(), self.node_rate.value(position), self.slab_precision.value(position))
        priors = {role: own.law for role, own in parameters.items() if own.law is not None}
        step = HyperStep(law, None, priors, pooled, counts, 1.0, self.num_groups)
        drawn = step.draw(key, {role: parameters[role].value(position) for role in priors})
        return {str(parameters[role].site): value for role, value in drawn.items()}

    def _draw_probabilities(self, key: Array, position: Position) -> Position:
        pattern = position[self.pattern]
        known = self.patterns.known
        edge = is_edge(pattern)
        differs = is_different(pattern)
        free = True if known is None else jnp.isnan(known)
        outcomes = sum_pairs(jnp.array([[edge & free, ~edge & free], [differs, edge & ~differs]]))
        flat = BetaLaw(*jnp.ones(2, position[self.omega].dtype))
        laws = jnp.array([self.edge_probability.law or flat, self.differ_probability.law or flat])
        edge_share, differ_share = share_of(*variates.gamma(key, laws + outcomes).T)
        return self.edge_probability.named(edge_share) | self.differ_probability.named(differ_share)


def _draw_kinds(key: Array, log_odds: Array, differs: Array, prior: DirichletLaw) -> Array:
    """Draw the kind of each pair that ``differs`` from its ``log_odds`` (kinds, p, p), and then the kinds' shares."""
    kind_key, share_key = random.split(key)
    kind = random.categorical(kind_key, log_odds, axis=0)
    counts = sum_pairs((kind == jnp.arange(len(log_odds))[:, None, None]) & differs)
    variate = variates.gamma(share_key, prior.concentration + counts)
    return variate / variate.sum()


def _draw_shares(key: Array, shares: Array, pattern: Array, prior: DirichletLaw) -> Array:
    """Slice steps on the logits of the share that is absent, and of that part of the rest which is shared."""
    differs = is_different(pattern)
    counts = prior.concentration + sum_pairs(jnp.stack([(pattern == role).sum(0) * differs for role in range(3)]))
    num_pairs = sum_pairs(differs)

    def shares_at(logits: Array) -> Array:
        rest = sigmoid(-logits[0])
        return jnp.stack([sigmoid(logits[0]), rest * sigmoid(logits[1]), rest * sigmoid(-logits[1])])

    def log_density(logits: Array) -> Array:
        own = shares_at(logits)
        return counts @ jnp.log(own) - num_pairs * jnp.log(different_mass(own, len(pattern)))

    def move(logits: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        own_key, axis = inputs
        step = variates.slice_step(own_key, lambda t: log_density(logits + t * axis), jnp.zeros((), shares.dtype), 6.0)
        return logits + step * axis, None

    start = jnp.log(jnp.stack([shares[ABSENT] / (shares[SHARED] + shares[OWN]), shares[SHARED] / shares[OWN]]))
    return shares_at(lax.scan(move, start, (random.split(key), jnp.eye(2, dtype=shares.dtype)))[0])

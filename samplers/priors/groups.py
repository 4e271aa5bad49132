"""Networks that are tied across groups (Li, McCormick and Clark 2019, Appendix C)."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import Edges, JointPrecisionPrior, variates
from graphmodels.distributions.joint import cell_log_weights
from graphmodels.distributions.pairs import above_diagonal, as_symmetric, mirror, pack, sum_pairs, unpack, values_of
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.exchange import CellPrior, exchange_edges
from samplers.columns.groups import GroupNetworks
from samplers.conditionals.conjugate import BetaLaw, share_of
from samplers.conditionals.group_scales import draw_category, draw_conditional_prior
from samplers.conditionals.moments import Evidence
from samplers.parts import Parameter, Position, Prior, Record, Start, static
from samplers.parts.parameters import changed, symmetrized
from samplers.parts.prior import VisitsAllGroups
from samplers.trace.sites import Sites


class Indicators(Record):
    """δ or ξ, with their rate. Fixed indicators have no site, and are ``given``."""

    law: Edges
    rate: Parameter[BetaLaw]
    site: str | None = static(default=None)
    given: Array | None = None

    @classmethod
    def read(cls, sites: Sites, owner: str, value: Array | None, size: int) -> Self:
        site = None if value is None else sites.source(owner, value, (size, size))
        given = None
        if site is None:
            given = jnp.broadcast_to(1.0 if value is None else values_of(as_symmetric(value * 1.0, size)), (size, size))
        source = site or sites.given(value, Edges)
        if source is None:
            return cls(Edges(1.0, size), Parameter(jnp.zeros(())), None, given)
        law = sites.claim(source, Edges)
        rate = Parameter.read(sites, source, law.probability, BetaLaw, ())
        return cls(symmetrized(law, "probability", "known"), rate, site, given)

    def probs(self, position: Position) -> Array:
        if self.given is not None:
            return self.given
        if self.rate.site is None:
            return self.law.probs
        return changed(self.law, probability=position[self.rate.site]).probs

    def value(self, position: Position) -> Array:
        return (self.probs(position) if self.site is None else position[self.site]) == 1

    def named(self, value: Array) -> Position:
        return {} if self.site is None else {self.site: mirror(value & above_diagonal(len(value))).astype(jnp.int32)}

    def init(self, value: Array, counted: Array) -> Position:
        """Start at ``value`` where the prior allows, and at the rate that suits the ``counted`` pairs."""
        start = self.named((value & (self.law.probs > 0)) | (self.law.probs == 1))
        if self.rate.law is None:
            return start
        on, off = self.rate.law
        return start | self.rate.named((on + sum_pairs(value & counted)) / (on + off + sum_pairs(counted)))

    def draw_rate(self, key: Array, value: Array, counted: Array | bool) -> Position:
        """The rate given the indicators ``value`` of the ``counted`` pairs."""
        if self.rate.law is None:
            return {}
        if self.given is not None:
            value = self.given == 1
            counted = True
        counted &= True if self.law.known is None else jnp.isnan(self.law.known)
        outcomes = sum_pairs(jnp.stack([value, ~value]) & counted)
        return self.rate.named(share_of(*variates.gamma(key, jnp.stack(self.rate.law) + outcomes)))


class GroupPrior(Prior, VisitsAllGroups):
    """The indicators are drawn with the scales integrated out, so each group's scales are drawn afresh after them.

    A pair's *cell* is 0 if it is no edge, 1 if it is an edge that is alike in all groups, and 2 if it may differ.
    """

    reads = (JointPrecisionPrior,)

    law: JointPrecisionPrior
    edge: Indicators
    differ: Indicators

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        law = sites.claim(site, JointPrecisionPrior)
        size = law.event_shape[-1]
        edge = Indicators.read(sites, site, law.edge, size)
        differ = Indicators.read(sites, site, law.differ, size)
        return cls(site, law.event_shape, law, edge, differ)

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        return replace(self, law=changed(self.law, spread=self.law.spread / unit)), {}

    def init(self, key: Array, start: Start, given: Position) -> Position:
        sparse = given.get(self.omega, start.sparse)
        edge = (sparse != 0).any(0)
        differ = edge & (sparse == 0).any(0)
        indicators = self.edge.init(edge, jnp.ones_like(edge)) | self.differ.init(differ, edge)
        return {self.omega: start.omega} | indicators | given

    def draw_scales(self, key: Array, position: Position) -> Position:
        cell_key, edge_key, differ_key, idle_key = random.split(key, 4)
        omega = position[self.omega]
        densities = self.law.cells.log_density(omega * self.law.units, self.law.penalty)
        cell = mirror(draw_category(cell_key, self._log_weights(position) + densities))
        position = position | self.edge.draw_rate(edge_key, cell > 0, True)
        # Where δ = 0, ξ touches nothing: it is summed out for π_ξ, which would otherwise hardly move, and then drawn.
        position = position | self.differ.draw_rate(differ_key, cell == 2, cell > 0)
        return self._with_cells(idle_key, position, cell)

    @property
    def can_visit(self) -> bool:
        return self.edge.site is not None

    def visit_groups(self, key: Array, position: Position, evidence: Evidence, visits: Array) -> Position:
        exchange_key, idle_key = random.split(key)
        networks = GroupNetworks(position[self.omega], self._cells(position)[None])
        prior = CellPrior(self._log_weights(position), self.law.spread, self._diagonal_rate)
        omega, cells = exchange_edges(exchange_key, networks, evidence, prior, visits)
        return self._with_cells(idle_key, position | {self.omega: omega}, cells[0])

    @property
    def _diagonal_rate(self) -> Array:
        return self.law.spread**2 * self.law.lambda0 / 2

    def _log_weights(self, position: Position) -> Array:
        return cell_log_weights(self.edge.probs(position), self.differ.probs(position))

    def _cells(self, position: Position) -> Array:
        return jnp.where(self.edge.value(position), 1 + self.differ.value(position), 0).astype(jnp.int32)

    def _with_cells(self, key: Array, position: Position, cell: Array) -> Position:
        idle = random.uniform(key, cell.shape, position[self.omega].dtype) < self.differ.probs(position)
        return position | self.edge.named(cell > 0) | self.differ.named(jnp.where(cell > 0, cell == 2, idle))

    def conditional(self, key: Array, position: Position, group: Array | int) -> EntryPrior:
        law = self.law
        omega = position[self.omega]
        cell = self._cells(position)
        sparsity, similarity = (pack(rate[cell] * law.units).astype(omega.dtype) for rate in law.cells[:2])
        precision, mean = draw_conditional_prior(key, pack(omega), group, sparsity, similarity, law.penalty)
        return EntryPrior(unpack(precision), unpack(mean), self._diagonal_rate)

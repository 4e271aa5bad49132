"""The block Gibbs sampler for several groups (Li, McCormick and Clark 2019, Appendix C)."""

import copy
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import Edges, GaussianRows, variates
from graphmodels.distributions.joint import JointPrecisionPrior, cell_log_weights
from graphmodels.distributions.pairs import above_diagonal, as_symmetric, mirror, pack, sum_pairs, unpack
from samplers.mean import Mean
from samplers.prior import read_law, symmetrized
from samplers.reading import Sites
from samplers.rows import Position, Rows
from samplers.starts.joint import JointStart
from samplers.steps.column import Update, update_precision
from samplers.steps.entries import EntryPrior
from samplers.steps.hyper import BetaLaw
from samplers.steps.joint_scales import draw_category, draw_conditional_prior
from samplers.tuning import Tuning


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Indicators:
    """δ or ξ, with their rate. Fixed indicators have probabilities of 0 and 1, and no site."""

    law: Edges
    rate_prior: BetaLaw | None
    name: str | None = field(metadata={"static": True})
    rate_name: str | None = field(metadata={"static": True})

    @classmethod
    def read(cls, sites: Sites, site: str, value: Array | None, size: int) -> "Indicators":
        name = None if value is None else sites.source(site, value, (size, size))
        if name is None:
            fixed = 1.0 if value is None else as_symmetric(value * 1.0, size)
            return cls(Edges(fixed, size), None, None, None)
        law = sites.claim(name, Edges)
        rate = sites.source(name, law.probability, ())
        rate_prior = None if rate is None else read_law(sites, rate, BetaLaw)
        return cls(symmetrized(law, "probability", "known"), rate_prior, name, rate)

    def probs(self, position: Position) -> Array:
        law = copy.copy(self.law)
        if self.rate_name is not None:
            law.probability = position[self.rate_name]
        return law.probs

    def named(self, value: Array) -> Position:
        return {} if self.name is None else {self.name: mirror(value & above_diagonal(len(value))).astype(jnp.int32)}

    def init(self, value: Array, counted: Array) -> Position:
        """Start at ``value`` where the prior allows, and at the rate that suits the ``counted`` pairs."""
        start = self.named((value & (self.law.probs > 0)) | (self.law.probs == 1))
        if self.rate_name is not None and self.rate_prior is not None:
            on, off = self.rate_prior
            start[self.rate_name] = (on + sum_pairs(value & counted)) / (on + off + sum_pairs(counted))
        return start

    def draw_rate(self, key: Array, value: Array, counted: Array | bool) -> Position:
        """The rate given the indicators ``value`` of the ``counted`` pairs."""
        if self.rate_name is None or self.rate_prior is None:
            return {}
        counted &= True if self.law.known is None else jnp.isnan(self.law.known)
        on, off = variates.gamma(key, jnp.stack(self.rate_prior) + sum_pairs(jnp.stack([value, ~value]) & counted))
        eps = jnp.finfo(on.dtype).eps
        return {self.rate_name: jnp.clip(on / (on + off), eps**2, 1 - eps)}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointSweep:
    """Indicators and their rates; each group's scales and columns; each group's mean and unknown cells.

    The indicators are drawn with the scales integrated out, so the scales must be drawn afresh after them.
    """

    prior: JointPrecisionPrior
    edge: Indicators
    differ: Indicators
    rows: tuple[Rows, ...]
    means: tuple[Mean, ...]
    start: JointStart | None  # None once the chain is under way
    omega: str = field(metadata={"static": True})
    update: Update = field(metadata={"static": True})

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows[0].estimate.scatter.dtype

    def standardized(self) -> tuple["JointSweep", Position]:
        # The groups are compared entry by entry, so they share their units.
        if any(rows.has_counts for rows in self.rows):
            return self, {}
        unit = jax.tree.map(lambda *parts: sum(parts), *(rows.estimate for rows in self.rows)).unit
        prior = copy.copy(self.prior)
        prior.spread = prior.spread / unit
        rows, row_units = zip(*(own.in_units(unit) for own in self.rows))
        means, mean_units = zip(*(own.in_units(unit) for own in self.means))
        units = {name: own for part in (*row_units, *mean_units) for name, own in part.items()}
        return replace(self, prior=prior, rows=rows, means=means), units | {self.omega: 1 / (unit[:, None] * unit)}

    def init(self, key: Array, given: Position) -> Position:
        assert self.start is not None
        seen = [rows.seen for rows in self.rows]
        spreads = jnp.stack([jnp.where(own.size > 0, own.spread, self.prior.spread) for own in seen])
        omega = given.get(self.omega, self.start.draw(key, spreads))
        edge = (omega != 0).any(0)
        differ = edge & (omega == 0).any(0)
        position = {self.omega: omega} | self.edge.init(edge, jnp.ones_like(edge)) | self.differ.init(differ, edge)
        cells: Position = {}
        for rows, mean in zip(self.rows, self.means):
            position |= mean.init(rows.estimate)
            cells |= rows.init(given)
        return position | given | cells

    def refresh(self, key: Array, position: Position) -> Position:
        for group, (rows, mean) in enumerate(zip(self.rows, self.means)):
            omega = position[self.omega][group]
            position = rows.refresh(random.fold_in(key, group), position, mean.value(position), omega)
        return position

    def step(self, key: Array, position: Position) -> Position:
        keys = random.split(key, 2 + 2 * len(self.rows))
        cell, position = self._draw_indicators(keys[0], position)
        moments = [rows.moments(position) for rows in self.rows]
        scatters = jnp.stack([own.about(mean.value(position)) for own, mean in zip(moments, self.means)])
        omega = self._draw_omega(keys[1], position[self.omega], cell, scatters, jnp.stack([m.size for m in moments]))
        position = position | {self.omega: omega}
        for group, (rows, mean) in enumerate(zip(self.rows, self.means)):
            position = mean.step(keys[2 + 2 * group], position, omega[group], moments[group])
            position = rows.step(keys[3 + 2 * group], position, mean.value(position), omega[group])
        return position

    def _draw_indicators(self, key: Array, position: Position) -> tuple[Array, Position]:
        keys, prior = random.split(key, 4), self.prior
        weights = cell_log_weights(self.edge.probs(position), self.differ.probs(position))
        densities = prior.cells.log_density(position[self.omega] * prior.units, prior.penalty)
        cell = mirror(draw_category(keys[0], weights + densities))
        position = position | self.edge.draw_rate(keys[1], cell > 0, True)
        # Where δ = 0, ξ touches nothing: it is summed out for π_ξ, which would otherwise hardly move, and then drawn.
        position = position | self.differ.draw_rate(keys[2], cell == 2, cell > 0)
        idle = random.uniform(keys[3], cell.shape, self.dtype) < self.differ.probs(position)
        return cell, position | self.edge.named(cell > 0) | self.differ.named(jnp.where(cell > 0, cell == 2, idle))

    def _draw_omega(self, key: Array, omega: Array, cell: Array, scatters: Array, sizes: Array) -> Array:
        prior = self.prior
        rates = (pack(rate[cell] * prior.units) for rate in prior.cells[:2])
        sparsity, similarity = (rate.astype(self.dtype) for rate in rates)
        diagonal_rate, pairs = prior.spread**2 * prior.lambda0 / 2, ~jnp.eye(len(cell), dtype=bool)

        def draw_group(omega: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
            (scale_key, column_key), group, scatter, size = inputs
            moments = draw_conditional_prior(scale_key, pack(omega), group, sparsity, similarity, prior.penalty)
            entries = EntryPrior(unpack(moments[0]), unpack(moments[1]), diagonal_rate)
            new, _ = update_precision(column_key, omega[group], pairs, scatter, size, entries, self.update)
            return omega.at[group].set(new), None

        return lax.scan(
            draw_group, omega, (random.split(key, (len(omega), 2)), jnp.arange(len(omega)), scatters, sizes)
        )[0]


def read(sites: Sites, tuning: Tuning) -> JointSweep | None:
    """The sweep of a model with a latent :class:`JointPrecisionPrior`; None for any other model."""
    omega = next((name for name in sites.find(JointPrecisionPrior) if name in sites.latent), None)
    if omega is None:
        return None
    if tuning.node_blocks:
        raise ValueError(f"The site '{omega}' holds several groups, which have no node-block moves. Omit node_blocks.")
    prior = sites.claim(omega, JointPrecisionPrior)
    groups, size, _ = prior.event_shape
    rows, means, counts = [Rows.empty(size)] * groups, {}, [0] * groups
    for group in range(groups):
        if site := sites.rows_with(omega, group, GaussianRows):
            loc, counts[group] = sites.law(site).loc, jnp.size(sites.value(site)) // size
            rows[group], means[group] = Rows.read(sites, site, loc), Mean.read(sites, site, loc, size)
    all_means = tuple(means.get(group) or Mean.of_no_rows(sites, size) for group in range(groups))
    edge, differ = (Indicators.read(sites, omega, value, size) for value in (prior.edge, prior.differ))
    start = JointStart.of([own.seen for own in rows], counts) if sites.needs_start else None
    return JointSweep(prior, edge, differ, tuple(rows), all_means, start, omega, tuning.update)

"""The block Gibbs sampler for several groups (Li, McCormick and Clark 2019, Appendix C)."""

import copy
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax, random

from graphmodels.distributions import Edges, GaussianRows, variates
from graphmodels.distributions.joint import JointPrecisionPrior, cell_log_weights
from graphmodels.distributions.pairs import above_diagonal, mirror, pack, sum_pairs, unpack
from samplers.network import Mean, starting_precision
from samplers.prior import read_law
from samplers.reading import Sites, refuse, same_values
from samplers.rows import Position, Rows
from samplers.steps.column import Update, update_precision
from samplers.steps.entries import EntryPrior
from samplers.steps.hyper import BetaLaw, NormalLaw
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
        name = None if value is None else sites.source(site, value)
        if name is None:
            return cls(Edges(1.0 if value is None else value * 1.0, size), None, None, None)
        law = sites.claim(name, Edges)
        rate = sites.source(name, law.probability)
        if rate is not None and jnp.ndim(sites.value(rate)):
            refuse(rate, "it needs one value for all pairs")
        return cls(law, None if rate is None else read_law(sites, rate, BetaLaw), name, rate)

    def probs(self, position: Position) -> Array:
        law = copy.copy(self.law)
        if self.rate_name is not None:
            law.probability = position[self.rate_name]
        return law.probs

    def named(self, value: Array) -> Position:
        return {} if self.name is None else {self.name: mirror(value & above_diagonal(len(value))).astype(jnp.int32)}

    def init(self) -> Position:
        start = self.named(self.law.probs > 0)
        if self.rate_name is not None and self.rate_prior is not None:
            start[self.rate_name] = self.rate_prior[0] / (self.rate_prior[0] + self.rate_prior[1])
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
    omega: str = field(metadata={"static": True})
    update: Update = field(metadata={"static": True})

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows[0].estimate.scatter.dtype

    def init(self, key: Array, given: Position) -> Position:
        # A false edge soon leaves the slab, but a true one is slow to leave the spike: start with all of them.
        estimates = jax.tree.map(lambda *parts: jnp.stack(parts), *(rows.estimate for rows in self.rows))
        omega = lax.map(
            lambda own: starting_precision(own[0], own[1], True), (random.split(key, len(self.rows)), estimates)
        )
        omega = jnp.where(estimates.size[:, None, None] > 0, omega, self.prior.sample(key))
        position = {self.omega: omega} | self.edge.init() | self.differ.init()
        for rows, mean in zip(self.rows, self.means):
            position |= rows.init() | mean.init(rows.estimate)
        return position | given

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
        refuse(omega, "there are no node-block moves for several groups; leave node_blocks out")
    prior = sites.claim(omega, JointPrecisionPrior)
    groups, size, _ = prior.event_shape
    rows, means = [Rows.empty(size)] * groups, [Mean(NormalLaw(jnp.zeros(size), jnp.zeros(size)), None)] * groups
    tables = [name for name in sites.find(GaussianRows) if sites.parents(name, sites.law(name).precision) == {omega}]
    for group, matrix in enumerate(sites.value(omega)):
        site = next((name for name in tables if same_values(sites.law(name).precision, matrix)), None)
        if site is not None:
            sites.serve(site, sites.law(site).precision)
            rows[group], means[group] = Rows.read(sites, site), Mean.read(sites, site, sites.law(site).loc, size)
    if not tables:
        free = [name for name in sites.find(dist.Normal) if name in sites.latent and sites.value(name).shape == (size,)]
        for group, name in zip(range(groups), free):
            means[group] = Mean(read_law(sites, name, NormalLaw), name)
    edge, differ = (Indicators.read(sites, omega, value, size) for value in (prior.edge, prior.differ))
    return JointSweep(prior, edge, differ, tuple(rows), tuple(means), omega, tuning.update)

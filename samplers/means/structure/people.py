"""Each person's level, and the network between people."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import GaussianRows
from graphmodels.distributions.base import is_concrete
from samplers.columns.dense import Network, update_columns
from samplers.conditionals.moments import Evidence, Moments
from samplers.conditionals.quadratics import RowQuadratics
from samplers.means.structure.layout import RowLayout
from samplers.means.structure.likelihood import RowLikelihood
from samplers.parts import Position, Prior, Record, Start, static
from samplers.parts.prior import read_prior
from samplers.starts.network import NetworkStart
from samplers.trace.sites import Sites


class People(Record):
    """The levels at ``site``: ``count`` Gaussian rows about zero, whose precision matrix has the ``prior``."""

    site: str = static()
    count: int = static()
    prior: Prior

    @classmethod
    def read(cls, sites: Sites, rows_site: str) -> Self:
        site = sites.latent_source(rows_site, "levels")
        law = sites.claim(site, GaussianRows)
        if is_concrete(law.loc) and jnp.any(law.loc != 0):
            sites.refuse(site, "the levels must have the mean 0")
        return cls(site, law.batch_shape[0], read_prior(sites, sites.latent_source(site, "precision")))

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        prior = self.prior.in_units(unit)
        if prior is None:
            return None
        return replace(self, prior=prior[0]), prior[1] | {self.site: unit, self.prior.omega: 1 / (unit[:, None] * unit)}

    def init(self, key: Array, levels: Array, within: Array, given: Position) -> Position:
        """Start at ``levels``, with no edge between people. ``within`` is the columns' variance within people."""
        variance = (levels**2).mean(0) + within / 100
        omega = jnp.diag(1 / variance)
        size = jnp.asarray(self.count, omega.dtype)
        moments = Moments(size, 0 * variance, size * jnp.diag(variance))
        empty = NetworkStart(jnp.eye(len(omega), dtype=omega.dtype), jnp.zeros_like(omega))
        start = Start(omega, omega, *jax.tree.map(lambda part: part[None], (moments, empty)))
        # The prior passes on all that is given, also for the sites of other parts.
        own = self.prior.init(key, start, {}).keys()
        kept = {name: value for name, value in given.items() if name in own}
        return {self.site: given.get(self.site, levels)} | self.prior.init(key, start, kept)

    def step(self, key: Array, position: Position, panel: RowLayout, likelihood: RowLikelihood) -> Position:
        """Draw the levels, and then their network."""
        level_key, scale_key, entry_key, column_key, hyper_key = random.split(key, 5)
        prior = self.prior
        between = position[prior.omega]
        weights, matrices = likelihood.of_runs()
        counts = [panel.by_person(weight, self.count) for weight in weights]
        slope = panel.by_person(likelihood.pull, self.count) - position[self.site] @ between
        law = RowQuadratics(slope, jnp.stack([*counts, jnp.ones_like(counts[0])]), jnp.stack([*matrices, between]))
        levels = position[self.site] + law.gibbs_change(level_key)

        position = prior.draw_scales(scale_key, position | {self.site: levels})
        evidence = Evidence(levels.T @ levels, jnp.asarray(self.count, levels.dtype))
        entries = prior.conditional(entry_key, position, 0)
        network = update_columns(column_key, Network(between, prior.in_slab(position)), evidence, entries)
        return prior.draw_hyperparameters(hyper_key, prior.with_network(position, network.omega, network.edge))

    def absorbed(self, position: Position, panel: RowLayout, likelihood: RowLikelihood, design: Array) -> Array:
        """How far the levels give way, (people, k), when the centres move by ``design`` times some coefficients.

        Levels pin the coefficients of whatever is constant within people, so the two have to move together.
        """
        between = jnp.diag(position[self.prior.omega])
        weights, matrices = likelihood.of_runs()
        strengths = (jnp.diagonal(jnp.stack(matrices), axis1=1, axis2=2) / between).mean(1)
        firmness = strengths @ jnp.stack(weights)
        total = panel.by_person(firmness * panel.ones, self.count)
        return panel.by_person(firmness[:, None] * design, self.count) / (total[:, None] + 1)

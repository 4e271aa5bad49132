"""Hidden clusters of nodes (Ambroise, Chiquet and Matias 2009). Given them, it is a Bayesian graphical lasso."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import ClusterPrecisionPrior, LaplaceSlab, variates
from graphmodels.distributions.pairs import Steps, pack, unpack
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.clusters import PairLikelihood
from samplers.conditionals.conjugate import GammaLaw, pool
from samplers.parts import Parameter, Position, Prior, Start
from samplers.parts.parameters import changed
from samplers.priors.labels import Labels
from samplers.starts.clusters import entry_sizes
from samplers.trace.sites import Sites


class ClusterPrior(Prior):
    """The rates, clusters and proportions are drawn with the Laplace scales integrated out."""

    reads = (ClusterPrecisionPrior,)

    law: ClusterPrecisionPrior
    rate: Parameter[GammaLaw]
    labels: Labels

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        law = sites.claim(site, ClusterPrecisionPrior)
        return cls(
            site, law.event_shape, law, Parameter.read(sites, site, law.rate, GammaLaw), Labels.read(sites, site)
        )

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        return replace(self, law=changed(self.law, spread=self.law.spread / unit)), {}

    def init(self, key: Array, start: Start, given: Position) -> Position:
        """The rates must suit the clusters from the first sweep on, or that sweep would scatter them."""
        moments, estimate = jax.tree.map(lambda groups: groups[0], (start.moments, start.estimate))
        found, position = self.labels.init(key, moments, given)
        position |= {self.omega: start.omega, self._variance: jnp.ones_like(pack(start.omega))}
        if self.rate.law is not None:
            law = self._rate_given(self.rate.law, found, self._weights(entry_sizes(estimate, moments)))
            position |= self.rate.named(law.concentration / law.rate)
        return position | given

    def draw_scales(self, key: Array, position: Position) -> Position:
        distance = jnp.abs(position[self.omega]) * self._inverse_width(position)
        return position | {self._variance: LaplaceSlab().draw_variance(key, pack(distance))}

    def conditional(self, key: Array, position: Position, group: Array | int) -> EntryPrior:
        precision = self._inverse_width(position) ** 2 / unpack(position[self._variance])
        diagonal_rate = jnp.asarray(self.law.diagonal_rate * self.law.spread**2)
        return EntryPrior(precision, jnp.zeros((), precision.dtype), diagonal_rate)

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        rate_key, cluster_key = random.split(key)
        weights = self._weights(position[self.omega])
        if self.rate.law is not None:
            law = self._rate_given(self.rate.law, position, weights)
            position = position | self.rate.named(variates.gamma(rate_key, law.concentration) / law.rate)
        rate = self.rate.value(position)
        statistics = jnp.stack([jnp.ones_like(weights), weights])
        return self.labels.step(cluster_key, position, PairLikelihood(statistics, jnp.stack([jnp.log(rate), -rate])))

    @property
    def _variance(self) -> str:
        """Where the position holds the Laplace scales, packed."""
        return f"_{self.omega}_slab_variance"

    def _inverse_width(self, position: Position) -> Array:
        """One over each entry's prior standard deviation, which is √2 over its rate."""
        rates = self.rate.value(position)[self.labels.of_pairs(position)]
        return rates * jnp.outer(self.law.spread, self.law.spread) / 2**0.5

    def _weights(self, omega: Array) -> Array:
        """|Ω| off the diagonal, in the units of the rates."""
        weights = jnp.abs(omega) * jnp.outer(self.law.spread, self.law.spread)
        return jnp.where(jnp.eye(len(omega), dtype=bool), 0, weights)

    def _rate_given(self, prior: GammaLaw, position: Position, weights: Array) -> GammaLaw:
        blocks = Steps(prior.rate, self.labels.of_pairs(position))
        return GammaLaw(prior.concentration + pool(blocks, jnp.ones_like(weights)), prior.rate + pool(blocks, weights))

"""Hidden clusters of nodes (Ambroise, Chiquet and Matias 2009). Given them, it is a Bayesian graphical lasso."""

from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions import ClusterPrecisionPrior, LaplaceSlab, Memberships, variates
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.pairs import above_diagonal, pack, unpack
from samplers.parameters import Parameter, changed
from samplers.parts import Position, static
from samplers.priors.base import Prior, Start
from samplers.reading import Sites
from samplers.starts.clusters import entry_sizes, link_strengths, perturbed, spectral_clusters
from samplers.steps.entries import EntryPrior
from samplers.steps.hyper import DirichletLaw, GammaLaw


class ClusterPrior(Prior):
    """The rates, clusters and proportions are drawn with the Laplace scales integrated out."""

    reads = (ClusterPrecisionPrior,)

    law: ClusterPrecisionPrior
    rate: Parameter[GammaLaw]
    # These three are None if the clusters are fixed.
    memberships: Memberships | None = None
    proportions: Parameter[DirichletLaw] | None = None
    cluster: str | None = static(default=None)

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        law = sites.claim(site, ClusterPrecisionPrior)
        if is_concrete(law.blocks) and not np.array_equal(law.blocks, np.transpose(law.blocks)):
            raise ValueError(f"The blocks of the site '{site}' must be a symmetric matrix, one rate for two clusters.")
        rate = Parameter.read(sites, site, law.rate, GammaLaw)
        cluster = sites.source(site, law.cluster)
        if cluster is None:
            return cls(site, law.event_shape, law, rate)
        memberships = sites.claim(cluster, Memberships)
        if jnp.shape(memberships.proportions) != (len(law.blocks),):
            raise ValueError(f"The site '{cluster}' needs a proportion for each of the {len(law.blocks)} clusters.")
        proportions = Parameter.read(sites, cluster, memberships.proportions, DirichletLaw)
        return cls(site, law.event_shape, law, rate, memberships, proportions, cluster)

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        return replace(self, law=changed(self.law, spread=self.law.spread / unit)), {}

    def init(self, key: Array, start: Start, given: Position) -> Position:
        """The rates must suit the clusters from the first sweep on, or that sweep would scatter them."""
        search_key, spread_key = random.split(key)
        moments, estimate = jax.tree.map(lambda groups: groups[0], (start.moments, start.estimate))
        position = {self.omega: start.omega, self._variance: jnp.ones_like(pack(start.omega))}
        cluster = self.law.cluster
        if self.cluster and self.memberships is not None and self.proportions is not None:
            found = spectral_clusters(search_key, link_strengths(moments), self.memberships)
            cluster = given.get(self.cluster, found)
            sizes = 1 + jax.nn.one_hot(cluster, len(self.law.blocks), dtype=start.omega.dtype).sum(0)
            position[self.cluster] = perturbed(spread_key, cluster, self.memberships)
            position |= self.proportions.named(sizes / sizes.sum())
        if self.rate.law is not None:
            law = self._rate_given(self.rate.law, cluster, self._weights(entry_sizes(estimate, moments)))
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
        rate_key, cluster_key, share_key = random.split(key, 3)
        weights = self._weights(position[self.omega])
        if self.rate.law is not None:
            law = self._rate_given(self.rate.law, self._clusters(position), weights)
            position = position | self.rate.named(variates.gamma(rate_key, law.concentration) / law.rate)
        if self.cluster is None or self.memberships is None or self.proportions is None:
            return position

        known = self.memberships.known[:, None]
        labels = jnp.arange(len(self.law.blocks))
        pinned = jnp.where(known == labels, 0, -jnp.inf)
        log_prior = jnp.where(known < 0, jnp.log(self.proportions.value(position)), pinned)
        rates = self.rate.value(position)[self.law.blocks]
        cluster = draw_clusters(cluster_key, position[self.cluster], weights, rates, log_prior)
        position = position | {self.cluster: cluster}
        if self.proportions.law is not None:
            sizes = jnp.sum((cluster[:, None] == labels) & (known < 0), axis=0)
            shares = variates.gamma(share_key, self.proportions.law.concentration + sizes)
            position |= self.proportions.named(shares / shares.sum())
        return position

    @property
    def _variance(self) -> str:
        """Where the position holds the Laplace scales, packed."""
        return f"_{self.omega}_slab_variance"

    def _clusters(self, position: Position) -> Array:
        return self.law.cluster if self.cluster is None else position[self.cluster]

    def _inverse_width(self, position: Position) -> Array:
        """One over each entry's prior standard deviation, which is √2 over its rate."""
        cluster = self._clusters(position)
        rates = self.rate.value(position)[self.law.blocks[cluster[:, None], cluster]]
        return rates * jnp.outer(self.law.spread, self.law.spread) / 2**0.5

    def _weights(self, omega: Array) -> Array:
        """|Ω| off the diagonal, in the units of the rates."""
        weights = jnp.abs(omega) * jnp.outer(self.law.spread, self.law.spread)
        return jnp.where(jnp.eye(len(omega), dtype=bool), 0, weights)

    def _rate_given(self, prior: GammaLaw, cluster: Array, weights: Array) -> GammaLaw:
        blocks = self.law.blocks[cluster[:, None], cluster]
        upper = above_diagonal(len(cluster))
        pairs = jnp.zeros_like(prior.rate).at[blocks].add(upper * 1.0)
        mass = jnp.zeros_like(prior.rate).at[blocks].add(upper * weights)
        return GammaLaw(prior.concentration + pairs, prior.rate + mass)


def draw_clusters(key: Array, cluster: Array, weights: Array, rates: Array, log_prior: Array) -> Array:
    """Each node's cluster in turn, given |Ω| off the diagonal, the (Q, Q) Laplace rates and (p, Q) log priors."""
    member = jax.nn.one_hot(cluster, len(rates), dtype=weights.dtype)
    noisy_prior = log_prior + random.gumbel(key, member.shape, member.dtype)

    def visit(member: Array, node: Array) -> tuple[Array, Array]:
        others = member.sum(0) - member[node]
        log_likelihood = jnp.log(rates) @ others - rates @ (weights[node] @ member)
        new = jnp.argmax(noisy_prior[node] + log_likelihood)
        return member.at[node].set(jax.nn.one_hot(new, len(rates), dtype=member.dtype)), new

    return lax.scan(visit, member, jnp.arange(len(cluster)))[1].astype(jnp.int32)

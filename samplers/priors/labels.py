"""Each node's hidden cluster, for the priors whose pairs depend on the clusters of their two nodes."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions import Memberships, variates
from graphmodels.distributions.base import is_concrete
from samplers.conditionals.clusters import PairLikelihood, draw_bonded, draw_singly
from samplers.conditionals.conjugate import DirichletLaw
from samplers.conditionals.moments import Moments
from samplers.parts import Parameter, Position, Record, static
from samplers.starts.clusters import link_strengths, perturbed, spectral_clusters
from samplers.trace.sites import Sites


class Labels(Record):
    """The clusters at ``site``, or the ``fixed`` ones. ``blocks`` (Q, Q) numbers the parameter of each two clusters."""

    blocks: Array
    fixed: Array
    # These three are None if the clusters are fixed.
    memberships: Memberships | None = None
    proportions: Parameter[DirichletLaw] | None = None
    site: str | None = static(default=None)

    @classmethod
    def read(cls, sites: Sites, owner: str) -> Self:
        """The parameters ``blocks`` and ``cluster`` of the site ``owner``."""
        law = sites.law(owner)
        if is_concrete(law.blocks) and not np.array_equal(law.blocks, np.transpose(law.blocks)):
            raise ValueError(f"The blocks of the site '{owner}' must be a symmetric matrix, one rate for two clusters.")
        site = sites.source(owner, law.cluster)
        if site is None:
            return cls(law.blocks, law.cluster)
        memberships = sites.claim(site, Memberships)
        if jnp.shape(memberships.proportions) != (len(law.blocks),):
            raise ValueError(f"The site '{site}' needs a proportion for each of the {len(law.blocks)} clusters.")
        proportions = Parameter.read(sites, site, memberships.proportions, DirichletLaw)
        return cls(law.blocks, law.cluster, memberships, proportions, site)

    def of_pairs(self, position: Position) -> Array:
        """Each pair's block, (p, p)."""
        cluster = self.fixed if self.site is None else position[self.site]
        return self.blocks[cluster[:, None], cluster]

    def init(self, key: Array, moments: Moments, given: Position) -> tuple[Position, Position]:
        """The clusters that the data suggest, and one chain's start near them."""
        if self.site is None or self.memberships is None or self.proportions is None:
            return {}, {}
        search_key, spread_key = random.split(key)
        count = len(self.memberships.proportions)
        found = spectral_clusters(search_key, link_strengths(moments), self.memberships.known, count)
        cluster = given.get(self.site, found)
        sizes = 1 + jax.nn.one_hot(cluster, len(self.blocks), dtype=moments.scatter.dtype).sum(0)
        start = {self.site: perturbed(spread_key, cluster, self.memberships)}
        return {self.site: cluster}, start | self.proportions.named(sizes / sizes.sum())

    def log_prior(self, position: Position) -> Array:
        """Of each node and cluster, (p, Q)."""
        assert self.memberships is not None and self.proportions is not None
        known = self.memberships.known[:, None]
        pinned = jnp.where(known == jnp.arange(len(self.blocks)), 0, -jnp.inf)
        return jnp.where(known < 0, jnp.log(self.proportions.value(position)), pinned)

    def step(self, key: Array, position: Position, pairs: PairLikelihood, bonded: bool = False) -> Position:
        """Draw the clusters and their proportions. The coefficients of ``pairs`` are (K, blocks).

        If ``bonded``, the first statistic marks the edges, and linked nodes also move together.
        """
        if self.site is None or self.memberships is None or self.proportions is None:
            return position
        cluster_key, share_key = random.split(key)
        known = self.memberships.known[:, None]
        labels = jnp.arange(len(self.blocks))
        pairs = pairs._replace(coefficients=pairs.coefficients[:, self.blocks])
        cluster = (draw_bonded if bonded else draw_singly)(
            cluster_key, position[self.site], pairs, self.log_prior(position)
        )
        position = position | {self.site: cluster}
        if self.proportions.law is None:
            return position
        sizes = jnp.sum((cluster[:, None] == labels) & (known < 0), axis=0)
        shares = variates.gamma(share_key, self.proportions.law.concentration + sizes)
        return position | self.proportions.named(shares / shares.sum())

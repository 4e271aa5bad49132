"""The Gibbs sampler of the latent-cluster model. Given the clusters it is a Bayesian graphical lasso."""

import copy
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax, random

from graphmodels.distributions import LaplaceSlab, PrecisionPrior, variates
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.clusters import ClusterPrecisionPrior, Memberships
from graphmodels.distributions.pairs import above_diagonal
from samplers.network import NetworkSweep
from samplers.prior import PriorSteps, read_law
from samplers.reading import Sites
from samplers.rows import Position
from samplers.starts.clusters import entry_sizes, link_strengths, perturbed, spectral_clusters
from samplers.steps.hyper import GammaLaw
from samplers.tuning import Tuning


def draw_clusters(key: Array, cluster: Array, weights: Array, rates: Array, log_prior: Array) -> Array:
    """Each node's cluster in turn, given |Ω| off the diagonal, the (Q, Q) Laplace rates and (p, Q) log priors."""

    def visit(member: Array, node: tuple[Array, ...]) -> tuple[Array, Array]:
        index, row, noisy_prior, old = node
        new = jnp.argmax(noisy_prior + jnp.log(rates) @ (member.sum(0) - old) - rates @ (row @ member))
        return member.at[index].set(jax.nn.one_hot(new, len(rates), dtype=member.dtype)), new

    member = jax.nn.one_hot(cluster, len(rates), dtype=weights.dtype)
    noisy_prior = log_prior + random.gumbel(key, member.shape, member.dtype)
    return lax.scan(visit, member, (jnp.arange(len(cluster)), weights, noisy_prior, member))[1].astype(jnp.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClusterSweep:
    """A network sweep at each pair's rate; then, with its scales integrated out, the rates, clusters and proportions.

    ``names`` pairs each role that is drawn ("rate", "cluster" and "proportions") with its site.
    """

    network: NetworkSweep
    prior: ClusterPrecisionPrior
    memberships: Memberships | None
    rate_prior: GammaLaw | None
    concentration: Array | None
    names: tuple[tuple[str, str], ...] = field(metadata={"static": True})

    @property
    def dtype(self) -> jnp.dtype:
        return self.network.dtype

    @property
    def omega(self) -> str:
        return self.network.omega

    def standardized(self) -> tuple["ClusterSweep", Position]:
        prior = copy.copy(self.prior)
        prior.spread = prior.spread / self.network.rows.unit
        network, units = self.network.standardized()
        return replace(self, network=network, prior=prior), units

    def _named(self, roles: dict[str, Array]) -> Position:
        return {name: roles[role] for role, name in self.names}

    def _roles(self, position: Position) -> dict[str, Array]:
        fixed = {"rate": self.prior.rate, "cluster": self.prior.cluster}
        if self.memberships is not None:
            fixed["proportions"] = self.memberships.proportions
        return fixed | {role: position[name] for role, name in self.names}

    def init(self, key: Array, given: Position) -> Position:
        """The rates must suit the clusters from the first sweep on, or that sweep would scatter them."""
        network_key, search_key, spread_key = random.split(key, 3)
        seen, cluster, roles = self.network.rows.seen, self.prior.cluster, {}
        if self.memberships is not None:
            found = spectral_clusters(search_key, link_strengths(seen), self.memberships)
            cluster = given.get(dict(self.names)["cluster"], found)
            sizes = 1 + jax.nn.one_hot(cluster, len(self.prior.blocks), dtype=self.dtype).sum(0)
            roles = {"cluster": perturbed(spread_key, cluster, self.memberships), "proportions": sizes / sizes.sum()}
        if self.rate_prior is not None:
            assert self.network.start is not None
            law = self._rate_law(cluster, self._weights(entry_sizes(self.network.start, seen)))
            roles["rate"] = law.concentration / law.rate
        return self._named(roles) | self.network.init(network_key, given)

    def refresh(self, key: Array, position: Position) -> Position:
        return self.network.refresh(key, position)

    def _weights(self, omega: Array) -> Array:
        """|Ω| off the diagonal, in the units of the rates."""
        weights = jnp.abs(omega) * jnp.outer(self.prior.spread, self.prior.spread)
        return jnp.where(jnp.eye(len(omega), dtype=bool), 0, weights)

    def _rate_law(self, cluster: Array, weights: Array) -> GammaLaw:
        """The rates' conditional."""
        assert self.rate_prior is not None
        blocks, upper = self.prior.blocks[cluster[:, None], cluster], above_diagonal(len(cluster))
        pairs, mass = (jnp.zeros_like(self.prior.rate).at[blocks].add(upper * value) for value in (1.0, weights))
        return GammaLaw(self.rate_prior.concentration + pairs, self.rate_prior.rate + mass)

    def step(self, key: Array, position: Position) -> Position:
        keys, prior, roles = random.split(key, 4), self.prior, self._roles(position)
        blocks = prior.blocks[roles["cluster"][:, None], roles["cluster"]]
        # LaplaceSlab has variance 1, so its rate is √2 g.
        template = copy.copy(self.network.prior.template)
        template.slab_precision = roles["rate"][blocks] ** 2 / 2
        network = replace(self.network, prior=replace(self.network.prior, template=template))
        position = network.step(keys[0], position)

        weights = self._weights(position[self.omega])
        if self.rate_prior is not None:
            law = self._rate_law(roles["cluster"], weights)
            roles["rate"] = variates.gamma(keys[1], law.concentration) / law.rate
        if self.memberships is not None:
            known, labels = self.memberships.known[:, None], jnp.arange(len(prior.blocks))
            log_prior = jnp.where(known < 0, jnp.log(roles["proportions"]), jnp.where(known == labels, 0, -jnp.inf))
            roles["cluster"] = draw_clusters(keys[2], roles["cluster"], weights, roles["rate"][prior.blocks], log_prior)
            if self.concentration is not None:
                sizes = jnp.sum((roles["cluster"][:, None] == labels) & (known < 0), axis=0)
                shares = variates.gamma(keys[3], self.concentration + sizes)
                roles["proportions"] = shares / shares.sum()
        return position | self._named(roles)


def read(sites: Sites, tuning: Tuning) -> ClusterSweep | None:
    """The sweep of a model with a latent :class:`ClusterPrecisionPrior`; None for any other model."""
    omega = next((name for name in sites.find(ClusterPrecisionPrior) if name in sites.latent), None)
    if omega is None:
        return None
    prior = sites.claim(omega, ClusterPrecisionPrior)
    if is_concrete(prior.blocks) and not np.array_equal(prior.blocks, np.transpose(prior.blocks)):
        raise ValueError(f"The blocks of the site '{omega}' must be a symmetric matrix, one rate for two clusters.")
    names, memberships, rate_prior, concentration = {}, None, None, None
    if rate := sites.source(omega, prior.rate):
        names["rate"], rate_prior = rate, read_law(sites, rate, GammaLaw)
    if cluster := sites.source(omega, prior.cluster):
        names["cluster"], memberships = cluster, sites.claim(cluster, Memberships)
        if jnp.shape(memberships.proportions) != (len(prior.blocks),):
            raise ValueError(f"The site '{cluster}' needs a proportion for each of the {len(prior.blocks)} clusters.")
        if shares := sites.source(cluster, memberships.proportions):
            names["proportions"], concentration = shares, sites.claim(shares, dist.Dirichlet).concentration
    variance = prior.spread**2
    pair_rates = jnp.ones(prior.event_shape, variance.dtype)
    lasso = PrecisionPrior(LaplaceSlab(), variance, pair_rates, diagonal_rate=prior.diagonal_rate * variance)
    network = NetworkSweep.around(sites, PriorSteps(lasso, None, {}, (("omega", omega),)), tuning)
    return ClusterSweep(network, prior, memberships, rate_prior, concentration, tuple(names.items()))

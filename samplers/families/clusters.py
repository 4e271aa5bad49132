"""The Gibbs sampler of the latent-cluster model. Given the clusters it is a Bayesian graphical lasso."""

import copy
from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, lax, random

from graphmodels.distributions import LaplaceSlab, PrecisionPrior, variates
from graphmodels.distributions.clusters import ClusterPrecisionPrior, Memberships
from graphmodels.distributions.pairs import above_diagonal
from samplers.network import NetworkSweep
from samplers.prior import PriorSteps, read_law
from samplers.reading import Sites
from samplers.rows import Position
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

    ``prior.cluster`` is where the chains start. ``names`` pairs each role that is drawn ("rate", "cluster" and
    "proportions") with its site.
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

    def _named(self, roles: dict[str, Array]) -> Position:
        return {name: roles[role] for role, name in self.names}

    def _roles(self, position: Position) -> dict[str, Array]:
        fixed = {"rate": self.prior.rate, "cluster": self.prior.cluster}
        if self.memberships is not None:
            fixed["proportions"] = self.memberships.proportions
        return fixed | {role: position[name] for role, name in self.names}

    def init(self, key: Array, given: Position) -> Position:
        count = len(self.prior.blocks)
        roles = {"rate": jnp.ones_like(self.prior.rate), "proportions": jnp.full(count, 1 / count, self.dtype)}
        return self.network.init(key, self._named(roles | {"cluster": self.prior.cluster}) | given)

    def step(self, key: Array, position: Position) -> Position:
        keys, prior, roles = random.split(key, 4), self.prior, self._roles(position)
        blocks = prior.blocks[roles["cluster"][:, None], roles["cluster"]]
        # LaplaceSlab has variance 1, so its rate is √2 g.
        template = copy.copy(self.network.prior.template)
        template.slab_precision = roles["rate"][blocks] ** 2 / 2
        network = replace(self.network, prior=replace(self.network.prior, template=template))
        position = network.step(keys[0], position)

        omega, upper = position[network.prior.omega], above_diagonal(len(blocks))
        weights = jnp.abs(omega) * jnp.outer(prior.spread, prior.spread) * (upper | upper.T)
        if self.rate_prior is not None:
            pairs, mass = (jnp.zeros_like(prior.rate).at[blocks].add(upper * value) for value in (1.0, weights))
            roles["rate"] = variates.gamma(keys[1], self.rate_prior.concentration + pairs) / (
                self.rate_prior.rate + mass
            )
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
    names, memberships, rate_prior, concentration = {}, None, None, None
    if rate := sites.source(omega, prior.rate):
        names["rate"], rate_prior = rate, read_law(sites, rate, GammaLaw)
    if cluster := sites.source(omega, prior.cluster):
        names["cluster"], memberships = cluster, sites.claim(cluster, Memberships)
        if shares := sites.source(cluster, memberships.proportions):
            names["proportions"], concentration = shares, sites.claim(shares, dist.Dirichlet).concentration
    variance = prior.spread**2
    pair_rates = jnp.ones(prior.event_shape, variance.dtype)
    lasso = PrecisionPrior(LaplaceSlab(), variance, pair_rates, diagonal_rate=prior.diagonal_rate * variance)
    network = NetworkSweep.around(sites, PriorSteps(lasso, None, {}, (("omega", omega),)), tuning)
    return ClusterSweep(network, prior, memberships, rate_prior, concentration, tuple(names.items()))

"""The spike-and-slab lasso prior (Ročková and George, 2018)."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logit
from jax.typing import ArrayLike

from graphmodels.distributions import SpikeSlabLasso
from graphmodels.distributions.base import log_diagonal
from graphmodels.distributions.pairs import above_diagonal, sum_pairs
from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Rates
from inference.modes.priors.base import Beliefs, Hyperprior, ModePrior, log_change, with_diagonal
from inference.modes.rows import ExpectedEvidence


class Mixture(NamedTuple):
    """A Laplace ``slab`` and a narrower Laplace ``spike``, as rates, and the Beta prior of the slab's share."""

    spike: Array | float
    slab: Array | float
    share: Hyperprior

    def log_odds(self, value: Array | float, share: Array) -> Array:
        """The log odds that ``value`` came from the slab."""
        return logit(share) + jnp.log(self.slab / self.spike) + (self.spike - self.slab) * jnp.abs(value)

    def probability(self, value: Array | float, share: Array) -> Array:
        """p*, the probability of the slab."""
        return jax.nn.sigmoid(self.log_odds(value, share))

    def rate(self, value: Array | float, share: Array) -> Array:
        """λ*, the expected Laplace rate."""
        return self.slab + (self.spike - self.slab) * jax.nn.sigmoid(-self.log_odds(value, share))

    def log_prob(self, value: Array | float, share: Array) -> Array:
        """The log density of each entry, with its indicator summed out."""
        return SpikeSlabLasso(share, self.spike, self.slab).log_prob(value)

    def first_share(self) -> Array:
        return self.share.choose(self.share.a / (self.share.a + self.share.b))

    def next_share(self, value: Array, share: Array, counted: Array) -> Array:
        """One EM step for the slab's share of the ``counted`` entries.

        With a = 1 a share of zero would be absorbing, and leave a plain lasso at the spike's rate. So the share stays
        within its posterior means given no slab entry and given all; the step is the maximum on that interval.
        """
        a, b, _ = self.share
        total = a + b + counted.sum()
        included = jnp.where(counted, self.probability(value, share), 0).sum()
        mode = (a - 1 + included) / jnp.maximum(total - 2, 1e-6)
        return self.share.choose(jnp.clip(mode, a / total, 1 - b / total))


@register_record
@dataclass(frozen=True)
class SpikeSlab(ModePrior):
    """:class:`graphmodels.distributions.LassoPrecisionPrior`."""

    mixture: Mixture
    diagonal_rate: ArrayLike
    spread: Array  # (p,)
    known: ArrayLike  # (p, p) prior edge probabilities; NaN leaves a pair to the share
    ladders: ClassVar[tuple[str, ...]] = ("spike",)

    def at(self, name: str, value: ArrayLike) -> Self:
        return replace(self, mixture=self.mixture._replace(spike=value))  # type: ignore[arg-type]

    @property
    def units(self) -> Array:
        return jnp.outer(self.spread, self.spread)

    def shares(self, beliefs: Beliefs) -> Array:
        """Each pair's prior probability of the slab."""
        return jnp.where(jnp.isnan(self.known), beliefs["edge_probability"], self.known)

    def probability(self, beliefs: Beliefs, precision: Array) -> Array:
        """Each pair's posterior probability of the slab."""
        return self.mixture.probability(precision * self.units, self.shares(beliefs))

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        return {"edge_probability": self.mixture.first_share()}

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        pairs = jnp.where(self.known == 0, jnp.inf, self.mixture.rate(precision * self.units, self.shares(beliefs)))
        return Rates(with_diagonal(pairs, self.diagonal_rate) * self.units)

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        counted = above_diagonal(len(precision)) & jnp.isnan(self.known)
        share = self.mixture.next_share(precision * self.units, beliefs["edge_probability"], counted)
        return beliefs | {"edge_probability": share}, log_change(beliefs["edge_probability"], share)

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        pairs = self.mixture.log_prob(precision * self.units, self.shares(beliefs)) + jnp.log(self.units)
        nodes = log_diagonal(precision, self.diagonal_rate * self.spread**2)
        share = self.mixture.share.log_beta(beliefs["edge_probability"])
        return sum_pairs(jnp.where(self.known == 0, 0, pairs)) + nodes + share

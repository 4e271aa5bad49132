"""The spike-and-slab lasso prior (Ročková and George, 2018): its density, E-step and inclusion rate."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import logit, xlog1py, xlogy

from inference.errors import InputError


class Mixture(NamedTuple):
    """A Laplace ``slab`` and a narrower Laplace ``spike``, as rates. The slab's share has a Beta(a, b) prior."""

    spike: Any
    slab: Any
    a: Any = 1.0
    b: Any = 1.0

    def log_odds(self, value: Array | float, share: Array) -> Array:
        """The log odds that ``value`` came from the slab."""
        return logit(share) + jnp.log(self.slab / self.spike) + (self.spike - self.slab) * jnp.abs(value)

    def probability(self, value: Array | float, share: Array) -> Array:
        """p*, the probability of the slab."""
        return jax.nn.sigmoid(self.log_odds(value, share))

    def penalty(self, value: Array | float, share: Array) -> Array:
        """λ*, the expected Laplace rate: the lasso weight that the E-step hands to the M-step."""
        return self.slab + (self.spike - self.slab) * jax.nn.sigmoid(-self.log_odds(value, share))

    def log_prob(self, value: Array | float, share: Array) -> Array:
        """The log density of each entry, with its indicator summed out."""
        size = jnp.abs(value)
        slab = jnp.log(share * self.slab / 2) - self.slab * size
        return jnp.logaddexp(slab, jnp.log((1 - share) * self.spike / 2) - self.spike * size)

    def log_prior(self, value: Array, share: Array, counted: Array) -> Array:
        """The log density of the ``counted`` entries and of the share, without the Beta's constant."""
        entries = jnp.where(counted, self.log_prob(value, share), 0).sum()
        return entries + xlogy(self.a - 1.0, share) + xlog1py(self.b - 1.0, -share)

    def next_share(self, value: Array, share: Array, counted: Array) -> Array:
        """One EM step for the slab's share of the ``counted`` entries.

        With a = 1 a share of zero would be absorbing, and leave a plain lasso at the spike's rate. So the share stays
        within its posterior means given no slab entry and given all; the step is the maximum on that interval.
        """
        total = self.a + self.b + counted.sum()
        included = jnp.where(counted, self.probability(value, share), 0).sum()
        mode = (self.a - 1 + included) / jnp.maximum(total - 2, 1e-6)
        return jnp.clip(mode, self.a / total, 1 - self.b / total)


def check_ladder(name: str, spikes: np.ndarray, slab: float) -> None:
    """Refuse spike rates that do not rise from the slab's."""
    if spikes[0] < slab or (np.diff(spikes) < 0).any():
        rates = ", ".join(f"{spike:.4g}" for spike in spikes)
        raise InputError(f"The setting {name} must rise, from no less than the slab's rate {slab:.4g}, but is {rates}.")

"""What every prior looks like to a column update."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class EntryPrior(NamedTuple):
    """The prior of Ω given its latent scales: each off-diagonal entry is Gaussian, each diagonal one exponential.

    With ``log_odds`` None every entry is in the slab. Otherwise an entry is in the slab with those prior log odds,
    and in the spike if not. A ``spike_precision`` of None is a point mass.

    Attributes:
        precision: (p, p), of the slab.
        mean: (p, p) or (), of the slab.
        diagonal_rate: (p,), the rate of each diagonal entry.
        log_odds: (p, p) or None.
        spike_precision: (p, p) or None.
    """

    precision: Array
    mean: Array
    diagonal_rate: Array
    log_odds: Array | None = None
    spike_precision: Array | None = None

    @property
    def has_point_mass(self) -> bool:
        return self.log_odds is not None and self.spike_precision is None

    def to_power(self, power: Array) -> "EntryPrior":
        """The prior whose densities of the entries, given their indicators, are raised to ``power``."""

        def log_mass(precision: Array) -> Array:
            return ((power - 1) * jnp.log(precision / (2 * jnp.pi)) - jnp.log(power)) / 2

        scaled = self._replace(precision=power * self.precision, diagonal_rate=power * self.diagonal_rate)
        if self.log_odds is None:
            return scaled
        log_odds = self.log_odds + log_mass(self.precision)
        if self.spike_precision is None:
            return scaled._replace(log_odds=log_odds)
        log_odds -= log_mass(self.spike_precision)
        return scaled._replace(log_odds=log_odds, spike_precision=power * self.spike_precision)

    def given(self, edge: Array) -> tuple[Array, Array]:
        """Each entry's precision, and precision times mean. Entries at a point mass get the slab's."""
        if self.spike_precision is None:
            return self.precision, self.precision * self.mean
        return jnp.where(edge, self.precision, self.spike_precision), jnp.where(edge, self.precision * self.mean, 0)

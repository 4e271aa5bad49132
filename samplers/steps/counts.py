"""The conditional of a log rate given its count: exp(Z·x - E·eˣ)·N(x; ν, 1/ω) (supplement C.3)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates

# Algorithm 2 accepts about √(ω/(ω + K)) of its proposals, where K is the Poisson mean at the mode.
ALGORITHM_2_LIMIT = 0.5


class CountCells(NamedTuple):
    """Counts and their exposures. An unobserved cell has both 0."""

    counts: Array
    exposure: Array

    @property
    def uniforms(self) -> int:
        return 2

    def guess(self, centre: Array) -> Array:
        return jnp.log((self.counts + 0.5) / (self.exposure + 0.5 * jnp.exp(-centre)))

    def log_likelihood(self, log_rate: Array) -> Array:
        """Each cell's, up to a constant."""
        return self.counts * log_rate - self.exposure * jnp.exp(log_rate)

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """One proposal from an envelope of the conditional, with a Metropolis test in place of rejection.

        A rejection loop over many cells waits for its slowest one. The test accepts at least as often as rejection
        would, and costs the same for every cell.
        """
        anchor = self._mode(centre, precision)
        rate = self.exposure * jnp.exp(anchor)
        slope = self.counts - rate - precision * (anchor - centre)

        def tangent(u: Array) -> tuple[Array, Array]:
            growth = jnp.exp(u) - 1
            return slope * u - rate * (growth - u) - precision * u**2 / 2, slope - rate * growth - precision * u

        # For large K the envelope follows the curvature at the mode, touching about where the density falls by e.
        width = lax.rsqrt((rate + precision) / 2)
        below = -jnp.minimum(width * (1 + width / 4), lax.rsqrt(precision / 2))
        envelope = variates.Envelope.from_tangents(tangent, below, width / jnp.sqrt(1 + width / 3))
        gaussian = rate <= ALGORITHM_2_LIMIT * precision
        proposal = slope / precision + variates.to_normal(uniform[0]) * lax.rsqrt(precision)
        proposal = jnp.where(gaussian, proposal, envelope.draw(uniform[0])[0])

        def log_weight(u: Array) -> Array:
            height = jnp.minimum(envelope.left_rate * (u - envelope.left), envelope.right_rate * (envelope.right - u))
            rest = slope * u - precision * u**2 / 2 - jnp.minimum(height, 0)
            return jnp.where(gaussian, 0, rest) - rate * (jnp.exp(u) - 1 - u)

        stay = uniform[1] > jnp.exp(log_weight(proposal) - log_weight(current - anchor))
        return jnp.where(stay, current, anchor + proposal)

    def _mode(self, centre: Array, precision: Array) -> Array:
        """ν + Z/ω - W, where W·e^W = (E/ω)·exp(ν + Z/ω). Newton's method finds log W without overflow."""
        shifted, log_ratio = centre + self.counts / precision, jnp.log(self.exposure / precision)
        level = jnp.maximum(shifted + log_ratio, -60)
        log_w = jnp.where(level > 1, jnp.log(level), level)
        for _ in range(3):
            w = jnp.exp(log_w)
            log_w = log_w - (w + log_w - level) / (w + 1)
        return jnp.where(level > 1, log_w - log_ratio, shifted - jnp.exp(log_w))

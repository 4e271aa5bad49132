"""The term tr(UΩ⁻¹) that a mean which moves with Ω adds to the likelihood of a column.

Since Ω⁻¹ = B + aaᵀ/γ, the term is aᵀUa/γ: γ given the column is generalised inverse Gaussian.
"""

import jax.numpy as jnp
from jax import Array

from graphmodels.distributions import variates

# The envelope accepts over 60% of its proposals, so all of these fail less often than once in 10¹⁹.
PROPOSALS = 48


def generalized_inverse_gaussian(uniform: Array, power: Array, rate: Array, inverse_rate: Array) -> Array:
    """A draw from x^(power − 1)·exp(−(rate·x + inverse_rate/x)/2), for power ≥ 1, from ``uniform`` (2, PROPOSALS).

    The density of log x is log-concave, so tangents on either side of its mode bound it. NaN if all are rejected.
    """
    root = jnp.sqrt(power**2 + rate * inverse_rate)
    rising, falling = (root + power) / 2, rate * inverse_rate / (root + power) / 2

    def tangent(t: Array) -> tuple[Array, Array]:
        value = power * t - rising * jnp.expm1(t) - falling * jnp.expm1(-t)
        return value, power - rising * jnp.exp(t) + falling * jnp.exp(-t)

    reach = jnp.sqrt(2 / root)
    candidates, height = variates.Envelope.from_tangents(tangent, -reach, reach).draw(uniform[0])
    accepted = jnp.log(uniform[1]) < tangent(candidates)[0] - height
    return jnp.where(accepted.any(), 2 * rising / rate * jnp.exp(candidates[accepted.argmax()]), jnp.nan)

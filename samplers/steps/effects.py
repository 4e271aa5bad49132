"""A chain graph's conditionals. Its likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), U = ΨᵀXᵀXΨ."""

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from samplers.steps.column import Adjustment, Conditional, scan_with_spike
from samplers.steps.entries import EntryPrior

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


def signal_adjustment(key: Array, signal: Array, rate: Array, count: Array) -> Adjustment:
    """Add tr(UΩ⁻¹) to the column update, for U = ``signal`` and the rates c = s_jj + 2λ_jj.

    Since Ω⁻¹ = B + aaᵀ/γ, the term is aᵀUa/γ: γ given w is generalised inverse Gaussian, and w given γ is Gaussian.
    """
    uniform = variates.open_uniform(key, (len(signal), 2, PROPOSALS), signal.dtype)

    def adjust(j: Array, reduced: Array, direction: Array, plain: Conditional) -> Conditional:
        pulled = signal @ direction
        schur = generalized_inverse_gaussian(uniform[j], count / 2 + 1, rate[j], jnp.maximum(direction @ pulled, 0))
        curvature = plain.curvature + reduced @ signal @ reduced / schur
        return Conditional(curvature, plain.gradient - reduced @ pulled / schur, schur)

    return adjust


def update_effects(
    key: Array,
    psi: Array,
    present: Array,
    gram: Array,
    cross: Array,
    covariance: Array,
    precision: Array,
    log_odds: Array,
) -> tuple[Array, Array]:
    """Draw each effect together with its indicator, outcome by outcome.

    ``gram`` is XᵀX, ``cross`` XᵀY and ``covariance`` Ω⁻¹; the slab's ``precision`` is (p, q).
    """
    uniform = variates.open_uniform(key, (2, *psi.T.shape), psi.dtype)

    def update_outcome(columns: Array, inputs: tuple[Array, ...]) -> tuple[Array, Array]:
        k, was_present, own_cross, weights, own_precision, own_odds, normal, logistic = inputs
        likelihood = Conditional(weights[k] * gram, own_cross - gram @ (weights @ columns), weights[k])
        zero = jnp.zeros_like(own_precision)
        prior = EntryPrior(own_precision, zero, zero, own_odds)
        step, now_present = scan_with_spike(likelihood, columns[k], was_present, prior, normal, logistic)
        return columns.at[k].set(jnp.where(now_present, columns[k] + step, 0)), now_present

    odds = jnp.broadcast_to(log_odds, psi.shape)
    noise = (variates.to_normal(uniform[0]), jnp.log(uniform[1] / (1 - uniform[1])))
    inputs = (jnp.arange(len(covariance)), present.T, cross.T, covariance, precision.T, odds.T, *noise)
    columns, indicators = lax.scan(update_outcome, psi.T, inputs)  # type: ignore[arg-type]
    return columns.T, indicators.T


def draw_common_scale(key: Array, power: Array, linear: Array, quadratic: Array) -> Array:
    """A slice step from c = 1 on the density c^power·exp(−linear·c − quadratic·c²/2) of log c.

    Multiplying Ω and Ψ by c leaves the mean of y as it is. Where predictors explain much, that is the one direction
    along which each is pinned by the other, and updates in turn would creep.
    """

    def log_density(t: Array) -> Array:
        return power * t - linear * jnp.expm1(t) - quadratic * jnp.expm1(2 * t) / 2

    return jnp.exp(variates.slice_step(key, log_density, jnp.zeros_like(linear), 8 / jnp.sqrt(power)))

"""The exponentially tilted positive stable law."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erf

from graphmodels.distributions.variates import Envelope, rejection


def tilted_stable(key: Array, index: Array, tilt: Array) -> Array:
    """Draws from exp(-tilt·s) p(s), where p has Laplace transform exp(-λ^index), at a cost bounded in ``tilt``.

    With a = index and r = (1 - a)/a, Zolotarev's representation makes s a function of an angle u in (0, π) and an
    exponential variate. While L = tilt^a is small, plain rejection accepts exp(-L). Otherwise put
    s = a·tilt^(a-1)·ζ(u)·exp(-r·x); then (u, x) has density ζ·exp(x - L·ζ·h(x)), where h(x) = (1-a)eˣ + a·exp(-r·x).
    As h ≥ 1 and log ζ ≥ a(1-a)u²/2, a normal density in u times a log-concave one in x bounds it.
    """
    a = index
    r = (1 - index) / index
    gentle = tilt**a < 1.5
    level = jnp.maximum(tilt**a, 1.5)
    angle_rate = (level - 1) * a * (1 - a) / 2

    def zeta(angle: Array) -> Array:
        sinc = jnp.sinc
        return sinc(a * angle / jnp.pi) ** a * sinc((1 - a) * angle / jnp.pi) ** (1 - a) / sinc(angle / jnp.pi)

    def excess(x: Array) -> Array:
        return (1 - a) * jnp.expm1(x) + a * jnp.expm1(-r * x)

    def slope(x: Array) -> Array:
        return 1 - level * (1 - a) * (jnp.expm1(x) - jnp.expm1(-r * x))

    def curvature(x: Array) -> Array:
        return level * (1 - a) * (jnp.exp(x) + r * jnp.exp(-r * x))

    # The slope is 1 at 0 and negative at `beyond`, from where Newton's method finds the mode.
    beyond = jnp.log1p(1 / (level * (1 - a)))
    mode = lax.fori_loop(0, 30, lambda _, x: x + slope(x) / curvature(x), beyond)
    peak = mode - level * excess(mode)

    def tangent(x: Array) -> tuple[Array, Array]:
        return x - level * excess(x) - peak, slope(x)

    reach = jnp.sqrt(2 / curvature(mode))
    envelope = Envelope.from_tangents(tangent, mode - reach, mode + reach)

    def propose(uniform: Array) -> tuple[Array, Array]:
        plain = a * zeta(jnp.pi * uniform[0]) ** (1 / a) * ((1 - a) / -jnp.log(uniform[1])) ** r
        angle = lax.erf_inv(uniform[0] * erf(jnp.pi * jnp.sqrt(angle_rate))) / jnp.sqrt(angle_rate)
        x, height = envelope.draw(uniform[1])
        z = zeta(angle)
        target = jnp.log(z) + x - level * (z * excess(x) + z - 1)
        tilted = a * level ** (-r) * z * jnp.exp(-r * x)
        log_acceptance = target + angle_rate * angle**2 - peak - height
        return jnp.where(gentle, plain, tilted), jnp.where(gentle, -tilt * plain, log_acceptance)

    return rejection(key, propose, tilt, 2)

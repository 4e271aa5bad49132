"""Exact draws from exp(Z·x − E·eˣ)·N(x; ν, 1/ω), the conditional of a log rate given its count, by rejection.

Let m be the mode, and K = E·eᵐ. At x = m + u the log density, less its peak, is h(u) = −K·(eᵘ − 1 − u) − ωu²/2. That is
concave, so its tangents at the mode and at a point on either side bound it, whatever those points are. The bound is
tightest where h = −1.

Algorithm 2 of Vinci et al. (supplement C.3) bounds only the term in K, by one tangent. Its proposals keep the prior's
variance, so at best it accepts a share of 1/√(1 + K/ω).
"""

import jax.numpy as jnp
from jax import Array

from graphmodels.distributions import variates

# The start is within 1/3 of the root, and a step takes an error e to under e²/2.
MODE_STEPS = 5
TANGENT_STEPS = 2


def draw_by_rejection(key: Array, count: Array, exposure: Array, centre: Array, precision: Array) -> Array:
    """An independent draw for each cell of ``count``. An unobserved one has a count and an exposure of 0."""
    mode, rate = _mode(count, exposure, centre, precision)
    envelope = envelope_of(rate, precision)

    def propose(uniform: Array) -> tuple[Array, Array]:
        step, height = envelope.draw(uniform[0])
        return step, _tangent(rate, precision, step)[0] - height

    return mode + variates.rejection(key, propose, mode, 1)


def envelope_of(rate: Array, precision: Array) -> variates.Envelope:
    """The bound on h, for K = ``rate``. Newton's steps move the points of a normal law's bound towards h = −1."""
    reach = jnp.sqrt(2 / (rate + precision))
    sides = [-reach, jnp.minimum(reach, 1 + jnp.log(1 + 1 / rate))]
    for _ in range(TANGENT_STEPS):
        tangents = [_tangent(rate, precision, side) for side in sides]
        sides = [side - (value + 1) / slope for side, (value, slope) in zip(sides, tangents)]
    return variates.Envelope.from_tangents(lambda side: _tangent(rate, precision, side), *sides)


def _tangent(rate: Array, precision: Array, step: Array) -> tuple[Array, Array]:
    """h and its slope at u = ``step``."""
    growth = jnp.where(rate > 0, rate * jnp.expm1(step), 0)
    return rate * step - growth - precision * step**2 / 2, -growth - precision * step


def _mode(count: Array, exposure: Array, centre: Array, precision: Array) -> tuple[Array, Array]:
    """m and K, to the last digits. With t = log(K/ω), the slope is zero where eᵗ + t = log(E/ω) + ν + Z/ω."""
    is_seen = exposure > 0
    log_scale = jnp.log(jnp.where(is_seen, exposure, 1) / precision)
    pulled = centre + count / precision
    target = log_scale + pulled
    root = jnp.where(target > 1, jnp.log(target), jnp.minimum(target, (target - 1) / 2))
    for _ in range(MODE_STEPS):
        relative = jnp.exp(root)
        root -= (relative + root - target) / (relative + 1)
    relative = jnp.where(is_seen, jnp.exp(root), 0)
    # The two forms are equal, and each cancels no digits on its own side.
    mode = jnp.where(relative < 1, pulled - relative, root - log_scale)
    return mode, relative * precision

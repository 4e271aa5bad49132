"""Exact random variates, vectorised and at bounded cost.

Each sampler is a function of uniform numbers, so that one call of the random generator serves a whole round.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.special import log_ndtr, ndtri
from jax.typing import DTypeLike

from graphmodels.numerics.backend import one_kernel

# Every envelope in this package accepts more than a tenth of its proposals: 0.9 ** 400 is 5e-19.
MAX_ROUNDS = 400
# A slice step that runs out of shrinks stays where it is, which is still exact.
MAX_SHRINKS = 60


def open_uniform(key: Array, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Uniform numbers that are neither 0 nor 1."""
    return random.uniform(key, shape, dtype, minval=float(jnp.finfo(dtype).eps) / 2)


def to_normal(uniform: Array) -> Array:
    """The standard normal quantile, for uniform numbers from :func:`open_uniform`."""
    return 2**0.5 * lax.erf_inv(2 * uniform - 1)


def rejection(key: Array, propose: Callable[[Array], tuple[Array, Array]], like: Array, uniforms: int) -> Array:
    """The first accepted proposal for each entry of ``like``; NaN where ``MAX_ROUNDS`` were not enough.

    ``propose`` maps ``uniforms`` arrays of uniform numbers to candidates and their log acceptance probabilities.
    """

    def another_round(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, value = state
        noise = open_uniform(random.fold_in(key, count), (uniforms + 1, *like.shape), like.dtype)
        candidate, log_acceptance = propose(noise[1:])
        accepted = jnp.isnan(value) & (noise[0] < jnp.exp(log_acceptance))
        return count + 1, jnp.where(accepted, candidate, value).astype(like.dtype)

    def is_waiting(state: tuple[Array, Array]) -> Array:
        count, value = state
        return (count < MAX_ROUNDS) & jnp.isnan(value).any()

    start = (jnp.int32(0), jnp.full_like(like, jnp.nan))
    _, value = lax.while_loop(is_waiting, another_round, start)
    return value


def gamma(key: Array, shape: Array) -> Array:
    """Gamma variates of rate 1, by Marsaglia and Tsang's method. It compiles far faster than ``jax.random.gamma``."""
    small = shape < 1
    centre = jnp.where(small, shape + 1, shape) - 1 / 3

    def propose(uniform: Array) -> tuple[Array, Array]:
        normal = to_normal(uniform[0])
        step = normal / jnp.sqrt(9 * centre)
        log_acceptance = normal**2 / 2 + centre * (3 * jnp.log1p(step) - step * (3 + step * (3 + step)))
        value = centre * (1 + step) ** 3 * jnp.where(small, uniform[1] ** (1 / shape), 1)
        return jnp.maximum(value, jnp.finfo(shape.dtype).tiny), log_acceptance

    return one_kernel(lambda: rejection(key, propose, shape, 2), 3 * shape.size)


def reciprocal_inverse_gaussian(key: Array, inverse_mean: Array, concentration: Array | float) -> Array:
    """1/X for X inverse Gaussian with mean ``1/inverse_mean``; at ``inverse_mean`` 0, X has its Lévy limit.

    Michael, Schucany and Haas's root is written as a sum of positive terms, so a huge mean cancels nothing.
    """
    uniform = open_uniform(key, (2, *inverse_mean.shape), inverse_mean.dtype)
    half = jnp.maximum(to_normal(uniform[0]) ** 2, jnp.finfo(uniform.dtype).eps ** 2) / (2 * concentration)
    root = inverse_mean + half + jnp.sqrt(half) * jnp.sqrt(half + 2 * inverse_mean)
    return jnp.where(uniform[1] * (root + inverse_mean) <= root, root, inverse_mean * (inverse_mean / root))


def truncated_normal(uniform: Array, lower: Array, upper: Array) -> Array:
    """The quantile of a standard normal restricted to (lower, upper), accurate far into either tail."""
    mirrored = lower > -upper
    low = jnp.where(mirrored, -upper, lower)
    high = jnp.where(mirrored, -lower, upper)
    log_high = log_ndtr(high)
    log_level = log_high + jnp.log(uniform + (1 - uniform) * jnp.exp(log_ndtr(low) - log_high))
    # Where the level underflows, invert log Φ(x) = -x²/2 - log|x| + const around the upper end.
    square = high**2 + 2 * (log_high - log_level)
    far = -jnp.sqrt(square - jnp.log(square / high**2))
    underflows = log_level < 0.9 * jnp.log(jnp.finfo(uniform.dtype).tiny)
    value = jnp.clip(jnp.where(underflows, far, ndtri(jnp.exp(log_level))), low, high)
    return jnp.where(mirrored, -value, value)


class Envelope(NamedTuple):
    """A bound on a concave log density whose peak is 0: flat from ``left`` to ``right``, with linear tails."""

    left: Array
    right: Array
    left_rate: Array
    right_rate: Array

    @classmethod
    def from_tangents(cls, tangent: Callable[[Array], tuple[Array, Array]], below: Array, above: Array) -> "Envelope":
        """The envelope that touches at a point ``below`` the mode and one ``above``; ``tangent`` is (value, slope)."""
        low_value, low_slope = tangent(below)
        high_value, high_slope = tangent(above)
        return cls(below - low_value / low_slope, above - high_value / high_slope, low_slope, -high_slope)

    def draw(self, uniform: Array) -> tuple[Array, Array]:
        """A draw from the envelope, and the envelope's log height there."""
        width = self.right - self.left
        total = 1 / self.left_rate + width + 1 / self.right_rate
        mass = uniform * total
        beyond = (1 - uniform) * total
        in_left = mass * self.left_rate < 1
        in_right = beyond * self.right_rate < 1
        height = jnp.log(jnp.minimum(jnp.minimum(mass * self.left_rate, beyond * self.right_rate), 1))
        inside = self.left + mass - 1 / self.left_rate
        outside = jnp.where(in_left, self.left + height / self.left_rate, self.right - height / self.right_rate)
        return jnp.where(in_left | in_right, outside, inside), height


def _bisect(is_below: Callable[[Array], Array], low: Array, high: Array, steps: int) -> Array:
    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        below = is_below(middle)
        return jnp.where(below, middle, low), jnp.where(below, high, middle)

    _, upper_end = lax.fori_loop(0, steps, halve, (low, high))
    return upper_end


def log_concave(key: Array, log_density: Callable[[Array], Array], like: Array) -> Array:
    """Draws from entrywise concave log densities whose modes lie within ±40."""

    def value_and_slope(x: Array) -> tuple[Array, Array]:
        return jax.jvp(log_density, (x,), (jnp.ones_like(x),))

    mode = _bisect(lambda x: value_and_slope(x)[1] > 0, jnp.full_like(like, -40), jnp.full_like(like, 40), 32)
    peak = log_density(mode)

    def tangent(x: Array) -> tuple[Array, Array]:
        value, slope = value_and_slope(x)
        return value - peak, slope

    side = jnp.array([-1, 1], like.dtype).reshape(2, *[1] * like.ndim)
    near = jnp.full((2, *like.shape), -14, like.dtype)
    far = jnp.full((2, *like.shape), 6, like.dtype)
    reach = jnp.exp(_bisect(lambda x: log_density(mode + side * jnp.exp(x)) > peak - 1, near, far, 9))
    envelope = Envelope.from_tangents(tangent, mode - reach[0], mode + reach[1])

    def propose(uniform: Array) -> tuple[Array, Array]:
        x, height = envelope.draw(uniform[0])
        return x, log_density(x) - peak - height

    return rejection(key, propose, like, 1)


class _Slice(NamedTuple):
    """The state of :func:`slice_step`. All but ``rounds`` have an entry for each variable."""

    rounds: Array
    low: Array  # the window
    high: Array
    level: Array  # the log density that a candidate must pass
    value: Array
    done: Array


def slice_step(key: Array, log_density: Callable[[Array], Array], x: Array, width: Array | float) -> Array:
    """One entrywise slice-sampling step from ``x``, in a randomly placed window that shrinks towards it."""

    def shrink(state: _Slice) -> _Slice:
        rounds, low, high, level, value, done = state
        noise = open_uniform(random.fold_in(key, rounds), (3, *x.shape), x.dtype)
        # The first round places the window and the slice, so that the density is compiled once.
        first = rounds == 0
        candidate = jnp.where(first, x, low + noise[0] * (high - low))
        density = log_density(candidate)
        accepted = ~first & ~done & (density > level)
        low = jnp.where(first, x - noise[1] * width, jnp.where(candidate < x, candidate, low))
        high = jnp.where(first, x + (1 - noise[1]) * width, jnp.where(candidate < x, high, candidate))
        level = jnp.where(first, density + jnp.log(noise[2]), level).astype(x.dtype)
        value = jnp.where(accepted, candidate, value)
        return _Slice(rounds + 1, low, high, level, value, done | accepted)

    def is_waiting(state: _Slice) -> Array:
        return (state.rounds < MAX_SHRINKS) & ~state.done.all()

    start = _Slice(jnp.int32(0), low=x, high=x, level=x, value=x, done=jnp.zeros(x.shape, bool))
    return lax.while_loop(is_waiting, shrink, start).value

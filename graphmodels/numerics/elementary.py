"""A logarithm that a CPU computes for several numbers at once.

In double precision XLA calls the C library for each number, and the loop around that call then runs one number at a
time too. Arithmetic alone has no such effect.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.numerics.backend import by_platform

_FRACTION_BITS = 52
_BITS_OF_ROOT_HALF = np.float64(0.5**0.5).view(np.int64)
# The series is in the square of a number below 0.172, so later terms are under the rounding error.
_TERMS = 11


@jax.jit
def log(x: Array) -> Array:
    """``jnp.log`` to within four units in the last place, for use where no derivative is taken."""
    if x.dtype != np.float64:
        return jnp.log(x)
    return by_platform(lambda: _by_series(x), lambda: jnp.log(x))


def logit(probability: Array) -> Array:
    return log(probability / (1 - probability))


def _by_series(x: Array) -> Array:
    """With x = 2^e·m and m near 1, log x = e·log 2 + 2·artanh((m − 1)/(m + 1))."""
    bits = lax.bitcast_convert_type(x, np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> _FRACTION_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _FRACTION_BITS), np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    square = ratio * ratio
    series = jnp.zeros_like(x)
    for term in reversed(range(_TERMS)):
        series = series * square + 2 / (2 * term + 1)
    value = exponent.astype(np.int32).astype(np.float64) * math.log(2) + ratio * series
    outside = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, outside)

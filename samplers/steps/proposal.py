"""The proposal for latent cells: Student's t with two degrees of freedom.

Its quantiles need only a square root, and cost a tenth of the normal law's. Its tails are heavier than those of any
cell's conditional, so no cell gets stuck far out.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

# A width of 1/SHARPNESS standard deviations suits a normal law, and five proposals in six are then accepted.
SHARPNESS = 0.7
# The law is cut off at this many widths, beyond which single precision could not tell its quantiles apart.
_REACH = 1000.0


class StudentProposal(NamedTuple):
    """The density (width² + x²)^(−3/2), up to a constant."""

    width: Array

    def draw(self, uniform: Array, lower: Array | float = -jnp.inf, upper: Array | float = jnp.inf) -> Array:
        low = self._level(lower)
        level = low + uniform * (self._level(upper) - low)
        return self.width * level * lax.rsqrt(1 - level**2)

    def ratio(self, old: Array, new: Array) -> Array:
        """The density at ``old`` over that at ``new``."""
        squares = (self.width**2 + new**2) / (self.width**2 + old**2)
        return squares * jnp.sqrt(squares)

    def _level(self, bound: Array | float) -> Array:
        """The distribution function, stretched to run from −1 to 1."""
        distance = jnp.clip(bound / self.width, -_REACH, _REACH)
        return distance * lax.rsqrt(1 + distance**2)

"""The conditionals of Gaussian cells that are not observed exactly: missing ones and ordinal ones.

A cell that needs a proposal gets Student's t with two degrees of freedom. Its quantiles need only a square root, and
cost a tenth of the normal law's. Its tails are heavier than those of any cell's conditional, so no cell gets stuck.
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.distributions.rows import RowGaps, rows_at_once
from graphmodels.numerics.backend import namespace
from samplers.conditionals.quadratics import RowQuadratics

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


class CellLikelihood(Protocol):
    """What is known of each cell of an (m, p) table. A pytree of (m, p) arrays, so that it slices into columns."""

    @property
    def uniforms(self) -> int | None:
        """How many uniform numbers a cell's draw takes. If it cannot say, None gets it a random key in their place."""

    def guess(self, centre: Array) -> Array:
        """A table that agrees with what is known; ``centre`` (p,) is a typical row."""

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """The next value of cells that would be N(centre, 1/precision) if nothing were known of them."""


class MissingCells(NamedTuple):
    """Exact values, and NaN where nothing is known."""

    values: Array

    @property
    def uniforms(self) -> int:
        return 1

    def guess(self, centre: Array) -> Array:
        xp = namespace(self.values, centre)
        return xp.where(xp.isnan(self.values), centre, self.values)

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        return self.guess(centre + variates.to_normal(uniform[0]) * lax.rsqrt(precision))


class IntervalCells(NamedTuple):
    """Bounds on each value; equal bounds are an exact value."""

    lower: Array
    upper: Array

    @property
    def uniforms(self) -> int:
        return 2

    def guess(self, centre: Array) -> Array:
        """The median of N(centre, 1) within the bounds."""
        half = jnp.full((), 0.5, centre.dtype)
        median = centre + variates.truncated_normal(half, self.lower - centre, self.upper - centre)
        return jnp.where(self.lower == self.upper, self.lower, jnp.clip(median, self.lower, self.upper))

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """A Metropolis step, proposed about the conditional's mode. Far out in a tail the proposal narrows."""
        mode = jnp.clip(centre, self.lower, self.upper)
        slope = precision * (mode - centre)
        law = StudentProposal(1 / (jnp.abs(slope) + SHARPNESS * jnp.sqrt(precision)))
        new = law.draw(uniform[0], self.lower - mode, self.upper - mode)
        old = current - mode
        ratio = jnp.exp((old - new) * (slope + precision * (old + new) / 2)) * law.ratio(old, new)
        is_allowed = (self.lower <= current) & (current <= self.upper)
        return jnp.where((uniform[1] < ratio) | ~is_allowed, jnp.clip(mode + new, self.lower, self.upper), current)


def draw_missing_cells(
    key: Array, cells: MissingCells, mean: Array, omega: Array, width: int, spread: Array | float = 1.0
) -> Array:
    """Draw each row's missing cells, at most ``width``, all at once. No earlier value of theirs is used.

    A row has the precision ``omega``/``spread``², where ``spread`` is a number or (m, 1).
    """
    missing = jnp.isnan(cells.values)
    pull = jnp.where(missing, 0, cells.values - mean) @ omega
    noise = spread * random.normal(key, (len(missing), width), omega.dtype)

    def one_row(inputs: tuple[Array, Array, Array]) -> Array:
        own_pull, own_missing, normal = inputs
        gaps = RowGaps.of(omega, own_pull, own_missing, width)
        residual = solve_triangular(gaps.root, normal - gaps.whitened, lower=True, trans=1)
        return jnp.zeros_like(own_pull).at[gaps.columns].set(residual)

    return cells.guess(mean + lax.map(one_row, (pull, missing, noise), batch_size=rows_at_once(len(missing), width)))


def _noise_of_columns(key: Array, cells: CellLikelihood, rows: Array) -> Array:
    count, size = rows.shape
    if cells.uniforms is None:
        return random.split(key, size)
    return variates.open_uniform(key, (size, cells.uniforms, count), rows.dtype)


def update_cells(key: Array, cells: CellLikelihood, rows: Array, mean: Array, omega: Array) -> Array:
    """Draw one variable after another, each for all ``rows`` at once (step 1 of Algorithm 1)."""
    size = rows.shape[1]
    uniform = _noise_of_columns(key, cells, rows)
    means = jnp.broadcast_to(mean, rows.shape).T

    def draw(residual: Array, inputs: tuple) -> tuple[Array, Array]:
        j, column, noise, current, own_mean, own_omega = inputs
        value = column.draw(noise, current - own_omega @ residual / own_omega[j], own_omega[j], current)
        # Or XLA would draw the column once for each of its two uses.
        value = lax.optimization_barrier(value)
        return lax.dynamic_update_index_in_dim(residual, value - own_mean, j, 0), value

    inputs = (jnp.arange(size), jax.tree.map(jnp.transpose, cells), uniform, rows.T, means, omega)
    return lax.scan(draw, rows.T - means, inputs)[1].T


def update_cells_under(key: Array, cells: CellLikelihood, rows: Array, law: RowQuadratics) -> Array:
    """As :func:`update_cells`, for rows that each have a normal ``law`` of their own about their present values."""
    uniform = _noise_of_columns(key, cells, rows)

    def draw(inputs: tuple, shift: Array, precision: Array) -> tuple[Array, Array]:
        column, noise, current = inputs
        value = column.draw(noise, current + shift, precision, current)
        return value - current, value

    return law.scan_columns(draw, (jax.tree.map(jnp.transpose, cells), uniform, rows.T))

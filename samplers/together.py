"""Moves of several parts at once, along directions in which each is pinned by the others and would creep alone."""

import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import variates
from samplers.means.base import Mean
from samplers.parts import Position
from samplers.priors.base import Prior
from samplers.rows.base import ColumnMove, Rows


def scale_together(key: Array, position: Position, prior: Prior, mean: Mean, rows: Rows, group: int) -> Position:
    """A slice step that multiplies Ω by c, and changes the mean's sites to suit."""
    prior_key, slice_key = random.split(key)
    index = prior.index(group)
    omega = position[prior.omega][index]
    pairs = jnp.triu(omega, 1)
    own = mean.scaling(position, rows, omega)
    entries = prior.conditional(prior_key, position, group)
    precision, shift = entries.given(prior.in_slab(position))

    free_entries = len(omega) + (pairs != 0).sum()
    power = own.power + free_entries
    linear = own.linear + entries.diagonal_rate @ jnp.diag(omega) - jnp.sum(shift * pairs)
    quadratic = own.quadratic + jnp.sum(precision * pairs**2)

    def log_density(log_factor: Array) -> Array:
        growth = linear * jnp.expm1(log_factor) + quadratic * jnp.expm1(2 * log_factor) / 2
        return power * log_factor - growth - own.reciprocal * jnp.expm1(-log_factor)

    width = 8 / jnp.sqrt(jnp.abs(own.power) + free_entries)
    factor = jnp.exp(variates.slice_step(slice_key, log_density, jnp.zeros_like(linear), width))
    return mean.scaled(position, factor) | {prior.omega: position[prior.omega].at[index].multiply(factor)}


def shift_together(key: Array, position: Position, prior: Prior, mean: Mean, rows: Rows, group: int) -> Position:
    """Shift each column of loose rows with its level, and stretch it with its row of Ω if the other parts allow."""
    level = mean.level
    shifts = level.law is not None
    stretches = prior.can_stretch and mean.can_stretch
    if not (shifts or stretches):
        return position

    def log_prior(move: ColumnMove) -> Array:
        total = prior.stretch_density(position, move.log_factor) if stretches else jnp.zeros_like(move.shift)
        return total if level.law is None else total + level.law.log_density(level.value(position) + move.shift)

    centre = mean.of_rows(position, position[prior.omega][prior.index(group)])
    moved, move = rows.move_columns(key, position, centre, log_prior, jnp.array([shifts, stretches]))
    moved = moved | level.named(level.value(position) + move.shift)
    factor = jnp.exp(move.log_factor)
    return mean.stretched(prior.stretched(moved, factor), factor) if stretches else moved

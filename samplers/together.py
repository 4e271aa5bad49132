"""Moves of several parts at once, along directions in which each is pinned by the others and would creep alone."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import variates
from samplers.means.base import Mean
from samplers.parts import Position
from samplers.priors.base import Prior
from samplers.rows.base import ColumnMove, Rows
from samplers.steps.following import Entries
from samplers.steps.node_scales import NodeScaling, draw_node_scales


def scale_together(key: Array, position: Position, prior: Prior, tables: Mapping[int, tuple[Mean, Rows]]) -> Position:
    """A slice step that multiplies the Ω of these groups by c, and changes their means' sites to suit."""
    prior_key, slice_key = random.split(key)
    omega = position[prior.omega]
    parts = [mean.scaling(position, rows, omega[prior.index(group)]) for group, (mean, rows) in tables.items()]
    parts.append(prior.scaling(prior_key, position, min(tables)))
    total = jax.tree.map(lambda *terms: sum(terms), *parts)

    def log_density(log_factor: Array) -> Array:
        growth = total.linear * jnp.expm1(log_factor) + total.quadratic * jnp.expm1(2 * log_factor) / 2
        return total.power * log_factor - growth - total.reciprocal * jnp.expm1(-log_factor)

    width = 8 / jnp.sqrt(sum(jnp.abs(part.power) for part in parts))
    factor = jnp.exp(variates.slice_step(slice_key, log_density, jnp.zeros_like(total.linear), width))
    for group, (mean, _) in tables.items():
        position = mean.scaled(position, factor)
        omega = omega.at[prior.index(group)].multiply(factor)
    return position | {prior.omega: omega}


def scale_nodes(key: Array, position: Position, prior: Prior, mean: Mean, rows: Rows, group: int) -> Position:
    """Multiply each node's row and column of Ω by a factor of its own, and change the mean's sites to suit."""
    prior_key, draw_key = random.split(key)
    index = prior.index(group)
    omega = position[prior.omega][index]
    entries = prior.conditional(prior_key, position, group)
    precision, shift = entries.given(prior.in_slab(position))
    pairs = omega - jnp.diag(jnp.diag(omega))
    quadratic = jnp.diag(2 * entries.diagonal_rate * jnp.diag(omega)) - shift * pairs
    of_prior = NodeScaling(2 + (pairs != 0).sum(1), quadratic, precision * pairs**2 / 2)
    factor = draw_node_scales(draw_key, jax.tree.map(jnp.add, of_prior, mean.node_scaling(position, rows, omega)))
    scaled = position[prior.omega].at[index].multiply(factor[:, None] * factor)
    return mean.nodes_scaled(position, factor) | {prior.omega: scaled}


def flip_together(key: Array, position: Position, prior: Prior, mean: Mean, rows: Rows, group: int) -> Position:
    """Flip edges and effects while the other entries follow. The prior's spike must be a point mass."""
    prior_key, flip_key = random.split(key)
    index = prior.index(group)
    omega = position[prior.omega][index]
    entries = prior.conditional(prior_key, position, group)
    assert entries.log_odds is not None
    is_diagonal = jnp.eye(len(omega), dtype=bool)
    precision = jnp.where(is_diagonal, 0, entries.precision)
    shift = precision * entries.mean - jnp.diag(entries.diagonal_rate)
    law = Entries(precision, shift, jnp.broadcast_to(entries.log_odds, omega.shape))
    position, omega = mean.flip_entries(flip_key, position, rows, omega, law)
    moved = position[prior.omega].at[index].set(omega)
    return prior.with_network(position, moved, (moved != 0) & ~is_diagonal)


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

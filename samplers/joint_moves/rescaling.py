"""A joint move Ω → cΩ, in which the mean's sites change so that they fit the rows as before.

The weights of Student's t and the size of Ω pin each other, and so do a chain graph's effects and Ω. The density of
log c has four terms, which each part adds to, and a slice step draws from it.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import variates
from samplers.parts import GroupParts, Position, Prior, Rows

# The slice step's first interval, in standard deviations of log c.
_WIDTH = 8


class Rescaling(NamedTuple):
    """A factor c^power·exp(−linear·c − quadratic·c²/2 − reciprocal/c) of the density of log c."""

    power: Array
    linear: Array
    quadratic: Array
    reciprocal: Array | float = 0.0

    def log_density(self, log_factor: Array) -> Array:
        """Less its value at c = 1."""
        growth = self.linear * jnp.expm1(log_factor) + self.quadratic * jnp.expm1(2 * log_factor) / 2
        return self.power * log_factor - growth - self.reciprocal * jnp.expm1(-log_factor)


class Rescales:
    """A mean that takes part in the move."""

    @property
    def can_rescale(self) -> bool:
        return True

    def scaling(self, position: Position, rows: Rows, omega: Array) -> Rescaling:
        """The likelihood and the mean's prior, when Ω is multiplied by c and the mean is :meth:`scaled`."""
        raise NotImplementedError

    def scaled(self, position: Position, factor: Array) -> Position:
        """The mean's sites that fit the rows as before when Ω is multiplied by ``factor``."""
        raise NotImplementedError


class SharesEntries:
    """A prior whose groups share entries, so that their matrices can move only together."""

    def scaling(self, position: Position) -> Rescaling:
        """The prior, with the Jacobian, when all the matrices are multiplied by c."""
        raise NotImplementedError


def rescale(keys: Array, position: Position, prior: Prior, groups: Sequence[GroupParts]) -> Position:
    """Make the move for each group whose mean allows it, or for all at once. ``keys`` has one for each group."""
    numbers = range(len(groups))
    sets = [list(numbers)] if isinstance(prior, SharesEntries) else [[group] for group in numbers]
    for together in sets:
        means = {group: mean for group in together if isinstance(mean := groups[group].mean, Rescales)}
        if len(means) == len(together) and all(mean.can_rescale for mean in means.values()):
            position = _rescale_together(keys[together[0]], position, prior, means, groups)
    return position


def _rescale_together(
    key: Array, position: Position, prior: Prior, means: Mapping[int, Rescales], groups: Sequence[GroupParts]
) -> Position:
    prior_key, slice_key = random.split(key)
    terms = [mean.scaling(position, groups[group].rows, prior.matrix(position, group)) for group, mean in means.items()]
    terms.append(_prior_scaling(prior_key, position, prior, min(means)))
    total = jax.tree.map(lambda *own: sum(own), *terms)

    width = _WIDTH / jnp.sqrt(sum(jnp.abs(term.power) for term in terms))
    factor = jnp.exp(variates.slice_step(slice_key, total.log_density, jnp.zeros_like(total.linear), width))

    omega = position[prior.omega]
    for group, mean in means.items():
        position = mean.scaled(position, factor)
        omega = omega.at[prior.index(group)].multiply(factor)
    return position | {prior.omega: omega}


def _prior_scaling(key: Array, position: Position, prior: Prior, group: int) -> Rescaling:
    """The prior, with the Jacobian, when the matrix of ``group`` is multiplied by c."""
    if isinstance(prior, SharesEntries):
        return prior.scaling(position)
    omega = prior.matrix(position, group)
    pairs = jnp.triu(omega, 1)
    entries = prior.conditional(key, position, group)
    precision, shift = entries.given(prior.in_slab(position))
    linear = entries.diagonal_rate @ jnp.diag(omega) - jnp.sum(shift * pairs)
    return Rescaling(len(omega) + (pairs != 0).sum(), linear, jnp.sum(precision * pairs**2))

"""Priors on the positive semi-definite part of a sparse-minus-low-rank precision matrix."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import RestrictedPrior, if_definite
from graphmodels.distributions.pairs import PairValue, per_pair


class TracePrior(RestrictedPrior):
    """The density exp(-rate·tr B) on positive definite (p, p) matrices B, up to a constant (A.1, case 3).

    ``sample`` returns a starting value, not a draw.

    Args:
        rate: a positive number.
        num_nodes: p.

    >>> float(TracePrior(2.0, 3).log_prob(jnp.eye(3)))
    -6.0
    """

    arg_constraints = {"rate": constraints.positive}
    support = constraints.positive_definite

    def __init__(self, rate: ArrayLike, num_nodes: int) -> None:
        self.rate = jnp.asarray(rate)
        super().__init__(event_shape=(num_nodes, num_nodes))

    def starting_value(self) -> Array:
        return jnp.eye(self.event_shape[0]) / self.rate

    def log_prob(self, value: Array) -> Array:
        return if_definite(value, -self.rate * jnp.trace(value, axis1=-2, axis2=-1))


def with_diagonal(diagonal: Array, slab_mean: PairValue) -> Array:
    """The matrix B with the given (..., p) diagonal and -f_ij off it."""
    return jnp.where(jnp.eye(diagonal.shape[-1], dtype=bool), diagonal[..., None], -per_pair(slab_mean))


class DiagonalTracePrior(RestrictedPrior):
    """:class:`TracePrior` for a matrix B whose off-diagonal is -``slab_mean``; the value is B's diagonal (C.1.5).

    ``sample`` returns a starting value, not a draw.

    Args:
        rate: a positive number.
        slab_mean: f, as a number, a (p, p) matrix or :class:`Steps`.
        num_nodes: p. A value has the shape (p,).

    >>> float(DiagonalTracePrior(2.0, -0.5, 3).log_prob(jnp.ones(3)))
    -6.0
    """

    support = constraints.independent(constraints.positive, 1)
    pytree_data_fields = ("rate", "slab_mean")

    def __init__(self, rate: ArrayLike, slab_mean: PairValue, num_nodes: int) -> None:
        self.rate = jnp.asarray(rate)
        self.slab_mean = slab_mean
        super().__init__(event_shape=(num_nodes,))

    def starting_value(self) -> Array:
        dominant = jnp.abs(with_diagonal(jnp.zeros(self.event_shape), self.slab_mean)).sum(1)
        return dominant + 1 / self.rate

    def log_prob(self, value: Array) -> Array:
        return if_definite(with_diagonal(value, self.slab_mean), -self.rate * value.sum(-1))

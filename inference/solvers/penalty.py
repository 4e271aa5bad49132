"""The weighted lasso penalty: its value, proximal map and optimality conditions."""

import jax.numpy as jnp
from jax import Array


def soft_threshold(value: Array, level: Array | float) -> Array:
    """Move ``value`` towards zero by ``level``, stopping at exactly zero."""
    return value - jnp.clip(value, -level, level)


def least_subgradient(params: Array, gradient: Array, penalty: Array) -> Array:
    """Return the smallest subgradient of a smooth loss plus Σ penalty·|params|. It is zero just at the optimum."""
    signed = jnp.where(params > 0, penalty, -penalty)
    return jnp.where(params == 0, soft_threshold(gradient, penalty), gradient + signed)


def weighted_norm(params: Array, penalty: Array) -> Array:
    """Return Σ penalty·|params|, where an infinite penalty on a zero costs nothing."""
    return jnp.where(params == 0, 0, penalty * jnp.abs(params)).sum()

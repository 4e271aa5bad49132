"""Small pieces of linear and convex algebra that the solvers share."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular


def symmetric(matrix: Array) -> Array:
    """Return the symmetric part of a matrix, or of each in a stack."""
    return (matrix + matrix.mT) / 2


def soft_threshold(value: Array, level: Array | float) -> Array:
    """Move ``value`` towards zero by ``level``, stopping at exactly zero."""
    return value - jnp.clip(value, -level, level)


def log_determinant(matrix: Array) -> Array:
    """Return log det of a symmetric matrix: NaN unless it is positive definite."""
    return 2 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(matrix, symmetrize_input=False))).sum()


def invert(matrix: Array) -> tuple[Array, Array]:
    """Return the inverse and log det of a symmetric matrix: NaN unless it is positive definite."""
    factor = jnp.linalg.cholesky(matrix, symmetrize_input=False)
    root = solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)
    return symmetric(root.T @ root), 2 * jnp.log(jnp.diagonal(factor)).sum()


def least_subgradient(params: Array, gradient: Array, penalty: Array) -> Array:
    """Return the smallest subgradient of a smooth loss plus Σ penalty·|params|. It is zero just at the optimum."""
    signed = jnp.where(params > 0, penalty, -penalty)
    return jnp.where(params == 0, soft_threshold(gradient, penalty), gradient + signed)


def weighted_norm(params: Array, penalty: Array) -> Array:
    """Return Σ penalty·|params|, where an infinite penalty on a zero costs nothing."""
    return jnp.where(params == 0, 0, penalty * jnp.abs(params)).sum()

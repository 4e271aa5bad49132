"""Linear algebra on positive definite matrices. Every result is NaN for a matrix that is not."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

# From this size on, skipping the zeros of a triangular factor is worth the longer program.
_HALVED_FROM = 400


def column_sums(table: Array) -> Array:
    """The sum of an (n, p) table's rows. NumPy adds them one by one, which loses single precision's digits."""
    if isinstance(table, jax.core.Tracer):
        return table.sum(0)
    return np.asarray(table).sum(0, dtype=float).astype(table.dtype)


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return (matrix + matrix.mT) / 2


def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor of symmetric matrices."""
    # The transpose is the same matrix, already in the memory order that LAPACK wants.
    return jnp.linalg.cholesky(matrix.mT, symmetrize_input=False)


def log_det_from(root: Array) -> Array:
    """The log determinant of the matrices with these Cholesky factors."""
    return 2 * jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(-1)


def inverse_from(root: Array) -> Array:
    """The inverse, exactly symmetric, of the matrix with this Cholesky factor."""
    size = len(root)
    if size < _HALVED_FROM:
        half = solve_triangular(root, jnp.eye(size, dtype=root.dtype), lower=True)
        return symmetric(solve_triangular(root, half, lower=True, trans=1))
    # With the factor [[A, 0], [C, D]], the last block is (DDᵀ)⁻¹, and the first variables regress on it by A⁻ᵀCᵀ.
    cut = size // 2
    first, last = inverse_from(root[:cut, :cut]), inverse_from(root[cut:, cut:])
    slopes = solve_triangular(root[:cut, :cut], root[cut:, :cut].T, lower=True, trans=1)
    cross = -slopes @ last
    return jnp.block([[first - symmetric(cross @ slopes.T), cross], [cross.T, last]])


def log_det(matrix: Array) -> Array:
    """The log determinant of symmetric matrices."""
    return log_det_from(cholesky(jnp.asarray(matrix)))


def inverse(matrix: Array) -> Array:
    """The inverse of a symmetric matrix, exactly symmetric."""
    return inverse_from(cholesky(matrix))


def inverse_and_log_det(matrix: Array) -> tuple[Array, Array]:
    root = cholesky(matrix)
    return inverse_from(root), log_det_from(root)

"""Linear algebra on positive definite matrices. Every result is NaN for a matrix that is not.

Unlike JAX's own, these functions cannot hang a CPU under ``vmap`` or on a stack: see :mod:`.batching`.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.backend import by_platform
from graphmodels.numerics.batching import in_turn

# From this size on, skipping the zeros of a triangular factor is worth the longer program.
_HALVED_FROM = 400


def column_sums(table: Array) -> Array:
    """The sum of an (n, p) table's rows. NumPy adds them one by one, which loses single precision's digits."""
    if isinstance(table, jax.core.Tracer):
        return table.sum(0)
    return np.asarray(table).sum(0, dtype=float).astype(table.dtype)


def segment_sums(values: ArrayLike, segment: ArrayLike, count: int) -> Array:
    """``jax.ops.segment_sum`` over the first axis, with the same rounding in every run.

    An accelerator adds by scatter in no fixed order, so there each segment's rows are put together and scanned.
    """
    values = jnp.asarray(values)
    segment = jnp.asarray(segment)

    def in_order() -> Array:
        order = jnp.argsort(segment, stable=True)
        label = jnp.expand_dims(segment[order], range(1, values.ndim))

        def add(earlier: tuple[Array, Array], later: tuple[Array, Array]) -> tuple[Array, Array]:
            return later[0], later[1] + jnp.where(earlier[0] == later[0], earlier[1], 0)

        _, running = lax.associative_scan(add, (label, values[order]))
        last = jnp.searchsorted(segment[order], jnp.arange(count), side="right", method="scan_unrolled") - 1
        is_held = label[last] == jnp.expand_dims(jnp.arange(count), range(1, values.ndim))
        return jnp.where(is_held, running[last], 0)

    if not len(values):
        return jnp.zeros((count, *values.shape[1:]), values.dtype)
    return by_platform(lambda: jax.ops.segment_sum(values, segment, count), in_order)


def diagonal_of(matrix: Array) -> Array:
    """``jnp.diag(matrix)`` as a slice, which needs none of the three kernels of a gather."""
    return lax.slice(jnp.ravel(matrix), (0,), (matrix.size,), (len(matrix) + 1,))


def symmetric(matrix: Array) -> Array:
    """The symmetric part of a matrix, or of each in a stack."""
    return (matrix + matrix.mT) / 2


@partial(jax.jit, inline=True)
def cholesky(matrix: Array) -> Array:
    """The lower Cholesky factor of a symmetric matrix, or of each in a stack."""
    return _cholesky(matrix) if matrix.ndim == 2 else jax.vmap(cholesky)(matrix)


@jax.custom_jvp
def _cholesky(matrix: Array) -> Array:
    # The transpose is the same matrix, already in the memory order that LAPACK wants.
    return in_turn(partial(jnp.linalg.cholesky, symmetrize_input=False), len(matrix) ** 3)(matrix.T)


@_cholesky.defjvp
def _cholesky_change(matrices: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    """A change D of the matrix changes its factor L by L times the lower half of L⁻¹DL⁻ᵀ."""
    root = _cholesky(matrices[0])
    one_side = solve_triangular(root, changes[0], lower=True)
    whitened = solve_triangular(root, one_side.T, lower=True)
    lower_half = jnp.tril(whitened) - jnp.diag(jnp.diag(whitened)) / 2
    return root, jnp.matmul(root, lower_half, precision="highest")


@partial(jax.jit, static_argnames=("trans", "lower"), inline=True)
def solve_triangular(matrix: Array, right: Array, trans: int = 0, lower: bool = False) -> Array:
    """SciPy's function of this name. A stack of matrices takes a stack of right sides."""
    if matrix.ndim > 2:
        return jax.vmap(partial(solve_triangular, trans=trans, lower=lower))(matrix, right)
    dtype = jnp.result_type(matrix, right)
    matrix = matrix.astype(dtype)
    right = right.astype(dtype)

    def multiply(x: Array) -> Array:
        triangle = jnp.tril(matrix) if lower else jnp.triu(matrix)
        return jnp.matmul(triangle.T if trans else triangle, x, precision="highest")

    def solve(transposed: int, _: object, target: Array) -> Array:
        plain = partial(jax.scipy.linalg.solve_triangular, trans=transposed, lower=lower)
        return in_turn(plain, len(matrix) * right.size)(matrix, target)

    return lax.custom_linear_solve(multiply, right, partial(solve, trans), partial(solve, 1 - trans))


def cho_solve(root: Array, right: Array) -> Array:
    """The solution x of A·x = ``right``, given A's lower Cholesky factor."""
    whitened = solve_triangular(root, right, lower=True)
    return solve_triangular(root, whitened, lower=True, trans=1)


def log_det_from(root: Array) -> Array:
    """The log determinant of the matrices with these Cholesky factors."""
    return 2 * jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(-1)


def inverse_from(root: Array) -> Array:
    """The inverse, exactly symmetric, of the matrix with this Cholesky factor."""
    size = len(root)
    if size < _HALVED_FROM:
        return symmetric(cho_solve(root, jnp.eye(size, dtype=root.dtype)))
    # With the factor [[A, 0], [C, D]], the last block is (DDᵀ)⁻¹, and the first variables regress on it by A⁻ᵀCᵀ.
    cut = size // 2
    first = inverse_from(root[:cut, :cut])
    last = inverse_from(root[cut:, cut:])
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
    """The inverse and the log determinant of a symmetric matrix, from one factorisation."""
    root = cholesky(matrix)
    return inverse_from(root), log_det_from(root)

"""Block coordinate descent on the covariance (Friedman, Hastie and Tibshirani, 2008), skipping what is optimal.

The parameters are regression coefficients: row j holds those of variable j on the others. All matrices here belong
to a problem that is scaled so that the fitted covariance has a unit diagonal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from graphmodels.numerics.algebra import symmetric
from graphmodels.numerics.backend import at, one_kernel, put
from inference.solvers.penalty import soft_threshold

# Up to this size one dense product is cheaper than a loop over the non-zero coefficients.
_DENSE_PRODUCT_SIZE = 128
_MOVES_PER_VARIABLE = 5


class DescentState(NamedTuple):
    """The fitted covariance (p, p), and the most that the last sweep moved an entry of it or left one to move."""

    covariance: Array
    change: Array


def column_descent(cov: Array, penalty: Array, covariance: Array) -> optax.GradientTransformation:
    """One sweep over the columns an update, from the positive semi-definite start ``covariance``.

    Column j solves the lasso ``min_b ½ bᵀWb − cov_jᵀb + Σ penalty_jk |b_k|`` with ``b_j = 0``, always moving the
    coordinate that is furthest from optimal, and then puts ``Wb`` in row and column j of W. A sweep so costs O(p)
    for each non-zero coefficient. The update needs no gradient.
    """
    index = jnp.arange(len(cov))
    rounding = 4 * jnp.finfo(cov.dtype).eps

    def init(coefficients: Array) -> DescentState:
        return DescentState(covariance, jnp.ones((), cov.dtype))

    def update(gradient: None, state: DescentState, coefficients: Array) -> tuple[Array, DescentState]:
        # Solving a column exactly is wasted while its neighbours are still moving.
        accuracy = jnp.minimum(state.change / 300, 3e-3)

        def visit(fitted: Array, column: tuple) -> tuple[Array, tuple[Array, Array]]:
            j, target, rates, start, before = column
            own = index == j
            # A well predicted variable has little room before W turns indefinite, so it is solved more exactly.
            room = jnp.clip(1 - start @ before, 1e-3, 1)
            slack = jnp.maximum(accuracy * room, rounding)
            solved, gap, left = lasso_regression(fitted, target, jnp.where(own, jnp.inf, rates), start, slack)
            row = jnp.where(own, 1, target - gap)
            # Unlike a selection, a branch reads the old row before the matrix is written, so XLA need not copy it.
            row = lax.cond(solved @ row < 1, lambda: row, lambda: at(fitted, j))
            return put(put(fitted, j, row), j, row, 1), (solved, left)

        columns = (index, cov, penalty, coefficients, state.covariance)
        fitted, rows = one_kernel(lambda: lax.scan(visit, state.covariance, columns), len(cov))
        solved, left = rows
        change = jnp.maximum(jnp.abs(fitted - state.covariance).max(), left.max())
        return solved - coefficients, DescentState(fitted, change)

    return optax.GradientTransformation(init, update)


def to_precision(coefficients: Array, covariance: Array) -> Array:
    """Assemble Ω from the regressions. An entry is zero if either of its two regressions says so."""
    diagonal = 1 / (1 - (coefficients * covariance).sum(axis=1))
    average = symmetric(-diagonal[:, None] * coefficients)
    # Fused multiply-adds round the two triangles differently, so one is mirrored.
    upper = jnp.triu(jnp.where(coefficients * coefficients.T > 0, average, 0), 1)
    return upper + upper.T + jnp.diag(diagonal)


def to_coefficients(precision: Array) -> Array:
    """Return the regressions that Ω implies."""
    return jnp.where(jnp.eye(len(precision), dtype=bool), 0, -precision / jnp.diagonal(precision)[:, None])


def lasso_regression(
    gram: Array, target: Array, rates: Array, start: Array, slack: Array
) -> tuple[Array, Array, Array]:
    """Minimise ½ bᵀ·gram·b − targetᵀb + Σ rates·|b| from ``start``, for a ``gram`` with a unit diagonal.

    Returns b, ``target − gram·b``, and the largest move still wanted, which is within ``slack`` unless moves ran out.
    """
    index = jnp.arange(len(target))

    def furthest(coefficients: Array, gap: Array) -> Array:
        return _tagged_maximum(jnp.abs(soft_threshold(coefficients + gap, rates) - coefficients))

    def unfinished(carry: tuple) -> Array:
        return (_untag(carry[2], len(target))[0] > slack) & (carry[3] < 50 + _MOVES_PER_VARIABLE * len(target))

    def move(carry: tuple) -> tuple:
        coefficients, gap, tagged, moves = carry
        k = _untag(tagged, len(target))[1]
        old, row = at(coefficients, k), at(gram, k)
        step = soft_threshold(old + at(gap, k), at(rates, k)) - old
        coefficients, gap = coefficients + jnp.where(index == k, step, 0), gap - step * row
        return coefficients, gap, furthest(coefficients, gap), moves + 1

    gap = target - _sparse_product(gram, start)
    coefficients, gap, tagged, _ = lax.while_loop(unfinished, move, (start, gap, furthest(start, gap), 0))
    return coefficients, gap, _untag(tagged, len(target))[0].astype(target.dtype)


def _sparse_product(matrix: Array, vector: Array) -> Array:
    size = len(vector)
    if size <= _DENSE_PRODUCT_SIZE:
        return matrix @ vector
    places = jnp.where(vector != 0, jnp.arange(size, dtype=jnp.int32), -1)

    def add(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        k, total = carry
        return jnp.where(places < k, places, -1).max(), total + at(vector, k) * at(matrix, k)

    return lax.while_loop(lambda carry: carry[0] >= 0, add, (places.max(), jnp.zeros_like(vector)))[1]


def _tagged_maximum(values: Array) -> Array:
    """Find the largest of non-negative values and its index in one integer reduction, far cheaper than argmax.

    Non-negative floats sort as their bit patterns do, so the index can ride in the lowest bits.
    """
    bits = lax.bitcast_convert_type(values.astype(jnp.float32), jnp.int32)
    return ((bits & ~_index_mask(len(values))) | jnp.arange(len(values), dtype=jnp.int32)).max()


def _untag(tagged: Array, size: int) -> tuple[Array, Array]:
    return lax.bitcast_convert_type(tagged & ~_index_mask(size), jnp.float32), tagged & _index_mask(size)


def _index_mask(size: int) -> int:
    return (1 << size.bit_length()) - 1

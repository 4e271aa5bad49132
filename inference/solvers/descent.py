"""Block coordinate descent on the covariance (Friedman, Hastie and Tibshirani, 2008), skipping what is optimal.

The unknowns are regression coefficients: row j holds those of variable j on the others. All matrices here belong
to a problem that is scaled so that the fitted covariance has a unit diagonal.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import inverse, log_det, symmetric
from graphmodels.numerics.backend import at, one_kernel, put
from inference.solvers.minimise import Solution
from inference.solvers.orthant import least_subgradient, soft_threshold

# Up to this size one dense product is cheaper than a loop over the non-zero coefficients.
_DENSE_PRODUCT_SIZE = 128
_MOVES_PER_VARIABLE = 5


class _Descent(NamedTuple):
    coefficients: Array
    covariance: Array
    change: Array  # the most that the last sweep moved an entry of the covariance, or left one to move
    residual: Array
    sweeps: Array


def descend(
    cov: Array,
    penalty: Array,
    precision: Array,
    covariance: Array,
    tolerance: ArrayLike,
    max_sweeps: ArrayLike,
    verify: ArrayLike,
) -> tuple[Solution, Array]:
    """Sweep from a warm start. Returns the precision matrix, which need not be definite yet, and its rough inverse."""

    def advance(last: _Descent) -> _Descent:
        coefficients, fitted, change = _sweep(cov, penalty, last)

        def exact() -> Array:
            precision = _to_precision(coefficients, fitted)
            worst = jnp.abs(least_subgradient(precision, cov - inverse(precision), penalty)).max()
            return jnp.where(jnp.isnan(worst), jnp.inf, worst)

        # The exact test costs O(p³), more than a sweep of a sparse problem, so it waits until it may pass:
        # the residual after a sweep is usually a few times smaller than the change during it.
        residual = lax.cond(verify & (change <= 3 * tolerance), exact, lambda: change)
        return _Descent(coefficients, fitted, change, residual, last.sweeps + 1)

    slopes = jnp.where(jnp.eye(len(cov), dtype=bool), 0, -precision / jnp.diagonal(precision)[:, None])
    one = jnp.ones((), cov.dtype)
    first = _Descent(slopes, _feasible_covariance(cov, penalty, covariance), one, jnp.inf * one, jnp.int32(0))
    last = lax.while_loop(lambda last: (last.residual > tolerance) & (last.sweeps < max_sweeps), advance, first)
    precision = _to_precision(last.coefficients, last.covariance)
    return Solution(precision, last.residual, last.sweeps, last.residual <= tolerance), last.covariance


def _feasible_covariance(cov: Array, penalty: Array, guess: Array) -> Array:
    """A positive semi-definite matrix within ``penalty`` of ``cov``, if possible the nearest to ``guess``."""
    nearest = cov + jnp.clip(guess - cov, -penalty, penalty)
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    distance = jnp.abs(cov - identity)
    share = jnp.where(distance > penalty, penalty / distance, 1).min()
    return jnp.where(jnp.isfinite(log_det(nearest)), nearest, cov + share * (identity - cov))


def _sweep(cov: Array, penalty: Array, last: _Descent) -> tuple[Array, Array, Array]:
    """The coefficients, the covariance W and its change after a visit to each column.

    Column j solves the lasso ``min_b ½ bᵀWb − cov_jᵀb + Σ penalty_jk |b_k|`` with ``b_j = 0``, and then puts ``Wb``
    in row and column j of W. A sweep so costs O(p) for each non-zero coefficient.
    """
    index = jnp.arange(len(cov))
    rounding = 4 * jnp.finfo(cov.dtype).eps
    # Solving a column exactly is wasted while its neighbours are still moving.
    accuracy = jnp.minimum(last.change / 300, 3e-3)

    def visit(fitted: Array, column: tuple[Array, ...]) -> tuple[Array, tuple[Array, Array]]:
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

    columns = (index, cov, penalty, last.coefficients, last.covariance)
    fitted, (solved, left) = one_kernel(lambda: lax.scan(visit, last.covariance, columns), len(cov))
    return solved, fitted, jnp.maximum(jnp.abs(fitted - last.covariance).max(), left.max())


def _to_precision(coefficients: Array, covariance: Array) -> Array:
    """Assemble Ω from the regressions. An entry is zero if either of its two regressions says so."""
    diagonal = 1 / (1 - (coefficients * covariance).sum(axis=1))
    average = symmetric(-diagonal[:, None] * coefficients)
    # Fused multiply-adds round the two triangles differently, so one is mirrored.
    upper = jnp.triu(jnp.where(coefficients * coefficients.T > 0, average, 0), 1)
    return upper + upper.T + jnp.diag(diagonal)


class _LassoIterate(NamedTuple):
    coefficients: Array
    gap: Array  # target − gram·coefficients
    furthest: Array  # the largest move that is wanted, tagged with its coordinate
    moves: Array


def lasso_regression(
    gram: Array, target: Array, rates: Array, start: Array, slack: ArrayLike
) -> tuple[Array, Array, Array]:
    """Minimise ½ bᵀ·gram·b − targetᵀb + Σ rates·|b|, always moving the coordinate that is furthest from optimal.

    ``gram`` has a unit diagonal. Returns b, ``target − gram·b``, and the largest move still wanted, which is within
    ``slack`` unless moves ran out.
    """
    size = len(target)
    index = jnp.arange(size)

    def at_point(coefficients: Array, gap: Array, moves: Array) -> _LassoIterate:
        wanted = jnp.abs(soft_threshold(coefficients + gap, rates) - coefficients)
        return _LassoIterate(coefficients, gap, _tagged_maximum(wanted), moves)

    def unfinished(last: _LassoIterate) -> Array:
        return (_untag(last.furthest, size)[0] > slack) & (last.moves < 50 + _MOVES_PER_VARIABLE * size)

    def move(last: _LassoIterate) -> _LassoIterate:
        k = _untag(last.furthest, size)[1]
        old = at(last.coefficients, k)
        row = at(gram, k)
        step = soft_threshold(old + at(last.gap, k), at(rates, k)) - old
        return at_point(last.coefficients + jnp.where(index == k, step, 0), last.gap - step * row, last.moves + 1)

    last = lax.while_loop(unfinished, move, at_point(start, target - _sparse_product(gram, start), jnp.int32(0)))
    return last.coefficients, last.gap, _untag(last.furthest, size)[0].astype(target.dtype)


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

"""Neighbourhood selection (Meinshausen and Bühlmann 2006): a lasso regression of each variable on the others."""

from typing import Literal

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.backend import jit
from inference.solvers.descent import lasso_regression
from inference.solvers.minimise import Solution
from inference.solvers.orthant import least_subgradient

Rule = Literal["and", "or"]


@jit
def regress(cov: Array, penalty: Array, start: Array, tolerance: ArrayLike, max_steps: ArrayLike) -> Solution:
    """Solve all p regressions. ``start`` and the result's ``params`` hold variable i's coefficients in row i."""
    scale = jnp.sqrt(jnp.diagonal(cov))
    units = jnp.outer(scale, scale)
    slopes = scale[:, None] / scale
    correlation = cov / units
    penalty = jnp.where(jnp.eye(len(cov), dtype=bool), jnp.inf, penalty / units)

    def advance(last: Solution) -> Solution:
        # A coefficient smaller than the slack stays where it is, however steep the way to zero. So the slack falls.
        slack = jnp.maximum(tolerance / 2 * 0.1**last.steps, 4 * jnp.finfo(cov.dtype).eps)

        def regress(row: tuple[Array, Array, Array]) -> Array:
            target, own_penalty, own_start = row
            return lasso_regression(correlation, target, own_penalty, own_start, slack)[0]

        coefficients = lax.map(regress, (correlation, penalty, last.params))
        gradient = coefficients @ correlation - correlation
        residual = jnp.abs(least_subgradient(coefficients, gradient, penalty)).max()
        return Solution(coefficients, residual, last.steps + 1, residual <= tolerance)

    first = Solution(start / slopes, jnp.full((), jnp.inf, cov.dtype), jnp.int32(0), jnp.array(False))
    found = lax.while_loop(lambda last: (last.residual > tolerance) & (last.steps < max_steps), advance, first)
    return found._replace(params=found.params * slopes)


@jit(static_argnames="rule")
def combine(coefficients: Array, cov: Array, rule: Rule) -> Array:
    """The symmetric matrix that keeps the smaller ("and") or larger ("or") of each pair's two estimates.

    Regression i gives ω_ii = 1 / residual variance and ω_ij = −b_ij ω_ii. The result need not be positive definite.
    """
    contrast = jnp.eye(len(cov), dtype=cov.dtype) - coefficients
    own = contrast / jnp.sum(contrast @ cov * contrast, axis=1)[:, None]
    upper = jnp.triu(jnp.where((jnp.abs(own) < jnp.abs(own.T)) == (rule == "and"), own, own.T))
    return upper + jnp.triu(upper, 1).T

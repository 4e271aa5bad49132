"""Neighbourhood selection (Meinshausen and Bühlmann 2006): a lasso regression of each variable on the others."""

from typing import Literal

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.backend import jit
from inference.solvers.descent import lasso_regression
from inference.solvers.driver import Solution, drive
from inference.solvers.penalty import least_subgradient

Rule = Literal["and", "or"]


def regression_descent(correlation: Array, penalty: Array, slack: ArrayLike) -> optax.GradientTransformation:
    """An update is a bounded run of coordinate descent on each ``min_b ½ bᵀSb − S_i·b + Σ_j penalty_ij |b_j|``."""

    def update(gradient: None, state: optax.EmptyState, coefficients: Array) -> tuple[Array, optax.EmptyState]:
        def solve(row: tuple[Array, Array, Array]) -> Array:
            return lasso_regression(correlation, *row, jnp.asarray(slack))[0]

        return lax.map(solve, (correlation, penalty, coefficients)) - coefficients, state

    return optax.GradientTransformation(lambda coefficients: optax.EmptyState(), update)


@jit
def regress(cov: Array, penalty: Array, start: Array, tolerance: ArrayLike, max_steps: int = 500) -> Solution:
    """Solve all p regressions. ``start`` and the result's ``params`` hold variable i's coefficients in row i."""
    scale = jnp.sqrt(jnp.diagonal(cov))
    units, slopes = jnp.outer(scale, scale), scale[:, None] / scale
    correlation, penalty = cov / units, jnp.where(jnp.eye(len(cov), dtype=bool), jnp.inf, penalty / units)

    def optimality(coefficients: Array, state: optax.EmptyState) -> tuple[None, Array]:
        return None, jnp.abs(least_subgradient(coefficients, coefficients @ correlation - correlation, penalty)).max()

    method = regression_descent(correlation, penalty, tolerance / 2)
    found = drive(method, start / slopes, optimality, tolerance=tolerance, max_steps=max_steps)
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

"""The graphical lasso on arrays: traceable, unchecked, one compilation for each size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import inverse, log_det
from graphmodels.numerics.backend import by_platform, jit
from inference.solvers.descent import descend
from inference.solvers.losses import PrecisionLoss, spread_products
from inference.solvers.newton import minimise
from inference.solvers.orthant import Lasso

# Descent needs about ten sweeps on an ordinary problem. One that takes this many is better served by Newton steps.
_MAX_SWEEPS = 60


class LassoFit(NamedTuple):
    """A positive definite estimate (p, p), its inverse, and how well it meets the optimality conditions.

    ``residual`` is their largest violation, with the variables scaled to unit variance.
    """

    precision: Array
    covariance: Array
    residual: Array
    steps: Array
    converged: Array


@jit
def solve_lasso(
    cov: Array,
    penalty: Array,
    precision: Array,
    covariance: Array,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
    verify: ArrayLike,
) -> LassoFit:
    """Minimise −log det Ω + tr(cov·Ω) + Σ_jk penalty_jk |ω_jk|, from ``precision`` and its rough inverse.

    All matrices are (p, p) and symmetric; an infinite penalty forbids an edge. On a CPU, coordinate descent goes
    first and Newton steps finish what it cannot. On an accelerator, all steps are Newton steps.

    A caller that only needs a warm start can turn off ``verify``: descent then stops once a sweep changes nothing by
    more than ``tolerance``, which saves inverting Ω.
    """
    # The diagonal of Ω is positive, so its penalty is linear and joins the covariance.
    diagonal = jnp.eye(len(cov), dtype=bool)
    units = spread_products(cov + penalty)
    cov = jnp.where(diagonal, 1, cov / units)
    penalty = jnp.where(diagonal, 0, penalty / units)
    unknown = jnp.full((), jnp.inf, cov.dtype)
    start = LassoFit(precision * units, covariance / units, unknown, jnp.int32(0), jnp.array(False))

    def by_descent() -> LassoFit:
        sweeps = jnp.minimum(max_steps, _MAX_SWEEPS)
        found, fitted = descend(cov, penalty, start.precision, start.covariance, tolerance, sweeps, verify)
        usable = lax.cond(found.converged & verify, lambda: True, lambda: jnp.isfinite(log_det(found.params)))
        precision = jnp.where(usable, found.params, start.precision)
        return LassoFit(precision, fitted, found.residual, found.steps, found.converged & usable)

    fit = by_platform(by_descent, lambda: start)

    def finish() -> LassoFit:
        # A warm start may hold edges that are now forbidden, where the objective is infinite.
        allowed = jnp.isfinite(jnp.where(fit.precision == 0, 0, penalty)).all()
        # Under vmap both branches of a cond run; members that are done must then take no step.
        budget = jnp.where(fit.converged, 0, max_steps - fit.steps)
        first = jnp.where(allowed, fit.precision, diagonal)
        found = minimise(PrecisionLoss(cov), Lasso(penalty), first, tolerance, budget)
        return LassoFit(found.params, inverse(found.params), found.residual, fit.steps + found.steps, found.converged)

    fit = lax.cond(fit.converged, lambda: fit, finish)
    # A fused kernel may round the two triangles differently, so one is stored and then mirrored.
    precision = mirror(lax.optimization_barrier(fit.precision / units))
    return fit._replace(precision=precision, covariance=fit.covariance * units)

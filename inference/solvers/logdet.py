"""The weighted log-determinant problem on arrays: traceable, unchecked, one compilation for each size."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import inverse, log_det
from graphmodels.numerics.backend import by_platform, full_precision, jit
from inference.solvers.descent import DescentState, column_descent, to_coefficients, to_precision
from inference.solvers.driver import default_tolerance, drive
from inference.solvers.losses import precision_loss
from inference.solvers.newton import minimise
from inference.solvers.penalty import least_subgradient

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


@full_precision
def starting_at(precision: Array, covariance: Array | None = None) -> LassoFit:
    """Wrap a positive definite matrix as a warm start."""
    covariance = inverse(precision) if covariance is None else covariance
    return LassoFit(precision, covariance, jnp.array(jnp.inf, precision.dtype), jnp.int32(0), jnp.array(False))


def independent_start(variances: Array) -> LassoFit:
    """Return the start that has no edges."""
    return starting_at(jnp.diag(1 / variances), jnp.diag(variances))


def solve(
    cov: Array,
    penalty: Array,
    start: LassoFit | None = None,
    *,
    explained: Array | None = None,
    tolerance: ArrayLike | None = None,
    max_steps: ArrayLike = 300,
    verify: ArrayLike = True,
) -> LassoFit:
    """Minimise −log det Ω + tr(cov·Ω) + tr(explained·Ω⁻¹) + Σ_jk penalty_jk |ω_jk|, over both triangles.

    All matrices are (p, p) and symmetric; an infinite penalty forbids an edge. On a CPU, coordinate descent goes
    first and Newton steps finish what it cannot. With ``explained``, or on an accelerator, all steps are Newton steps.

    A caller that only needs a warm start can turn off ``verify``: descent then stops once a sweep changes nothing by
    more than ``tolerance``, which saves inverting Ω.
    """
    start = independent_start(jnp.diagonal(cov) + jnp.diagonal(penalty)) if start is None else start
    tolerance = default_tolerance(cov.dtype) if tolerance is None else tolerance
    return _solve(cov, penalty, start.precision, start.covariance, explained, tolerance, max_steps, verify)


@jit
def _solve(
    cov: Array,
    penalty: Array,
    precision: Array,
    covariance: Array,
    explained: Array | None,
    tolerance: Array,
    max_steps: Array,
    verify: Array,
) -> LassoFit:
    # The diagonal of Ω is positive, so its penalty is linear and joins the covariance.
    diagonal = jnp.eye(len(cov), dtype=bool)
    scale = jnp.sqrt(jnp.diagonal(cov) + jnp.diagonal(penalty))
    units = jnp.outer(scale, scale)
    cov, penalty = jnp.where(diagonal, 1, cov / units), jnp.where(diagonal, 0, penalty / units)
    fit = starting_at(precision * units, covariance / units)
    if explained is None:
        start, sweeps = fit, jnp.minimum(max_steps, _MAX_SWEEPS)
        fit = by_platform(lambda: _descend(cov, penalty, start, tolerance, sweeps, verify), lambda: start)
    loss = precision_loss(cov, None if explained is None else explained * units)

    def finish() -> LassoFit:
        # A warm start may hold edges that are now forbidden, where the objective is infinite.
        allowed = jnp.isfinite(jnp.where(fit.precision == 0, 0, penalty)).all()
        start = jnp.where(allowed, fit.precision, diagonal)
        # Under vmap both branches of a cond run; members that are done must then take no step.
        budget = jnp.where(fit.converged, 0, max_steps - fit.steps)
        found = minimise(loss, penalty, start, tolerance=tolerance, max_steps=budget)
        return LassoFit(found.params, inverse(found.params), found.residual, fit.steps + found.steps, found.converged)

    fit = lax.cond(fit.converged, lambda: fit, finish)
    # A fused kernel may round the two triangles differently, so one is stored and then mirrored.
    precision = mirror(lax.optimization_barrier(fit.precision / units))
    return fit._replace(precision=precision, covariance=fit.covariance * units)


def _descend(
    cov: Array, penalty: Array, start: LassoFit, tolerance: Array, max_steps: Array, verify: Array
) -> LassoFit:
    def optimality(coefficients: Array, state: DescentState) -> tuple[None, Array]:
        def exact() -> Array:
            precision = to_precision(coefficients, state.covariance)
            worst = jnp.abs(least_subgradient(precision, cov - inverse(precision), penalty)).max()
            return jnp.where(jnp.isnan(worst), jnp.inf, worst)

        # The exact test costs O(p³), more than a sweep of a sparse problem, so it waits until it may pass:
        # the residual after a sweep is usually a few times smaller than the change during it.
        return None, lax.cond(verify & (state.change <= 3 * tolerance), exact, lambda: state.change)

    method = column_descent(cov, penalty, _feasible_covariance(cov, penalty, start.covariance))
    found = drive(method, to_coefficients(start.precision), optimality, tolerance=tolerance, max_steps=max_steps)
    precision = to_precision(found.params, found.state.covariance)
    usable = lax.cond(found.converged & verify, lambda: True, lambda: jnp.isfinite(log_det(precision)))
    precision = jnp.where(usable, precision, start.precision)
    return LassoFit(precision, found.state.covariance, found.residual, found.steps, found.converged & usable)


def _feasible_covariance(cov: Array, penalty: Array, guess: Array) -> Array:
    """Return a positive semi-definite matrix within ``penalty`` of ``cov``, if possible the nearest to ``guess``."""
    nearest = cov + jnp.clip(guess - cov, -penalty, penalty)
    identity = jnp.eye(len(cov), dtype=cov.dtype)
    distance = jnp.abs(cov - identity)
    share = jnp.where(distance > penalty, penalty / distance, 1).min()
    return jnp.where(jnp.isfinite(log_det(nearest)), nearest, cov + share * (identity - cov))

"""The graphical lasso on arrays: traceable, unchecked, one compilation for each size."""

from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import inverse, log_det
from graphmodels.numerics.backend import by_platform, full_precision, jit
from inference.solvers.descent import descend
from inference.solvers.losses import PrecisionLoss, spread_products
from inference.solvers.minimise import Effort, minimise
from inference.solvers.newton import default_tolerance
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


class DescentState(NamedTuple):
    """How the last update ended. ``covariance`` is roughly the inverse of where it led."""

    covariance: Array
    residual: Array
    sweeps: Array


def coordinate_descent(loss: PrecisionLoss, penalty: Lasso) -> optax.GradientTransformation:
    """Coordinate descent on the graphical lasso, as an optax transformation (Friedman, Hastie and Tibshirani, 2008).

    ``update`` takes the gradient of the smooth part alone, and the parameters. It makes up to 60 sweeps, which usually
    reach the optimum, and returns no change if they end outside the positive definite matrices. What the gradient
    holds beyond the loss's own counts as a linear term. The state's ``residual`` is the violation of the optimality
    conditions after the update.

    Args:
        loss: that of one (p, p) covariance.
        penalty: its weights are symmetric, and every entry is movable.

    >>> import jax
    >>> loss, omega = PrecisionLoss(jnp.array([[1.0, 0.6], [0.6, 1.0]])), jnp.eye(2)
    >>> optimiser = coordinate_descent(loss, Lasso(0.1 * (1 - jnp.eye(2))))
    >>> change, state = optimiser.update(jax.grad(loss)(omega), optimiser.init(omega), omega)
    >>> round(float(optax.apply_updates(omega, change)[0, 1]), 3)
    -0.667
    """
    if jnp.ndim(loss.cov) != 2 or not isinstance(penalty, Lasso) or penalty.movable is not True:
        raise ValueError("coordinate_descent serves one (p, p) matrix under a plain Lasso. Use proximal_newton.")

    def init(params: Array) -> DescentState:
        return DescentState(jnp.zeros_like(params), jnp.full((), jnp.inf, params.dtype), jnp.int32(0))

    @full_precision
    def update(
        gradient: Array,
        state: DescentState,
        params: Array | None = None,
        *,
        covariance: Array | None = None,
        effort: Effort | None = None,
        **_: object,
    ) -> tuple[Array, DescentState]:
        """A caller that has taken its gradient from a rough inverse of the parameters passes it as ``covariance``."""
        if params is None:
            raise ValueError("This transformation needs the parameters: call update(gradient, state, params).")
        covariance = inverse(params) if covariance is None else covariance
        tolerance, max_steps, verify = (effort or Effort(default_tolerance(params.dtype)))[:3]
        cov, rates, units = _scaled(gradient / loss.sizes + covariance, penalty.weights / loss.sizes)
        sweeps = jnp.minimum(max_steps, _MAX_SWEEPS)
        found, fitted = descend(cov, rates, params * units, covariance / units, tolerance, sweeps, verify)
        usable = lax.cond(found.converged & verify, lambda: True, lambda: jnp.isfinite(log_det(found.params)))
        change = jnp.where(usable, found.params / units - params, 0)
        return change, DescentState(fitted * units, jnp.where(usable, found.residual, jnp.inf), found.steps)

    return optax.GradientTransformationExtraArgs(init, update)


def _scaled(cov: Array, penalty: Array) -> tuple[Array, Array, Array]:
    """The problem at unit variances, and its units. The diagonal of Ω is positive, so its penalty joins ``cov``."""
    diagonal = jnp.eye(len(cov), dtype=bool)
    units = spread_products(cov + penalty)
    return jnp.where(diagonal, 1, cov / units), jnp.where(diagonal, 0, penalty / units), units


@jit
def solve_lasso(cov: Array, penalty: Array, precision: Array, covariance: Array, effort: Effort) -> LassoFit:
    """Minimise −log det Ω + tr(cov·Ω) + Σ_jk penalty_jk |ω_jk|, from ``precision`` and its rough inverse.

    All matrices are (p, p) and symmetric; an infinite penalty forbids an edge. By default, on a CPU, coordinate descent
    goes first and Newton steps finish what it cannot. On an accelerator, all steps are Newton steps.
    """
    start = LassoFit(precision, covariance, jnp.full((), jnp.inf, cov.dtype), jnp.int32(0), jnp.array(False))

    def by_descent() -> LassoFit:
        descent = coordinate_descent(PrecisionLoss(cov), Lasso(penalty))
        first = descent.init(precision)
        change, state = descent.update(cov - covariance, first, precision, covariance=covariance, effort=effort)
        converged = state.residual <= effort.tolerance
        return LassoFit(precision + change, state.covariance, state.residual, state.sweeps, converged)

    fit = by_platform(by_descent, lambda: start) if effort.optimizer is None else start

    def finish() -> LassoFit:
        correlation, rates, units = _scaled(cov, penalty)
        # A warm start may hold edges that are now forbidden, where the objective is infinite.
        allowed = jnp.isfinite(jnp.where(fit.precision == 0, 0, rates)).all()
        first = jnp.where(allowed, fit.precision * units, jnp.eye(len(cov), dtype=cov.dtype))
        # Under vmap both branches of a cond run; members that are done must then take no step.
        left = effort._replace(max_steps=jnp.where(fit.converged, 0, effort.max_steps - fit.steps))
        found, _ = minimise(PrecisionLoss(correlation), Lasso(rates), first, left)
        steps = fit.steps + found.steps
        return LassoFit(found.params / units, inverse(found.params) * units, found.residual, steps, found.converged)

    fit = lax.cond(fit.converged, lambda: fit, finish)
    # A fused kernel may round the two triangles differently, so one is stored and then mirrored.
    return fit._replace(precision=mirror(lax.optimization_barrier(fit.precision)))

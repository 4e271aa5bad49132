"""Proximal Newton steps for a smooth convex loss plus a penalty.

A step minimises the penalty plus the loss's second-order model, which each penalty does in its own way. A line search
then keeps the iterate in the loss's domain and no worse than the last, which lets EM stop after any step.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from graphmodels.numerics.backend import full_precision

_MAX_HALVINGS = 40
Outcome = TypeVar("Outcome")
Preconditioner = Callable[[Array, Array], Array]
"""From a residual and a mask of the free entries to a change of those entries."""


class Expansion(NamedTuple):
    """A loss to second order at one point. ``value`` is NaN outside its domain."""

    value: Array
    magnitude: Array  # of the terms that cancel in the value, which sets its rounding error
    gradient: Array
    units: Array  # dividing a gradient by these puts it in units of correlation
    hessian: Callable[[Array], Array]  # its product with a direction
    precondition: Callable[[Array], Array]  # roughly the inverse of that
    kronecker: Array | None = None  # K, if the Hessian maps D to KDK
    tailor: Callable[[Array], Preconditioner] | None = None  # makes a better preconditioner for a mask of free entries


class Subproblem(NamedTuple):
    """A second-order model plus a penalty.

    ``solve(stiffness, tolerance)`` returns its minimum, and the stiffness to try first in the next one.
    """

    residual: Array  # the largest violation of the optimality conditions at the point of expansion
    solve: Callable[[Array, ArrayLike], tuple[Array, Array]]


class Point(NamedTuple):
    """Parameters with the loss's factorisation there, which the line search hands on to the next step."""

    params: Array
    factors: tuple[Array, ...]


class Loss(Protocol):
    def expand(self, params: Array) -> Expansion: ...


class FactorisedLoss(Protocol):
    """A loss whose expansion comes in two steps, so that the first need not be repeated."""

    def factorise(self, params: Array) -> Point: ...

    def expand_at(self, point: Point) -> Expansion: ...


class Penalty(Protocol):
    def terms(self, params: Array) -> Array:
        """An array whose sum is the penalty."""

    def subproblem(self, local: Expansion, params: Array) -> Subproblem: ...


class NewtonState(NamedTuple):
    """What one step tells the next."""

    residual: Array  # of the point that the step was handed
    stiffness: Array  # the last estimate of the scaled Hessian's norm
    moved: Array


class Solution(NamedTuple):
    """Where a solver stopped. ``residual`` is the largest violation of the optimality conditions there."""

    params: Array
    residual: Array
    steps: Array
    converged: Array


def default_tolerance(dtype: DTypeLike) -> float:
    """A residual that a problem scaled to unit variances can reach in this floating-point type."""
    return 1e-8 if jnp.finfo(dtype).bits == 64 else 1e-4


def first_state(params: Array) -> NewtonState:
    return NewtonState(jnp.full((), jnp.inf, params.dtype), jnp.ones((), params.dtype), jnp.array(True))


def newton_step(
    loss: FactorisedLoss,
    penalty: Penalty,
    params: Array,
    state: NewtonState,
    tolerance: ArrayLike,
    allowed: ArrayLike = True,
) -> tuple[Array, NewtonState]:
    """One step. The point is kept if it meets the ``tolerance`` already, or if a step is not ``allowed``."""
    point, state = _step(loss, penalty, loss.factorise(params), state, tolerance, allowed)
    return point.params, state


def _step(
    loss: FactorisedLoss, penalty: Penalty, point: Point, state: NewtonState, tolerance: ArrayLike, allowed: ArrayLike
) -> tuple[Point, NewtonState]:
    local = loss.expand_at(point)
    subproblem = penalty.subproblem(local, point.params)

    def step() -> tuple[Point, NewtonState]:
        target, stiffness = subproblem.solve(state.stiffness, tolerance)
        found, accepted = _search(loss, penalty, local, point, target)
        return found, NewtonState(subproblem.residual, stiffness, accepted)

    kept = NewtonState(subproblem.residual, state.stiffness, jnp.array(False))
    return lax.cond(allowed & (subproblem.residual > tolerance), step, lambda: (point, kept))


class _Run(NamedTuple):
    point: Point
    state: NewtonState
    steps: Array


def minimise(
    loss: FactorisedLoss, penalty: Penalty, start: Array, tolerance: ArrayLike, max_steps: ArrayLike
) -> Solution:
    """Step until the residual is within ``tolerance``, ``max_steps`` are spent, or no step lowers the objective."""
    return minimise_with_factors(loss, penalty, start, tolerance, max_steps)[0]


def minimise_with_factors(
    loss: FactorisedLoss, penalty: Penalty, start: Array, tolerance: ArrayLike, max_steps: ArrayLike
) -> tuple[Solution, tuple[Array, ...]]:
    """:func:`minimise`, and the loss's factorisation at the solution."""

    def advance(run: _Run) -> _Run:
        point, state = _step(loss, penalty, run.point, run.state, tolerance, run.steps < max_steps)
        return _Run(point, state, run.steps + state.moved)

    first = _Run(loss.factorise(start), first_state(start), jnp.int32(0))
    run = lax.while_loop(lambda run: run.state.moved, advance, first)
    residual = run.state.residual
    return Solution(run.point.params, residual, run.steps, residual <= tolerance), run.point.factors


def proximal_newton(loss: Loss, penalty: Penalty) -> optax.GradientTransformation:
    """The Newton step for ``loss`` plus ``penalty``, as an optax transformation.

    ``update`` takes the gradient of the smooth part alone, and the parameters, at which ``loss`` gives the curvature.
    The gradient may hold further terms, such as those of ``optax.add_decayed_weights``. The state's ``residual`` is
    the violation of the optimality conditions at the parameters that were passed. A full step leaves exact zeros.

    Args:
        loss: the smooth part, such as a :class:`PrecisionLoss`.
        penalty: a :class:`Lasso`, :class:`Fused` or :class:`Group`.

    >>> import jax
    >>> from inference.solvers import Lasso, PrecisionLoss
    >>> loss, omega = PrecisionLoss(jnp.array([[1.0, 0.6], [0.6, 1.0]])), jnp.eye(2)
    >>> optimiser = optax.chain(proximal_newton(loss, Lasso(0.1 * (1 - jnp.eye(2)))), optax.clip(0.5))
    >>> state, update = optimiser.init(omega), jax.jit(optimiser.update)
    >>> for _ in range(10):
    ...     change, state = update(jax.grad(loss)(omega), state, omega)
    ...     omega = optax.apply_updates(omega, change)
    >>> round(float(omega[0, 1]), 3)
    -0.667
    """

    @full_precision
    def update(gradient: Array, state: NewtonState, params: Array | None = None) -> tuple[Array, NewtonState]:
        if params is None:
            raise ValueError("proximal_newton needs the parameters: call update(gradient, state, params).")
        tilted = _Tilted(loss, gradient - loss.expand(params).gradient)
        found, state = newton_step(tilted, penalty, params, state, 8 * jnp.finfo(params.dtype).eps)
        return found - params, state

    return optax.GradientTransformation(first_state, update)


class _Tilted(NamedTuple):
    """A loss plus a linear term."""

    loss: Loss
    slope: Array

    def factorise(self, params: Array) -> Point:
        return Point(params, ())

    def expand_at(self, point: Point) -> Expansion:
        local = self.loss.expand(point.params)
        value = local.value + jnp.vdot(self.slope, point.params)
        return local._replace(value=value, gradient=local.gradient + self.slope)


def _search(
    loss: FactorisedLoss, penalty: Penalty, local: Expansion, point: Point, target: Array
) -> tuple[Point, Array]:
    """Armijo's rule on the way to ``target``."""
    params = point.params
    before = penalty.terms(params)
    promised = jnp.vdot(local.gradient, target - params) + jnp.sum(penalty.terms(target) - before)
    # Close to the optimum the gain is smaller than the rounding error of the objective.
    rounding = 16 * jnp.finfo(params.dtype).eps * (jnp.abs(local.value) + local.magnitude)

    def attempt(length: Array) -> tuple[Point, Array]:
        # Adding a step would round the target's ties apart.
        trial = loss.factorise(jnp.where(length == 1, target, params + length * (target - params)))
        rise = loss.expand_at(trial).value - local.value + jnp.sum(penalty.terms(trial.params) - before)
        return trial, rise <= 1e-4 * length * jnp.minimum(promised, 0) + rounding

    return backtrack(attempt, point, params.dtype)


def backtrack(
    attempt: Callable[[Array], tuple[Outcome, Array]], otherwise: Outcome, dtype: DTypeLike
) -> tuple[Outcome, Array]:
    """The outcome of the first of the lengths 1, ½, ¼, ... that ``attempt`` accepts, and whether there was one."""

    def unfinished(trial: tuple[Outcome, Array, Array]) -> Array:
        _, accepted, length = trial
        return ~accepted & (length > 0.5**_MAX_HALVINGS)

    def halve(trial: tuple[Outcome, Array, Array]) -> tuple[Outcome, Array, Array]:
        *_, length = trial
        return *attempt(length), length / 2

    outcome, accepted, _ = lax.while_loop(unfinished, halve, (otherwise, jnp.array(False), jnp.ones((), dtype)))
    return optax.tree.where(accepted, outcome, otherwise), accepted

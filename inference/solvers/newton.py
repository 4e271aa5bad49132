"""Proximal Newton steps for a smooth convex loss plus a penalty.

A step minimises the penalty plus the loss's second-order model, which each penalty does in its own way. A line search
then keeps the iterate in the loss's domain and no worse than the last, which lets EM stop after any step.
"""

from collections.abc import Callable
from functools import partial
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
    weight: ArrayLike = 1.0  # the number of rows, if the loss is their sum. It is a factor of the units.

    @property
    def rounding(self) -> Array:
        """The rounding error of the value. Close to the optimum, a step gains less."""
        return 16 * jnp.finfo(self.value.dtype).eps * (jnp.abs(self.value) + self.magnitude)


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
    """A smooth convex loss. Its expansion comes in two steps, so that the first need not be repeated."""

    def factorise(self, params: Array) -> Point: ...

    def expand_at(self, point: Point) -> Expansion: ...


class Penalty(Protocol):
    def terms(self, params: Array) -> Array:
        """An array whose sum is the penalty."""

    def subproblem(self, local: Expansion, params: Array) -> Subproblem: ...

    def proximal(self, force: Array, curvature: Array, params: Array) -> Array:
        """The w that minimises Σ (curvature·w²/2 − force·w) plus the penalty. What is held stays at ``params``."""

    def subgradient(self, params: Array, force: Array) -> Array:
        """One of the penalty's subgradients at ``params``. At a zero, it is the nearest to ``force``."""


class SolverState(NamedTuple):
    """What one update tells the next."""

    residual: Array  # of the parameters that the update was handed
    stiffness: Array  # the last estimate of the scaled Hessian's norm
    moved: Array
    point: Point  # where the update leads. Adding it to the parameters may round a tie apart, which this keeps.
    inner: tuple = ()  # the point and the state of another optimiser

    @classmethod
    def at(cls, loss: Loss, params: Array) -> "SolverState":
        one = jnp.ones((), params.dtype)
        return cls(jnp.inf * one, one, jnp.array(True), loss.factorise(params))


def default_tolerance(dtype: DTypeLike) -> float:
    """A residual that a problem scaled to unit variances can reach in this floating-point type."""
    return 1e-8 if jnp.finfo(dtype).bits == 64 else 1e-4


Step = Callable[[Array, Expansion, Subproblem, SolverState, ArrayLike], SolverState]
"""From the gradient, the loss and its subproblem at the state's point, that state, and the tolerance to the next."""


def transformation_of(
    loss: Loss, penalty: Penalty, init: Callable[[Array], SolverState], step: Step
) -> optax.GradientTransformationExtraArgs:
    """The transformation that takes a ``step`` unless the optimality conditions hold to the ``tolerance``.

    A caller that follows the state's point may pass the loss's expansion there as ``local``, to save a factorisation.
    """

    @full_precision
    def update(
        gradient: Array,
        state: SolverState,
        params: Array | None = None,
        *,
        local: Expansion | None = None,
        tolerance: ArrayLike | None = None,
        **_: object,
    ) -> tuple[Array, SolverState]:
        if params is None:
            raise ValueError("This transformation needs the parameters: call update(gradient, state, params).")
        if local is None:
            state = state._replace(point=loss.factorise(params))
            local = loss.expand_at(state.point)
        goal = 8 * jnp.finfo(params.dtype).eps if tolerance is None else tolerance
        subproblem = penalty.subproblem(local._replace(gradient=gradient), params)
        kept = state._replace(residual=subproblem.residual, moved=jnp.array(False))
        new = lax.cond(subproblem.residual > goal, lambda: step(gradient, local, subproblem, kept, goal), lambda: kept)
        return new.point.params - params, new

    return optax.GradientTransformationExtraArgs(init, update)


def proximal_newton(loss: Loss, penalty: Penalty) -> optax.GradientTransformation:
    """The Newton step for ``loss`` plus ``penalty``, as an optax transformation (Lee, Sun and Saunders, 2014).

    ``update`` takes the gradient of the smooth part alone, and the parameters, at which ``loss`` gives the curvature.
    The gradient may hold further terms, such as those of ``optax.add_decayed_weights``. The state's ``residual`` is
    the violation of the optimality conditions at the parameters that were passed. A full step leaves exact zeros.

    Args:
        loss: the smooth part, such as a :class:`PrecisionLoss` or a :class:`LowRankLoss`.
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

    def step(gradient: Array, local: Expansion, model: Subproblem, state: SolverState, goal: ArrayLike) -> SolverState:
        target, stiffness = model.solve(state.stiffness, goal)
        params = state.point.params
        before = penalty.terms(params)
        promised = jnp.vdot(gradient, target - params) + jnp.sum(penalty.terms(target) - before)

        def attempt(length: Array) -> tuple[Point, Array]:
            """Armijo's rule. What the gradient holds beyond the loss's own counts as a linear term."""
            # Adding a step would round the target's ties apart.
            trial = loss.factorise(jnp.where(length == 1, target, params + length * (target - params)))
            tilt = jnp.vdot(gradient - local.gradient, trial.params - params)
            rise = loss.expand_at(trial).value - local.value + tilt + jnp.sum(penalty.terms(trial.params) - before)
            return trial, rise <= 1e-4 * length * jnp.minimum(promised, 0) + local.rounding

        point, accepted = backtrack(attempt, state.point, params.dtype)
        return state._replace(stiffness=stiffness, moved=accepted, point=point)

    return transformation_of(loss, penalty, partial(SolverState.at, loss), step)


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

"""A projected Newton method for a smooth convex loss plus a weighted lasso, made of matrix products only."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from inference.solvers.driver import Solution, drive
from inference.solvers.penalty import least_subgradient, weighted_norm

# Each model is minimised until its slope has shrunk by this factor.
_FORCING = 0.1
_MAX_FACES = 10
_MAX_CONJUGATE_STEPS = 100
_MAX_HALVINGS = 40


class Expansion(NamedTuple):
    """A loss to second order at one point. ``value`` is NaN outside its domain.

    ``magnitude`` is the size of the terms that cancel in ``value``, which sets its rounding error.
    ``hessian(direction)`` is the Hessian product. ``precondition(residual)`` approximates its inverse.
    """

    value: Array
    magnitude: Array
    gradient: Array
    hessian: Callable[[Array], Array]
    precondition: Callable[[Array], Array]


Loss = Callable[[Array], Expansion]


def orthant_newton(loss: Loss, penalty: Array, movable: Array | bool = True) -> optax.GradientTransformation:
    """Minimise the quadratic model of ``loss`` within one orthant, then search along that step.

    The orthant keeps the signs of the non-zero entries, and lets a zero leave against its gradient if that exceeds
    its penalty. Inside it the penalty is linear. Conjugate gradients alternate with projections that pin entries at
    exactly zero (Lin and Moré, 1999), so that the rest adapt to each pinned entry: a single projection stalls on
    collinear data. No update raises the objective beyond rounding or leaves the domain of the loss. Entries that
    are not ``movable`` stay as they are.
    """

    def update(gradient: Array, state: optax.EmptyState, params: Array) -> tuple[Array, optax.EmptyState]:
        local = loss(params)
        slope = jnp.where(movable, least_subgradient(params, gradient, penalty), 0)
        step = _model_minimum(local, params, slope, penalty, movable)
        before = local.value + weighted_norm(params, penalty)
        promised = jnp.vdot(slope, step)
        # Close to the optimum the gain is smaller than the rounding error of the objective.
        rounding = 16 * jnp.finfo(params.dtype).eps * (jnp.abs(before) + local.magnitude)

        def attempt(length: Array) -> tuple[Array, Array]:
            trial = params + length * step
            after = loss(trial).value + weighted_norm(trial, penalty)
            return after <= before + 1e-4 * length * promised + rounding, length * step

        return _backtrack(attempt, jnp.zeros_like(step)), state

    return optax.GradientTransformation(lambda params: optax.EmptyState(), update)


def minimise(
    loss: Loss, penalty: Array, start: Array, *, tolerance: ArrayLike, max_steps: ArrayLike, units: ArrayLike = 1.0
) -> Solution:
    """Run :func:`orthant_newton` until no entry of the least subgradient exceeds ``tolerance`` times its ``units``."""

    def optimality(params: Array, state: optax.EmptyState) -> tuple[Array, Array]:
        gradient = loss(params).gradient
        return gradient, jnp.abs(least_subgradient(params, gradient, penalty) / units).max()

    return drive(orthant_newton(loss, penalty), start, optimality, tolerance=tolerance, max_steps=max_steps)


def _model_minimum(local: Expansion, params: Array, slope: Array, penalty: Array, movable: Array | bool) -> Array:
    sign = jnp.where(penalty == 0, 0, jnp.sign(jnp.where(params == 0, -slope, params)))
    free = ((sign != 0) | (penalty == 0)) & movable
    goal = _FORCING**2 * jnp.vdot(slope, local.precondition(slope))

    def next_face(carry: tuple) -> tuple:
        step, curved, free, _, faces = carry
        direction = _conjugate_gradients(local, -(slope + curved), free, goal)
        height = jnp.vdot(step, slope + curved / 2)

        def attempt(length: Array) -> tuple[Array, tuple[Array, Array, Array]]:
            trial = step + length * direction
            crossed = (params + trial) * sign < 0
            trial = jnp.where(crossed, -params, trial)
            bent = local.hessian(trial)
            return jnp.vdot(trial, slope + bent / 2) <= height, (trial, bent, crossed)

        step, curved, crossed = _backtrack(attempt, (step, curved, jnp.zeros_like(free)))
        return step, curved, free & ~crossed, crossed.any(), faces + 1

    zero = jnp.zeros_like(params)
    return lax.while_loop(lambda carry: carry[3] & (carry[4] < _MAX_FACES), next_face, (zero, zero, free, True, 0))[0]


def _conjugate_gradients(local: Expansion, target: Array, free: Array, goal: Array) -> Array:
    def iterate(carry: tuple) -> tuple:
        solution, residual, direction, size, steps = carry
        curved = jnp.where(free, local.hessian(direction), 0)
        length = size / jnp.vdot(direction, curved)
        residual = residual - length * curved
        eased = jnp.where(free, local.precondition(residual), 0)
        new_size = jnp.vdot(residual, eased)
        return solution + length * direction, residual, eased + new_size / size * direction, new_size, steps + 1

    residual = jnp.where(free, target, 0)
    eased = jnp.where(free, local.precondition(residual), 0)
    start = (jnp.zeros_like(target), residual, eased, jnp.vdot(residual, eased), 0)
    return lax.while_loop(lambda carry: (carry[3] > goal) & (carry[4] < _MAX_CONJUGATE_STEPS), iterate, start)[0]


def _backtrack(attempt: Callable[[Array], tuple[Array, optax.Params]], otherwise: optax.Params) -> optax.Params:
    """Return the outcome of the first of the lengths 1, ½, ¼, ... that ``attempt`` accepts."""
    dtype = optax.tree.dtype(otherwise, "highest")

    def halve(carry: tuple) -> tuple:
        return *attempt(jnp.asarray(0.5, dtype) ** carry[2]), carry[2] + 1

    start = (jnp.array(False), otherwise, jnp.zeros((), jnp.int32))
    accepted, outcome, _ = lax.while_loop(lambda carry: ~carry[0] & (carry[2] < _MAX_HALVINGS), halve, start)
    return optax.tree.where(accepted, outcome, otherwise)

"""The weighted lasso penalty. It is linear within an orthant, so conjugate gradients solve its Newton subproblem."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from inference.solvers.newton import Expansion, Preconditioner, Subproblem, backtrack

# Each model is minimised until its slope has shrunk by this factor.
_FORCING = 0.1
_MAX_FACES = 10
_MAX_CONJUGATE_STEPS = 100
# Under a tailored preconditioner, so many steps show which entries cross zero. More would refine the wrong face.
_STEPS_TO_CROSS = 8


def soft_threshold(value: Array, level: Array | float) -> Array:
    """Move ``value`` towards zero by ``level``, stopping at exactly zero."""
    return value - jnp.clip(value, -level, level)


def least_subgradient(params: Array, gradient: Array, weights: Array) -> Array:
    """The smallest subgradient of a smooth loss plus Σ weights·|params|. It is zero just at the optimum."""
    signed = jnp.where(params > 0, weights, -weights)
    return jnp.where(params == 0, soft_threshold(gradient, weights), gradient + signed)


class Lasso(NamedTuple):
    """Σ ``weights``·|params| over all entries. Infinity holds a zero; entries that are not ``movable`` stay put.

    Args:
        weights: the penalty on each entry, in the parameters' shape.
        movable: a mask of that shape, or True for all entries.

    >>> float(Lasso(jnp.array([2.0, jnp.inf])).terms(jnp.array([-1.5, 0.0])).sum())
    3.0
    """

    weights: Array
    movable: Array | bool = True

    def terms(self, params: Array) -> Array:
        return jnp.where(params == 0, 0, self.weights * jnp.abs(params))

    def proximal(self, force: Array, curvature: Array, params: Array) -> Array:
        return jnp.where(self.movable, soft_threshold(force, self.weights) / curvature, params)

    def subgradient(self, params: Array, force: Array) -> Array:
        return jnp.where(params == 0, jnp.clip(force, -self.weights, self.weights), jnp.sign(params) * self.weights)

    def subproblem(self, local: Expansion, params: Array) -> Subproblem:
        slope = jnp.where(self.movable, least_subgradient(params, local.gradient, self.weights), 0)

        def solve(stiffness: Array, tolerance: ArrayLike) -> tuple[Array, Array]:
            return params + _orthant_minimum(self, local, params, slope), stiffness

        return Subproblem(jnp.abs(slope / local.units).max(), solve)


class _Face(NamedTuple):
    step: Array
    curved: Array  # the Hessian times the step
    free: Array
    shrank: Array  # whether the last move pinned an entry
    number: Array


def _orthant_minimum(lasso: Lasso, local: Expansion, params: Array, slope: Array) -> Array:
    """The step to the model's minimum among points that keep every sign, where a zero may leave against its slope.

    Conjugate gradients alternate with projections that pin entries at exactly zero (Lin and Moré, 1999), so that the
    rest adapt to each pinned entry: a single projection stalls on collinear data.
    """
    unpenalised = lasso.weights == 0
    sign = jnp.where(unpenalised, 0, jnp.sign(jnp.where(params == 0, -slope, params)))
    free = ((sign != 0) | unpenalised) & lasso.movable

    def restricted(residual: Array, free: Array) -> Array:
        return jnp.where(free, local.precondition(residual), 0)

    precondition = restricted if local.tailor is None else local.tailor(free)
    goal = _FORCING**2 * jnp.vdot(slope, precondition(slope, free))

    def next_face(face: _Face) -> _Face:
        def unfinished(last: _Conjugate) -> Array:
            more = (last.size > goal) & (last.steps < _MAX_CONJUGATE_STEPS)
            if local.tailor is None:
                return more
            # On a CPU an inner product takes a fraction of the time of `any`.
            overshoot = jnp.minimum((params + face.step + last.solution) * sign, 0)
            keeps_signs = jnp.vdot(overshoot, overshoot) == 0
            return more & (keeps_signs | (last.steps < _STEPS_TO_CROSS))

        direction = _conjugate_gradients(local.hessian, precondition, -(slope + face.curved), face.free, unfinished)
        height = jnp.vdot(face.step, slope + face.curved / 2)

        def attempt(length: Array) -> tuple[_Face, Array]:
            step = face.step + length * direction
            crossed = (params + step) * sign < 0
            step = jnp.where(crossed, -params, step)
            curved = local.hessian(step)
            lower = jnp.vdot(step, slope + curved / 2) <= height
            return _Face(step, curved, face.free & ~crossed, crossed.any(), face.number + 1), lower

        return backtrack(attempt, face._replace(shrank=jnp.array(False)), params.dtype)[0]

    zero = jnp.zeros_like(params)
    first = _Face(zero, zero, free, jnp.array(True), jnp.int32(0))
    return lax.while_loop(lambda face: face.shrank & (face.number < _MAX_FACES), next_face, first).step


class _Conjugate(NamedTuple):
    solution: Array
    residual: Array
    direction: Array
    size: Array  # of the residual, in the preconditioner's norm
    steps: Array


def _conjugate_gradients(
    hessian: Callable[[Array], Array],
    precondition: Preconditioner,
    target: Array,
    free: Array,
    unfinished: Callable[[_Conjugate], Array],
) -> Array:
    def iterate(last: _Conjugate) -> _Conjugate:
        curved = jnp.where(free, hessian(last.direction), 0)
        length = last.size / jnp.vdot(last.direction, curved)
        residual = last.residual - length * curved
        eased = precondition(residual, free)
        size = jnp.vdot(residual, eased)
        direction = eased + size / last.size * last.direction
        return _Conjugate(last.solution + length * last.direction, residual, direction, size, last.steps + 1)

    residual = jnp.where(free, target, 0)
    eased = precondition(residual, free)
    first = _Conjugate(jnp.zeros_like(target), residual, eased, jnp.vdot(residual, eased), jnp.int32(0))
    return lax.while_loop(unfinished, iterate, first).solution

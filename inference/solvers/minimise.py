"""The loop of every M-step. It runs an optax transformation: the Newton step, or an optimiser of the user's choice.

An optimiser such as Adam knows nothing of penalties. So it moves a point z whose proximal map is the iterate x, and
x has exact zeros and ties whatever z is. It is handed Robinson's (1992) normal map, ∇loss(x) + (z − x)/t. That is a
subgradient of the whole objective at x, is continuous in z, and is zero just at the optimum. With ``optax.sgd(t)``
this is the proximal gradient method. All of it is in units of correlation, so that one learning rate suits any table.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.numerics.algebra import symmetric
from graphmodels.numerics.trees import register_record
from inference.solvers.newton import (
    Expansion,
    Loss,
    Penalty,
    Point,
    SolverState,
    Subproblem,
    backtrack,
    proximal_newton,
    transformation_of,
)

# t. The loss has about this inverse curvature, so the optimiser meets a like slope where the penalty holds an entry.
_REACH = 1.0
Builder = Callable[[Loss, Penalty], optax.GradientTransformation]
"""A function that makes a transformation which sees to the penalty itself, as ``proximal_newton`` does."""


@register_record
@dataclass(frozen=True)
class Optimizer:
    """The user's choice, as a pytree with no leaves."""

    given: optax.GradientTransformation | Builder = field(metadata={"static": True})


class Effort(NamedTuple):
    """How a convex problem is solved."""

    tolerance: ArrayLike  # of the optimality conditions, in units of correlation
    max_steps: ArrayLike = 300
    verify: ArrayLike = True  # without it, coordinate descent stops when it stands still, and saves an inversion
    optimizer: Optimizer | None = None


class Solution(NamedTuple):
    """Where a solver stopped. ``residual`` is the largest violation of the optimality conditions there."""

    params: Array
    residual: Array
    steps: Array
    converged: Array


def minimise(
    loss: Loss, penalty: Penalty, start: Array, effort: Effort, near: float = 0.0, stiffness: Array | None = None
) -> tuple[Solution, SolverState]:
    """Update until the residual is within the tolerance, the steps are spent, or no step can be taken.

    Newton steps also end after one that began with a residual under ``near``, which is then the one reported. If the
    user's optimiser ends no better than it began, the solution is the start, after 0 steps.
    """
    is_default = effort.optimizer is None
    solver = (
        proximal_newton(loss, penalty) if effort.optimizer is None else _guided(effort.optimizer, loss, penalty, start)
    )

    def unfinished(run: tuple[SolverState, Array]) -> Array:
        state, steps = run
        return state.moved & ((steps == 0) | (state.residual > (near if is_default else 0)))

    def advance(run: tuple[SolverState, Array]) -> tuple[SolverState, Array]:
        state, steps = run
        local = loss.expand_at(state.point)
        tolerance = jnp.where(steps < effort.max_steps, effort.tolerance, jnp.inf)
        _, state = solver.update(local.gradient, state, state.point.params, local=local, tolerance=tolerance)
        return state, steps + state.moved

    first = solver.init(start)
    first = first if stiffness is None else first._replace(stiffness=stiffness)
    last, steps = lax.while_loop(unfinished, advance, (first, jnp.int32(0)))
    if not is_default:
        last, steps = _no_worse(loss, penalty, first, last, steps, effort.tolerance)
    return Solution(last.point.params, last.residual, steps, last.residual <= effort.tolerance), last


def _no_worse(
    loss: Loss, penalty: Penalty, first: SolverState, last: SolverState, steps: Array, tolerance: ArrayLike
) -> tuple[SolverState, Array]:
    """The last state and its steps if that is progress, and else the first. So no M-step lowers the posterior."""
    local = loss.expand_at(first.point)
    residual = penalty.subproblem(local, first.point.params).residual
    penalised = penalty.terms(last.point.params) - penalty.terms(first.point.params)
    rise = loss.expand_at(last.point).value - local.value + penalised.sum()
    is_nearer = (rise <= local.rounding) & (last.residual < residual / 2)
    is_progress = (last.residual <= tolerance) | (rise < -local.rounding) | is_nearer
    return optax.tree.where(is_progress, (last, steps), (first._replace(residual=residual), 0 * steps))


class _Frame(NamedTuple):
    """The optimiser's coordinates z. Without a penalty they are the parameters themselves."""

    penalty: Penalty | None
    start: Array
    scale: Array  # z is in units of the parameters times this
    units: Array  # of the gradient

    def enter(self, gradient: Array) -> Array:
        """A z whose parameters are the start."""
        if self.penalty is None:
            return self.start
        pull = self.penalty.subgradient(self.start, -gradient)
        return self.start * self.scale + _REACH * pull / self.units

    def params(self, z: Array) -> Array:
        # A chain graph has its effects below the square block.
        size = z.shape[-1]
        if self.penalty is not None:
            z = self.penalty.proximal(z * self.units / _REACH, self.scale * self.units / _REACH, self.start)
        return z.at[..., :size, :].set(symmetric(z[..., :size, :]))

    def slope(self, z: Array, params: Array, gradient: Array) -> Array:
        return gradient if self.penalty is None else gradient / self.units + (z - params * self.scale) / _REACH


def _guided(choice: Optimizer, loss: Loss, penalty: Penalty, start: Array) -> optax.GradientTransformationExtraArgs:
    """The user's optimiser, with exact zeros and with each step halved until it is positive definite."""
    is_builder = callable(choice.given)
    optimizer = optax.with_extra_args_support(choice.given(loss, penalty) if callable(choice.given) else choice.given)
    at_start = loss.expand_at(loss.factorise(start))
    frame = _Frame(None if is_builder else penalty, start, at_start.units / at_start.weight, at_start.units)

    def init(params: Array) -> SolverState:
        z = frame.enter(at_start.gradient)
        return SolverState.at(loss, params)._replace(inner=(z, optimizer.init(z)))

    def step(gradient: Array, local: Expansion, _: Subproblem, state: SolverState, goal: ArrayLike) -> SolverState:
        z, inner = state.inner
        params = state.point.params
        slope = frame.slope(z, params, gradient)
        value = (local.value + penalty.terms(params).sum()) / jnp.mean(jnp.asarray(local.weight))

        def along_line(other: Array) -> Array:
            """For a line search. The normal map is no function's gradient, but has an integral along any line."""
            fixed = lax.stop_gradient(other)
            point = loss.factorise(frame.params(fixed))
            ahead = frame.slope(fixed, point.params, loss.expand_at(point).gradient)
            return value + jnp.vdot(slope + ahead, fixed - z) / 2 + jnp.vdot(ahead, other - fixed)

        change, inner = optimizer.update(slope, inner, z, value=value, grad=slope, value_fn=along_line)

        def attempt(length: Array) -> tuple[tuple[Array, Point], Array]:
            moved = z + length * change
            point = loss.factorise(frame.params(moved))
            return (moved, point), jnp.isfinite(loss.expand_at(point).value)

        (z, point), accepted = backtrack(attempt, (z, state.point), params.dtype)
        return state._replace(moved=accepted, point=point, inner=(z, inner))

    return transformation_of(loss, penalty, init, step)

"""The loop that runs every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike


class Solution(NamedTuple):
    """Where a solver stopped. ``residual`` is the largest violation of the optimality conditions there."""

    params: Any
    state: Any
    residual: Array
    steps: Array
    converged: Array


def default_tolerance(dtype: DTypeLike) -> float:
    """Return a residual that a problem scaled to unit variances can reach in this floating-point type."""
    return 1e-8 if jnp.finfo(dtype).bits == 64 else 1e-4


def drive(
    method: optax.GradientTransformation,
    start: Any,
    optimality: Callable[[Any, Any], tuple[Any, Array]],
    *,
    tolerance: ArrayLike,
    max_steps: ArrayLike,
) -> Solution:
    """Apply ``method`` from ``start`` until the residual is within ``tolerance``, or ``max_steps`` are spent.

    ``optimality(params, state)`` returns the gradient to hand to ``method.update`` (None if it needs none) and the
    residual. A NaN residual ends the loop, unconverged.
    """

    def unfinished(carry: tuple) -> Array:
        *_, residual, steps = carry
        return (residual > tolerance) & (steps < max_steps)

    def step(carry: tuple) -> tuple:
        params, state, gradient, _, steps = carry
        updates, state = method.update(gradient, state, params)
        params = optax.apply_updates(params, updates)
        return params, state, *optimality(params, state), steps + 1

    state = method.init(start)
    carry = (start, state, *optimality(start, state), jnp.zeros((), jnp.int32))
    params, state, _, residual, steps = lax.while_loop(unfinished, step, carry)
    return Solution(params, state, residual, steps, residual <= tolerance)

"""Proximal Newton steps for the joint graphical lasso, as an optax transformation.

A step minimises the penalty plus the second-order model of the likelihood, whose Hessian acts on a change D as
Σ D Σ. That inner problem is solved by accelerated proximal gradient: one such product an iteration, and a
proximal map, both on only those pairs that are non-zero or about to be. A line search keeps every iterate positive
definite and no worse than the last, which is what lets EM stop the solver after any step.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from graphmodels.distributions.joint import Penalty, dissimilarity
from graphmodels.numerics.algebra import log_det_from
from inference.solvers.joint_hessian import CHUNK, Packing, sandwich
from inference.solvers.joint_penalties import leaves_zero, proximal

_MAX_INNER_STEPS = 2000
_MAX_HALVINGS = 40


class JointProblem(NamedTuple):
    """Minimise Σ_g n_g/2 [tr(C_g Ω_g) − log det Ω_g] + Σ_{j<k} [Σ_g A_gjk |ω_gjk| + B_jk h(ω_jk)]."""

    covs: Array  # C, (groups, p, p); a penalty λ₀ on the diagonal adds λ₀ / n_g to C_g's
    sizes: Array  # n, (groups,)
    sparsity: Array  # A, (groups, p, p) or anything that broadcasts to it
    similarity: Array  # B, (p, p) or a scalar


class JointState(NamedTuple):
    """An iterate. Adding updates to parameters rounds, so exact ties are read from ``precision`` here."""

    precision: Array  # (groups, p, p)
    covariance: Array  # its inverse
    log_det: Array  # (groups,)
    residual: Array  # of the optimality conditions, in units of correlation
    lipschitz: Array  # the last estimate of the scaled Hessian's norm
    steps: Array
    stalled: Array  # the line search found no decrease


class _Model(NamedTuple):
    """The second-order model on the upper triangle, (groups, entries), with the entries that can move in front."""

    value: Array
    gradient: Array
    curvature: Array
    unit: Array  # turns a gradient into units of correlation
    sparsity: Array
    similarity: Array
    packing: Packing
    weight: Array  # n_g, halved on the diagonal


def _factor(precision: Array) -> tuple[Array, Array]:
    # One group at a time, here and below: batched LAPACK calls can deadlock XLA's CPU thread pool.
    root = lax.map(lambda matrix: jnp.linalg.cholesky(matrix, symmetrize_input=False), precision)
    return root, log_det_from(root)


def _invert(root: Array) -> Array:
    inverse = lax.map(lambda own: solve_triangular(own, jnp.eye(len(own), dtype=own.dtype), lower=True), root)
    return inverse.mT @ inverse


def _expand(problem: JointProblem, state: JointState, penalty: Penalty) -> _Model:
    groups, p, _ = problem.covs.shape
    off = ~np.eye(p, dtype=bool)
    # An infinite penalty becomes one that no gradient can beat, so that it costs nothing at zero.
    heaviest = float(jnp.finfo(problem.covs.dtype).max) ** 0.45
    sparsity = jnp.broadcast_to(jnp.where(off, jnp.minimum(problem.sparsity, heaviest), 0), (groups, p, p))
    similarity = jnp.where(off, jnp.minimum(problem.similarity, heaviest), 0)
    gap = problem.covs - state.covariance
    force = problem.sizes[:, None, None] * gap
    packing = Packing.of(jnp.any(state.precision != 0, axis=0) | leaves_zero(force, sparsity, similarity, penalty))
    pack = packing.pack
    variance = jnp.diagonal(state.covariance, axis1=1, axis2=2)
    product = pack(variance[:, :, None] * variance[:, None, :])
    pair = pack(jnp.asarray(off))
    weight = problem.sizes[:, None] * jnp.where(pair, 1.0, 0.5).astype(gap.dtype)
    curvature = weight * (product + pair * pack(state.covariance) ** 2)
    unit = 1 / (weight * jnp.sqrt(product))
    value, gradient = pack(state.precision), weight * pack(gap)
    return _Model(value, gradient, curvature, unit, pack(sparsity), pack(similarity), packing, weight)


def _proximal_step(model: _Model, value: Array, gradient: Array, curvature: Array, penalty: Penalty) -> Array:
    """One proximal gradient step, chunk by chunk, so that its cost follows the number of entries that can move."""
    size = min(CHUNK, value.shape[1])

    def chunk(number: Array, result: Array) -> Array:
        start = jnp.minimum(number * size, value.shape[1] - size)
        arrays = value, gradient, curvature, model.sparsity, model.similarity
        x, g, d, a, b = (lax.dynamic_slice_in_dim(array, start, size, array.ndim - 1) for array in arrays)
        new = jnp.where(start + jnp.arange(size) < model.packing.free, proximal(d * x - g, d, a, b, penalty), 0)
        return lax.dynamic_update_slice_in_dim(result, new, start, 1)

    return lax.fori_loop(0, model.packing.chunks, chunk, jnp.zeros_like(value))


def _residual(model: _Model, penalty: Penalty) -> Array:
    step = _proximal_step(model, model.value, model.gradient, model.curvature, penalty) - model.value
    return jnp.max(jnp.abs(step) * model.curvature * model.unit)


class _Inner(NamedTuple):
    value: Array
    gradient: Array
    ahead: Array  # the extrapolated point
    ahead_gradient: Array
    age: Array  # steps since momentum was last dropped
    lipschitz: Array
    residual: Array
    steps: Array


def _minimise(model: _Model, state: JointState, goal: Array, penalty: Penalty) -> tuple[Array, Array]:
    """FISTA on the model, with a step learned from the curvature it meets and the gradient test for restarts."""

    def step(inner: _Inner) -> _Inner:
        curvature = inner.lipschitz * model.curvature
        value = _proximal_step(model, inner.ahead, inner.ahead_gradient, curvature, penalty)
        gradient = model.gradient + model.weight * sandwich(state.covariance, value - model.value, model.packing)
        move, response = value - inner.ahead, gradient - inner.ahead_gradient
        met = jnp.sum(move * response) / jnp.maximum(jnp.sum(move**2 * model.curvature), jnp.finfo(move.dtype).tiny)
        accept = met <= inner.lipschitz
        age = jnp.where(jnp.sum(move * curvature * (value - inner.value)) < 0, 0, inner.age + 1)
        # With restarts to catch an overshoot, momentum can build up twice as fast as in Nesterov's schedule.
        momentum = (age / (age + 1.5)).astype(value.dtype)
        return _Inner(
            jnp.where(accept, value, inner.value),
            jnp.where(accept, gradient, inner.gradient),
            jnp.where(accept, value + momentum * (value - inner.value), inner.ahead),
            jnp.where(accept, gradient + momentum * (gradient - inner.gradient), inner.ahead_gradient),
            jnp.where(accept, age, inner.age),
            jnp.where(accept, jnp.maximum(0.95 * inner.lipschitz, met), 1.5 * met),
            jnp.where(accept, jnp.max(jnp.abs(move) * curvature * model.unit), inner.residual),
            inner.steps + 1,
        )

    zero, unknown = jnp.zeros((), int), jnp.full_like(goal, jnp.inf)
    start = _Inner(model.value, model.gradient, model.value, model.gradient, zero, state.lipschitz, unknown, zero)
    inner = lax.while_loop(lambda inner: (inner.residual > goal) & (inner.steps < _MAX_INNER_STEPS), step, start)
    return inner.value, inner.lipschitz


def _search(model: _Model, problem: JointProblem, state: JointState, target: Array, penalty: Penalty) -> JointState:
    """Halve the step until the iterate is positive definite and the objective has fallen (Armijo's rule)."""

    def penalties(value: Array) -> Array:
        return jnp.sum(model.sparsity * jnp.abs(value), axis=0) + model.similarity * dissimilarity(value, penalty)

    before = penalties(model.value)
    promised = jnp.sum(model.gradient * (target - model.value)) + jnp.sum(penalties(target) - before)
    # Close to the optimum the decrease is smaller than the rounding of the determinant.
    spread = jnp.sum(jnp.abs(state.precision * state.covariance), axis=(1, 2)) + jnp.abs(state.log_det)
    rounding = 10 * jnp.finfo(target.dtype).eps * (problem.sizes @ spread)

    def attempt(trial: tuple) -> tuple:
        size = trial[0] / 2
        value = jnp.where(size == 1, target, model.value + size * (target - model.value))
        precision = model.packing.unpack(value)
        root, log_det = _factor(precision)
        fit = jnp.sum(problem.covs * (precision - state.precision), axis=(1, 2)) - (log_det - state.log_det)
        rise = problem.sizes @ fit / 2 + jnp.sum(penalties(value) - before)
        return size, rise <= 1e-3 * size * jnp.minimum(promised, 0) + rounding, precision, root, log_det

    start = jnp.full((), 2.0, target.dtype), jnp.array(False), state.precision, state.precision, state.log_det
    _, found, precision, root, log_det = lax.while_loop(
        lambda trial: ~trial[1] & (trial[0] > 0.5**_MAX_HALVINGS), attempt, start
    )
    new = state._replace(precision=precision, covariance=_invert(root), log_det=log_det)
    return jax.tree.map(lambda a, b: jnp.where(found, a, b), new, state)._replace(stalled=~found)


def starting_state(precision: Array) -> JointState:
    """The state at positive definite matrices (groups, p, p)."""
    root, log_det = _factor(precision)
    one = jnp.ones((), precision.dtype)
    return JointState(precision, _invert(root), log_det, jnp.inf * one, one, jnp.zeros((), int), jnp.array(False))


def joint_newton(problem: JointProblem, penalty: Penalty, tolerance: ArrayLike) -> optax.GradientTransformation:
    """The transformation Ω ← Ω + t (Ω* − Ω), where Ω* minimises the model at Ω and t comes from a line search.

    The update needs no gradient, and a state may be handed on to another problem's transformation, as in EM. The
    new state's ``residual`` is that of the point the step left; if that met the tolerance, the point is kept.
    """

    def update(gradient: None, state: JointState, params: Array | None = None) -> tuple[Array, JointState]:
        model = _expand(problem, state, penalty)
        residual = _residual(model, penalty)

        def step() -> JointState:
            # A forcing term that shrinks with the residual makes the convergence superlinear.
            goal = jnp.maximum(residual * jnp.clip(jnp.sqrt(residual), 0.03, 0.3), 0.5 * tolerance)
            target, lipschitz = _minimise(model, state, goal, penalty)
            return _search(model, problem, state, target, penalty)._replace(lipschitz=lipschitz)

        new = lax.cond(residual > tolerance, step, lambda: state._replace(stalled=jnp.array(False)))
        return new.precision - state.precision, new._replace(residual=residual, steps=state.steps + 1)

    return optax.GradientTransformation(starting_state, update)

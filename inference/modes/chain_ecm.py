"""The ECM algorithm for a chain graph at fixed penalties (Shen, Solís-Lemus and Deshpande, section 3.2.1)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from graphmodels.numerics.algebra import inverse
from inference.modes.mixture import Mixture
from inference.solvers.losses import Moments, chain_loss, shifted
from inference.solvers.newton import orthant_newton
from inference.solvers.penalty import least_subgradient

# Far from a mode the residuals are mostly unexplained signal, which is ill-conditioned without any overfitting.
_SETTLING = 0.05


class Problem(NamedTuple):
    """A posterior to maximise. ``centre`` (q + p, q) moves the modes of the priors on Ω and Ψ away from zero."""

    moments: Moments
    size: Any  # n
    effects: Mixture  # λ₀, λ₁ and the prior of θ
    edges: Mixture  # ξ₀, ξ₁ and the prior of η
    diagonal_rate: Any
    centre: Any = 0.0


class Mode(NamedTuple):
    """Ω (q, q) stacked on Ψ (p, q), both measured from the problem's centre, and the slabs' shares θ and η."""

    stack: Array
    effect_share: Array
    edge_share: Array

    @property
    def precision(self) -> Array:
        return self.stack[..., : self.stack.shape[-1], :]

    @property
    def effects(self) -> Array:
        return self.stack[..., self.stack.shape[-1] :, :]


class Run(NamedTuple):
    """Where ECM stopped. ``abandoned`` says that the early stop did it."""

    mode: Mode
    residual: Array
    steps: Array
    converged: Array
    abandoned: Array


def cold_start(moments: Moments) -> Mode:
    """Return Ω = I, Ψ = 0 and θ = η = ½."""
    p, q = moments.cross.shape
    half = jnp.asarray(0.5, moments.cross.dtype)
    return Mode(jnp.eye(q + p, q, dtype=half.dtype), half, half)


def log_posterior(problem: Problem, mode: Mode) -> Array:
    """Return the log posterior with the indicators summed out, up to a term that depends on the priors alone."""
    fit = -problem.size / 2 * chain_loss(problem.moments)(problem.centre + mode.stack).value
    effects = problem.effects.log_prior(mode.effects, mode.effect_share, jnp.ones(mode.effects.shape, bool))
    edges = problem.edges.log_prior(mode.precision, mode.edge_share, _pairs(mode))
    return fit + effects + edges - problem.diagonal_rate * jnp.trace(mode.precision)


def ecm_step(problem: Problem, mode: Mode, *, learn_shares: bool = True, learn_precision: Any = True) -> Mode:
    """Take the E-step and a Newton step on Ψ and Ω together, threshold Ψ, and update θ and η.

    Each part raises :func:`log_posterior` or leaves it as it is.
    """
    loss = shifted(chain_loss(problem.moments), problem.centre)
    newton = orthant_newton(loss, _penalty(problem, mode), movable=_movable(mode, learn_precision))
    update, _ = newton.update(loss(mode.stack).gradient, newton.init(mode.stack), mode.stack)
    mode = _threshold(problem, mode._replace(stack=mode.stack + update))
    if not learn_shares:
        return mode
    effect_share = problem.effects.next_share(mode.effects, mode.effect_share, jnp.ones(mode.effects.shape, bool))
    edge_share = problem.edges.next_share(mode.precision, mode.edge_share, _pairs(mode))
    return Mode(mode.stack, effect_share, jnp.where(learn_precision, edge_share, mode.edge_share))


def ecm(
    problem: Problem,
    start: Mode,
    *,
    tolerance: Any,
    max_steps: Any,
    max_condition: Any = None,
    learn_shares: bool = True,
    learn_precision: Any = True,
) -> Run:
    """Repeat :func:`ecm_step` until the optimality conditions hold and the shares stand still.

    The run is abandoned once the condition number of the residuals YΩ − XΨ exceeds ``max_condition`` near a mode.
    """

    def advance(run: Run) -> Run:
        mode = ecm_step(problem, run.mode, learn_shares=learn_shares, learn_precision=learn_precision)
        drift = jnp.abs(jnp.log(jnp.stack(mode[1:]) / jnp.stack(run.mode[1:]))).max()
        residual = jnp.maximum(_violation(problem, mode, learn_precision), drift / 10)
        abandoned = jnp.array(False) if max_condition is None else _condition(problem, mode) > max_condition
        abandoned &= residual < _SETTLING
        return Run(mode, residual, run.steps + 1, residual <= tolerance, abandoned)

    first = Run(start, jnp.array(jnp.inf, start.stack.dtype), jnp.int32(0), jnp.array(False), jnp.array(False))
    return lax.while_loop(
        lambda run: (run.residual > tolerance) & (run.steps < max_steps) & ~run.abandoned, advance, first
    )


def _pairs(mode: Mode) -> Array:
    return ~jnp.tri(len(mode.precision), dtype=bool)


def _movable(mode: Mode, learn_precision: Any) -> Array:
    return (jnp.arange(len(mode.stack)) >= len(mode.precision))[:, None] | learn_precision


def _penalty(problem: Problem, mode: Mode) -> Array:
    """The E-step's lasso weights on the scale of the loss, in which each edge appears twice."""
    edges = problem.edges.penalty(mode.precision, mode.edge_share)
    edges = jnp.where(jnp.eye(len(edges), dtype=bool), 2 * problem.diagonal_rate, edges)
    return jnp.concatenate([edges, 2 * problem.effects.penalty(mode.effects, mode.effect_share)]) / problem.size


def _violation(problem: Problem, mode: Mode, learn_precision: Any) -> Array:
    stack = problem.centre + mode.stack
    slope = least_subgradient(mode.stack, chain_loss(problem.moments)(stack).gradient, _penalty(problem, mode))
    # In units of each outcome's conditional spread and each predictor's spread.
    spread = jnp.sqrt(jnp.concatenate([1 / jnp.diagonal(stack), jnp.diagonal(problem.moments.predictors)]))
    return jnp.abs(
        jnp.where(_movable(mode, learn_precision), slope, 0) / spread[:, None] / spread[: stack.shape[1]]
    ).max()


def _threshold(problem: Problem, mode: Mode) -> Mode:
    """Zero, one at a time, the effects whose coordinate-wise least squares value is within the threshold Δ (S12).

    A valley of the posterior lies between such an effect and zero, which no Newton step would cross. Δ is only an
    approximation, so an effect goes only if the posterior rises.
    """
    gram, prior, share, q = problem.moments.predictors, problem.effects, mode.effect_share, len(mode.precision)
    stack = problem.centre + mode.stack
    covariance = inverse(stack[:q])
    curvature = problem.size * jnp.outer(jnp.diagonal(gram), jnp.diagonal(covariance))
    surprise, entry_rate = -jax.nn.log_sigmoid(prior.log_odds(0.0, share)), prior.penalty(0.0, share)
    bimodal = (entry_rate - prior.slab) ** 2 > 2 * curvature * surprise
    limit = jnp.where(bimodal, jnp.sqrt(2 * surprise * curvature) + prior.slab, entry_rate)

    relief = prior.log_prob(0.0, share) - prior.log_prob(mode.effects, share)

    def gains(effects: Array, score: Array) -> Array:
        small = (effects != 0) & (jnp.abs(curvature * effects + score) <= limit)
        return jnp.where(small, relief - effects * (score + curvature * effects / 2), 0)

    def remove(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        effects, score, gain = carry
        j, k = jnp.divmod(gain.argmax(), q)
        score = score + problem.size * effects[j, k] * jnp.outer(gram[j], covariance[k])
        effects = effects.at[j, k].set(0)
        return effects, score, gains(effects, score)

    score = problem.size * (problem.moments.cross - gram @ stack[q:] @ covariance)
    # Each turn removes an effect, which bounds the loop.
    start = (mode.effects, score, gains(mode.effects, score))
    effects = lax.while_loop(lambda carry: carry[2].max() > 0, remove, start)[0]
    return mode._replace(stack=jnp.concatenate([mode.precision, effects]))


def _condition(problem: Problem, mode: Mode) -> Array:
    """The condition number of YΩ − XΨ, over as many singular values as n centred rows can have."""
    (outcomes, cross, gram), precision, effects = problem.moments, mode.precision, mode.effects
    scatter = precision @ (outcomes @ precision - 2 * cross.T @ effects) + effects.T @ gram @ effects
    values = jnp.linalg.eigvalsh(scatter)
    smallest = values[jnp.maximum(len(values) + 1 - problem.size, 0).astype(int)]
    return jnp.sqrt(values[-1] / jnp.maximum(smallest, 0))

"""The M-step of empirical Bayes (supplement C.10 to C.17): node scales, and f, g and η as curves of a covariate.

Each curve is a weighted average of coefficients on its link scale: f itself, log g² and logit η. The coefficients have
the priors that full Bayes gives to step values, so one objective serves steps, lines and splines.
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from scipy.interpolate import BSpline

from graphmodels.numerics.backend import jit
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, NormalLaw

Form = Literal["steps", "linear", "spline", "constant"]
SPLINE_SIZE = 8
MAX_STEPS = 200
_LEVEL = 1e-4
Parameters = dict[str, Array]
"""The coefficients of those of "slab_mean", "slab_precision" and "edge_probability" that are learned, and the logs of
"node_rate" and "diagonal_rate" if those are."""


def basis(form: Form, x: np.ndarray, steps: np.ndarray, covariate: np.ndarray) -> np.ndarray:
    """Rows that sum to 1, for covariate values ``x`` in ``steps``. The knots are quantiles of ``covariate``."""
    if form == "constant" or np.ptp(covariate) == 0:
        return np.ones((len(x), 1))
    if form == "steps":
        return np.eye(steps.max() + 1)[steps]
    degree, inner = (1, 2) if form == "linear" else (3, SPLINE_SIZE - 2)
    knots = np.unique(np.quantile(covariate, np.linspace(0, 1, inner)))
    return BSpline.design_matrix(x, np.pad(knots, degree, "edge"), degree).toarray()


class Expectations(NamedTuple):
    """Posterior means for each pair i < j, with Y inside each (the supplement's A, B and C leave it out)."""

    present: Array  # E[Y]
    weight: Array  # E[Y/V²]
    first: Array  # E[Y·ω/V²]
    second: Array  # E[Y·ω²/V²]
    diagonal: Array  # E[ω_ii], (p,)


class Objective(NamedTuple):
    """All of Q(θ) but the expectations. ``fixed`` has the value of each quantity that is not learned."""

    bases: dict[str, Array]  # (pairs, k) for each learned curve
    priors: dict[str, BetaLaw | GammaLaw | NormalLaw]
    roughness: dict[str, Array]  # the penalty on a curve's squared second differences
    fixed: dict[str, Array]
    free: Array  # (pairs,), those whose prior probability is η
    pairs: tuple[Array, Array]

    def values(self, parameters: Parameters) -> dict[str, Array]:
        """α² and any λ_ii for each node, and f, g² and η for each pair."""
        linear = {name: self.bases[name] @ x if name in self.bases else x for name, x in parameters.items()}
        return self.fixed | {name: inverse_link(name, x) for name, x in linear.items()}

    def __call__(self, parameters: Parameters, expected: Expectations) -> Array:
        values = self.values(parameters)
        rate = values["node_rate"]
        centre = values["slab_mean"]
        precision = values["slab_precision"]
        scales = jnp.sqrt(rate[self.pairs[0]] * rate[self.pairs[1]])
        squares = scales**2 * expected.second - 2 * scales * centre * expected.first + centre**2 * expected.weight
        total = (expected.present * jnp.log(scales**2 * precision) - precision * squares).sum() / 2
        diagonal_rate = values.get("diagonal_rate", rate)
        total += (jnp.log(diagonal_rate) - diagonal_rate * expected.diagonal).sum()
        if "edge_probability" in parameters:
            odds = self.bases["edge_probability"] @ parameters["edge_probability"]
            total += self.free @ (expected.present * odds - jax.nn.softplus(odds))
        for name, x in parameters.items():
            total += (
                _log_prior(self.priors[name], x).sum() - self.roughness.get(name, 0) * (jnp.diff(x, 2) ** 2).sum() / 2
            )
        return total


def inverse_link(name: str, linear: Array) -> Array:
    return linear if name == "slab_mean" else jax.nn.sigmoid(linear) if name == "edge_probability" else jnp.exp(linear)


def _log_prior(prior: BetaLaw | GammaLaw | NormalLaw, x: Array) -> Array:
    """On the link scale, where the mode is never at a boundary."""
    if isinstance(prior, BetaLaw):
        return prior.concentration1 * jax.nn.log_sigmoid(x) + prior.concentration0 * jax.nn.log_sigmoid(-x)
    return prior.log_density(x) if isinstance(prior, NormalLaw) else prior.log_density_of_log(jnp.exp(x))


class Ascent(NamedTuple):
    """The end of an M-step."""

    parameters: Parameters
    slope: Array  # the largest entry of Q's gradient there, in units of about one standard error


class _Climb(NamedTuple):
    point: Parameters
    memory: optax.OptState
    steps: Array
    best: Parameters
    best_loss: Array
    best_slope: Array


@jit(static_argnames="optimizer")
def maximise(
    objective: Objective,
    start: Parameters,
    expected: Expectations,
    optimizer: optax.GradientTransformation | None = None,
) -> Ascent:
    """Maximise Q over all parameters at once, by L-BFGS or else by ``optimizer``.

    The supplement's cycle of closed forms has the same fixed point, but creeps along the ridge between α and g. The
    best point that was visited is kept, so Q never falls, and a search that is cut short is still a step of EM.
    """
    solver = optax.with_extra_args_support(optimizer or optax.lbfgs())
    units = _standard_errors(objective, start, expected)

    def loss(point: Parameters) -> Array:
        return -objective(jax.tree.map(jnp.multiply, point, units), expected)

    def step(last: _Climb) -> _Climb:
        value, gradient = jax.value_and_grad(loss)(last.point)
        slope = optax.tree.norm(gradient, ord="inf")
        improved = last._replace(best=last.point, best_loss=value, best_slope=slope)
        kept = optax.tree.where(value <= last.best_loss, improved, last)
        update, memory = solver.update(gradient, last.memory, last.point, value=value, grad=gradient, value_fn=loss)
        return kept._replace(point=optax.apply_updates(last.point, update), memory=memory, steps=last.steps + 1)

    def unfinished(last: _Climb) -> Array:
        return (last.steps < MAX_STEPS) & (last.best_slope > _LEVEL)

    point = jax.tree.map(jnp.divide, start, units)
    unknown = jnp.full((), jnp.inf, expected.diagonal.dtype)
    last = lax.while_loop(unfinished, step, _Climb(point, solver.init(point), jnp.int32(0), point, unknown, unknown))
    return Ascent(jax.tree.map(jnp.multiply, last.best, units), last.best_slope)


def _standard_errors(objective: Objective, start: Parameters, expected: Expectations) -> Parameters:
    """Rough ones. f is known far more tightly than the rest, and equal curvatures save most of the steps."""
    precision = objective.values(start)["slab_precision"] * expected.weight
    units = {name: jnp.ones_like(x) for name, x in start.items()}
    for name, design in objective.bases.items():
        units[name] = lax.rsqrt(1 + (precision if name == "slab_mean" else expected.present) @ design**2)
    return units

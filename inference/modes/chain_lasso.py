"""The chain graphical lasso: one fixed penalty on Ψ and one on Ω, chosen together by cross-validation."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from graphmodels.numerics.backend import jit
from inference.modes.chain_ecm import Problem, cold_start
from inference.modes.chain_explore import RUNG_TOLERANCE, Limits, solve_at
from inference.modes.chain_problem import split_moments
from inference.modes.mixture import Mixture
from inference.solvers.losses import Moments, chain_loss


class Validation(NamedTuple):
    """The mean held-out deviance (effect rates, edge rates), and whether all folds converged at each pair."""

    scores: np.ndarray
    converged: np.ndarray


def with_lasso(problem: Problem, effect_rate: float, edge_rate: float) -> Problem:
    """Return the problem with plain Laplace priors: a spike that equals its slab."""
    effects, edges = (Mixture(float(rate), float(rate)) for rate in (effect_rate, edge_rate))
    return problem._replace(effects=effects, edges=edges)


def cross_validate(
    problem: Problem,
    rows: np.ndarray,
    held: np.ndarray,
    effect_rates: np.ndarray,
    edge_rates: np.ndarray,
    limits: Limits,
    progress: Callable[[str, int, int], None],
) -> Validation:
    """Score each pair of falling rates on the ``held`` (folds, n) rows of ``rows``, which is Y beside X.

    A fold's fit keeps the size of the whole table, so that each row bears the same penalty as in the final fit.
    """
    outcomes, shape = len(problem.moments.outcomes), (len(effect_rates), len(edge_rates))
    rough = Limits(max(limits.tolerance, RUNG_TOLERANCE), limits.max_steps)
    scores, converged = np.zeros(shape), np.ones(shape, bool)
    for done, out in enumerate(held):
        centred = rows - rows[~out].mean(axis=0)
        training, test = (split_moments(part.T @ part / len(part), outcomes) for part in (centred[~out], centred[out]))
        starts = [cold_start(training)] * shape[1]
        for s, t in np.ndindex(shape):
            here = with_lasso(problem._replace(moments=training), effect_rates[s], edge_rates[t])
            run = solve_at(here, starts[t if s else max(t - 1, 0)], rough, True)
            starts[t] = run.mode
            scores[s, t] += out.mean() * float(_deviance(test, run.mode.stack))
            converged[s, t] &= bool(run.converged)
        progress("Cross-validation", done + 1, len(held))
    return Validation(scores, converged)


@jit
def _deviance(moments: Moments, stack: jax.Array) -> jax.Array:
    return chain_loss(moments)(stack).value

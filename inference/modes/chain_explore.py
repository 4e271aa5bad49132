"""Dynamic posterior exploration: ECM along ladders of spike penalties, with warm starts."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from graphmodels.numerics.algebra import symmetric
from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import remembered
from inference.modes.chain_ecm import Mode, Problem, Run, cold_start, ecm, log_posterior
from inference.modes.ladder import Posterior, Rung, climb
from inference.solvers.logdet import starting_at

# A rung only supplies a warm start, so it needs far less accuracy than the answer.
RUNG_TOLERANCE = 1e-3


class Exploration(NamedTuple):
    """The final run, and every rung before it with its spike penalties (rungs, 2): λ₀ and ξ₀."""

    final: Run
    rungs: Run
    spikes: np.ndarray


class Limits(NamedTuple):
    """When a run of ECM stops."""

    tolerance: float = 1e-6
    max_steps: int = 500
    max_condition: float = np.inf


def with_spikes(problem: Problem, effect_spike: Any, edge_spike: Any) -> Problem:
    """Return the problem at other spike penalties."""
    effects, edges = (
        problem.effects._replace(spike=float(effect_spike)),
        problem.edges._replace(spike=float(edge_spike)),
    )
    return problem._replace(effects=effects, edges=edges)


def explore(
    problem: Problem,
    effect_spikes: np.ndarray,
    edge_spikes: np.ndarray,
    limits: Limits,
    progress: Callable | None = None,
) -> Exploration:
    """Solve at every pair of penalties, each from the best of its three predecessors (section 3.2.2).

    A point that the early stop abandons hands on the cold start. The answer is the last point, solved to the end.
    """
    cold, rough = cold_start(problem.moments), limits._replace(tolerance=max(limits.tolerance, RUNG_TOLERANCE))
    handed: dict[tuple[int, int], Mode] = {}
    runs, grid = [], list(np.ndindex(len(effect_spikes), len(edge_spikes)))
    for s, t in grid:
        here = with_spikes(problem, effect_spikes[s], edge_spikes[t])
        starts = [handed[point] for point in ((s - 1, t), (s, t - 1), (s - 1, t - 1)) if point in handed] or [cold]
        runs.append(solve_at(here, max(starts, key=lambda start: float(_height(here, start))), rough, True))
        handed[s, t] = cold if runs[-1].abandoned else runs[-1].mode
        if progress:
            progress("Exploring", len(runs), len(grid))
    final = solve_at(here, runs[-1].mode, limits._replace(max_condition=np.inf), True)
    return Exploration(final, _stacked(runs), np.array([(effect_spikes[s], edge_spikes[t]) for s, t in grid]))


def explore_conditionally(
    problem: Problem,
    effect_spikes: np.ndarray,
    edge_spikes: np.ndarray,
    limits: Limits,
    progress: Callable | None = None,
) -> Exploration:
    """Climb the ladder of Ψ with Ω = I, then that of Ω with Ψ fixed, and solve for both at the top (section S3.2).

    A rung of Ω that does not converge is undone. There is no early stop.
    """
    limits = limits._replace(max_condition=np.inf)
    rough = limits._replace(tolerance=max(limits.tolerance, RUNG_TOLERANCE))
    spikes = [(spike, edge_spikes[0]) for spike in effect_spikes] + [
        (effect_spikes[-1], spike) for spike in edge_spikes
    ]
    mode = cold_start(problem.moments)
    runs: list[Run] = []
    for effect_spike, edge_spike in spikes:
        here = with_spikes(problem, effect_spike, edge_spike)
        first_ladder = len(runs) < len(effect_spikes)
        runs.append(solve_at(here, mode, rough, False) if first_ladder else _solve_for_precision(here, mode, rough))
        mode = runs[-1].mode if first_ladder or runs[-1].converged else mode
        if progress:
            progress("Exploring", len(runs), len(spikes))
    return Exploration(solve_at(here, mode, limits, True), _stacked(runs), np.array(spikes))


@jit
def _solve_for_precision(problem: Problem, start: Mode, limits: Limits) -> Run:
    explained = symmetric(start.effects.T @ problem.moments.predictors @ start.effects)
    posterior = Posterior(
        problem.moments.outcomes, problem.size, problem.edges, problem.diagonal_rate, explained=explained
    )
    rung = Rung(starting_at(start.precision), start.edge_share)
    fit, share = climb(posterior, problem.edges.spike, rung, limits.tolerance, limits.max_steps)
    mode = Mode(jnp.concatenate([fit.precision, start.effects]), start.effect_share, share)
    return Run(mode, fit.residual, fit.steps, fit.converged, jnp.array(False))


@remembered
@jit
def solve_at(problem: Problem, start: Mode, limits: Limits, learn_precision: bool) -> Run:
    """Run ECM at the problem's own penalties."""
    return ecm(problem, start, **limits._asdict(), learn_precision=learn_precision)


_height = jit(log_posterior)


def _stacked(runs: list[Run]) -> Run:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *runs)

"""Monte Carlo EM for the hyperparameters of the adjusted prior (supplement C.2 and Algorithm 3)."""

import copy
from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.tree_util import Partial

from graphmodels.numerics.backend import jit
from inference.execution.checkpoint import Stage
from inference.method import Progress
from inference.sampling.empirical_bayes.curves import Expectations, Objective, Parameters, maximise
from inference.sampling.run.advance import Draw
from inference.sampling.run.runner import Runner
from samplers.parts import Position
from samplers.priors.slab import SlabPrior
from samplers.sweep import Sweep

WINDOW = 5
# A steady drift puts the means of two windows 25 single steps apart in Q, and noise alone less than one.
DRIFT_RATIO = 2.0
NEGLIGIBLE_GAIN = 0.05
# Iterates also stand still under an optimiser that is too timid. Its M-steps then end on a steeper slope than this.
FLAT_SLOPE = 0.1


class FittedPrior(NamedTuple):
    """The mean of the last iterates, and the gain in Q of each iteration."""

    parameters: Parameters
    gains: list[float]
    converged: bool


def _record(pairs: tuple[Array, Array], sweep: Sweep, position: Position) -> Draw:
    assert isinstance(sweep.prior, SlabPrior)
    omega = position["omega"]
    present = sweep.prior.in_slab(position)
    weight = (present / sweep.prior.slab_variance(position))[pairs]
    entries = omega[pairs]
    expected = Expectations(present[pairs], weight, weight * entries, weight * entries**2, jnp.diag(omega))
    return Draw({}, expected._asdict(), {})


@jit
def at_parameters(sweep: Sweep, objective: Objective, parameters: Parameters) -> Sweep:
    """``sweep`` with its hyperparameters fixed at ``parameters``."""
    assert isinstance(sweep.prior, SlabPrior)
    values = objective.values(parameters)
    template = copy.copy(sweep.prior.template)
    edges = copy.copy(sweep.prior.edges)
    (i, j) = objective.pairs
    size = len(template.node_rate)

    def square(name: str, diagonal: float) -> Array:
        return jnp.full((size, size), diagonal, sweep.dtype).at[i, j].set(values[name]).at[j, i].set(values[name])

    template.node_rate = values["node_rate"]
    template.slab_mean = square("slab_mean", 0)
    template.diagonal_rate = values.get("diagonal_rate")
    template.slab_precision = square("slab_precision", 1)
    if edges is not None:
        edges.probability = square("edge_probability", 0.5)
    names = tuple(pair for pair in sweep.prior.names if pair[0] in ("omega", "edge"))
    return replace(sweep, prior=replace(sweep.prior, template=template, edges=edges, laws={}, names=names))


@jit
def _gain(objective: Objective, new: Parameters, old: Parameters, expected: Expectations) -> Array:
    return objective(new, expected) - objective(old, expected)


def empirical_bayes(
    sweep: Sweep,
    objective: Objective,
    start: Parameters,
    *,
    seed: int,
    chains: int,
    sweeps: int,
    max_iterations: int,
    progress: Progress,
    optimizer: optax.GradientTransformation | None = None,
) -> FittedPrior:
    """Alternate ``sweeps`` sweeps of warm chains with an M-step, until the iterates stop drifting."""

    def new_runner(sweep: Sweep) -> Runner:
        return Runner(at_parameters(sweep, objective, start), Partial(_record, objective.pairs), seed, chains)

    runner = new_runner(sweep)
    gains: list[float] = []
    path = [start]
    converged = False
    stage = Stage("empirical-bayes")
    if (saved := stage.restore()) and not runner.restore(saved["runner"]):
        # A checkpoint of an earlier release has no thresholds.
        sweep = replace(sweep, keeps_thresholds=False)
        runner = new_runner(sweep)
    if saved and runner.restore(saved["runner"]):
        path = saved["path"]
        gains = saved["gains"]
        converged = saved["converged"]
        runner.use(at_parameters(sweep, objective, path[-1]))
    else:
        runner.run_to(sweeps)
        runner.take_totals()
    while len(gains) < max_iterations and not converged:
        runner.run_to(runner.sweeps + sweeps)
        expected = Expectations(
            **{name: total.mean(0) / sweeps for name, total in runner.take_totals().averaged.items()}
        )
        ascent = maximise(objective, path[-1], expected, optimizer)
        path.append(ascent.parameters)
        gains.append(float(_gain(objective, path[-1], path[-2], expected)))
        runner.use(at_parameters(sweep, objective, path[-1]))
        if len(gains) >= 2 * WINDOW:
            # The distance in Q: from the latest optimum, the loss on moving by the difference of the window means.
            recent = _mean(path[-WINDOW:])
            earlier = _mean(path[-2 * WINDOW : -WINDOW])
            shifted = jax.tree.map(lambda last, a, b: last - a + b, path[-1], recent, earlier)
            drift = float(_gain(objective, path[-1], shifted, expected))
            noise = max(DRIFT_RATIO * float(np.median(gains[-WINDOW:])), NEGLIGIBLE_GAIN)
            converged = drift < noise and float(ascent.slope) < FLAT_SLOPE
        progress("Empirical Bayes", max_iterations if converged else len(gains), max_iterations)
        stage.offer(lambda done=converged: {"runner": runner.state(), "path": path, "gains": gains, "converged": done})  # type: ignore[misc]
    return FittedPrior(_mean(path[-min(WINDOW, len(gains)) :]), gains, converged)


def _mean(iterates: list[Parameters]) -> Parameters:
    return jax.tree.map(lambda *x: np.mean(x, axis=0), *iterates)

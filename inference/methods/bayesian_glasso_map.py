"""``--model bayesian-glasso --method map``: the graphical lasso, with its penalty chosen along a path."""

from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveInt

from inference.data.dataset import Dataset, standardize
from inference.errors import InputError
from inference.methods import Method, Output, Progress
from inference.methods._bootstrap import BootstrapSettings, check_bootstrap, resample
from inference.methods._mode import mode_output, note_convergence, note_grid_end
from inference.modes import paths
from inference.modes.bootstrap import Weights, weighted_moments
from inference.modes.path_table import path_table
from inference.options import Options
from inference.solvers.blocks import solve_in_blocks
from inference.solvers.logdet import solve


class LassoSettings(BootstrapSettings):
    penalty: tuple[NonNegativeFloat, ...] | None = Field(
        None, min_length=1, description="One penalty, or several to choose from. By default a grid made from the data."
    )
    path_length: int = Field(30, ge=2, description="The number of penalties in the default grid.")
    criterion: Literal["ebic", "cv"] = Field("ebic", description="Choose by the extended BIC, or by cross-validation.")
    ebic_gamma: NonNegativeFloat = Field(0.5, description="The extended BIC's γ; 0 gives the plain BIC.")
    folds: int = Field(5, ge=2, description="The number of folds in cross-validation.")
    adaptive: NonNegativeFloat = Field(
        0.0,
        description="If above 0, refit with each penalty divided by this power of a first fit's |partial correlation|.",
    )
    max_steps: PositiveInt = Field(300, description="The bound on the solver's steps for the fit that is reported.")


def run(dataset: Dataset, options: Options, settings: LassoSettings, progress: Progress) -> Output:
    check_bootstrap(options, settings)
    values, scaling = standardize(dataset.values, scale=options.standardize)
    cov, weights = values.T @ values / dataset.n, 1 - np.eye(dataset.p)
    held = _folds(dataset, options, settings)

    def search(given: tuple[float, ...] | None, stage: str) -> tuple[np.ndarray, paths.Path]:
        levels = np.unique(given)[::-1] if given else paths.penalty_grid(cov, weights, dataset.n, settings.path_length)
        if held is None:
            points = paths.ebic_points(cov, dataset.n, weights, levels, settings.ebic_gamma)
        else:
            points = paths.validated_points(values, held, weights, levels)
        noise = 0.0 if given else paths.noise_level(cov, dataset.n)
        return levels, paths.follow(levels, points, noise, partial(progress, stage))

    if settings.penalty and min(settings.penalty) == 0 and (dataset.n <= dataset.p or settings.adaptive):
        raise InputError("A penalty of 0 needs more rows than variables, and cannot be adaptive. Use a positive one.")
    if settings.adaptive:
        weights = paths.adaptive_weights(search(None, "First fit")[1].best.graph, settings.adaptive)
    levels, path = search(settings.penalty, "Penalty path")
    penalty = path.level * weights
    fit = solve_in_blocks(cov, penalty, path.best.fit, max_steps=settings.max_steps)

    problem = (jnp.asarray(values), jnp.asarray(penalty), fit, settings.max_steps)
    replicates = resample(_replicate, problem, dataset, options, settings, progress)
    output = mode_output(dataset, scaling, fit.precision, replicates, settings)
    note_convergence(output, fit, path.converged)
    output.diagnostics["penalty"] = path.level
    if len(levels) > 1:
        output.tables["path"] = path_table(path.levels, path.correlations, dataset.names)
        output.tables["scores"] = pd.DataFrame({"penalty": path.levels, "score": path.scores, "edges": path.edges})
        output.diagnostics |= {"criterion": settings.criterion, "path_level": path.level}
        # The first fit has already made the adaptive lasso sparse, so no further penalty is a fair choice.
        if not settings.adaptive:
            note_grid_end(output, "penalty", path.level, levels)
    return output


def _folds(dataset: Dataset, options: Options, settings: LassoSettings) -> np.ndarray | None:
    if settings.criterion != "cv":
        return None
    if dataset.covariance is not None:
        raise InputError("Cross-validation needs rows, and a covariance matrix has none. Use --set criterion=ebic.")
    return paths.held_out_rows(dataset.n, settings.folds, options.seed)


def _replicate(weights: Weights, problem: Any) -> tuple[dict[str, Array], Array]:
    values, penalty, start, max_steps = problem
    cov = weighted_moments(values, weights.rows)[1]
    fit = solve(cov, penalty * weights.prior / weights.rows.mean(), start, tolerance=1e-5, max_steps=max_steps)
    return {"omega": fit.precision}, fit.converged


METHOD = Method(run=run, options={"bootstrap", "standardize", "sample_size"}, settings=LassoSettings)

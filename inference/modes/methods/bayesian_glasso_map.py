"""``--model bayesian-glasso --method map``: the graphical lasso, with its penalty chosen along a path."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from inference.dataset import Dataset, standardize
from inference.errors import InputError
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes import paths
from inference.modes.em import State
from inference.modes.maximise import Limits
from inference.modes.methods.shared import Job, network_replicate, note_convergence, note_grid_end
from inference.modes.paths import path_table
from inference.modes.rows import WeightedRows
from inference.modes.search import Search
from inference.options import Options
from inference.solvers.newton import default_tolerance
from inference.specify.mode_settings import LassoSettings

# Enough to rank penalties. The chosen one is then solved in full.
_ROUGH = Limits(1e-5, verify=False)


def run(dataset: Dataset, options: Options, settings: LassoSettings, progress: Progress) -> Estimate:
    job = Job.checked(dataset, options, settings, progress)
    if settings.penalty and min(settings.penalty) == 0 and (dataset.n <= dataset.p or settings.adaptive):
        raise InputError("A penalty of 0 needs more rows than variables, and cannot be adaptive. Use a positive one.")
    values, scaling = standardize(dataset.values, scale=options.standardize)
    rows = WeightedRows.of_dataset(values, dataset, scaling)
    cov = np.asarray(rows.evidence().covs[0])
    weights = 1 - np.eye(dataset.p)
    unit = paths.read_lasso(values, weights)

    def fits(levels: np.ndarray, own: WeightedRows) -> Iterator[State]:
        # A column can be constant within a fold. It then gets one row's worth of its variance.
        lacking = 0 if own is rows else np.diagonal(cov / dataset.n - own.evidence().covs[0])
        return paths.along(unit.at(diagonal=dataset.n * np.maximum(lacking, 0)), levels, own, _ROUGH)

    def points(levels: np.ndarray) -> Iterator[paths.PathPoint]:
        if settings.criterion == "ebic":
            yield from (paths.ebic_point(state, settings.ebic_gamma) for state in fits(levels, rows))
            return
        held = paths.held_out_rows(dataset.n, settings.folds, options.seed)
        folds = [paths.validated(partial(fits, levels), rows, own) for own in held]
        for state, tests in zip(fits(levels, rows), zip(*folds)):
            scores, converged = zip(*tests)
            yield paths.PathPoint(state, sum(scores), bool(state.converged) and all(converged))

    def search(given: tuple[float, ...] | None, stage: str) -> tuple[np.ndarray, paths.ScoredPath]:
        levels = np.unique(given)[::-1] if given else paths.penalty_grid(cov, weights, dataset.n, settings.path_length)
        is_over = paths.past_best(0.0 if given else paths.noise_level(cov, dataset.n), dataset.p)
        return levels, paths.follow(levels, points(levels), is_over, partial(progress, stage))

    if settings.adaptive:
        weights = paths.adaptive_weights(search(None, "First fit")[1].best.state.network.graph, settings.adaptive)
        unit = paths.read_lasso(values, weights)
    levels, path = search(settings.penalty, "Penalty path")
    limits = Limits(default_tolerance(f"float{options.precision}"), settings.max_steps, settings.max_steps)
    final = Search(unit.at(pairs=path.level), rows, limits, start=path.best.state)
    mode = final.end()

    refit = final._replace(start=mode, limits=limits._replace(tolerance=_ROUGH.tolerance))
    replicates = job.resample(network_replicate, refit)
    estimate = job.estimate(rows, scaling, mode, replicates)
    note_convergence(estimate, mode, path.converged)
    estimate.diagnostics["penalty"] = path.level
    if len(levels) > 1:
        estimate.tables["path"] = path_table(path.levels, path.correlations, source=dataset.names, target=dataset.names)
        estimate.tables["scores"] = pd.DataFrame({"penalty": path.levels, "score": path.scores, "edges": path.edges})
        estimate.diagnostics |= {"criterion": settings.criterion, "path_level": path.level}
        # The first fit has already made the adaptive lasso sparse, so no further penalty is a fair choice.
        if not settings.adaptive:
            note_grid_end(estimate, "penalty", path.level, levels)
    return estimate


METHOD = Method(run, LassoSettings)

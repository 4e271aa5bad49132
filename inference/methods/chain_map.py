"""``--model chain --method map``: dynamic posterior exploration, or the cross-validated chain graphical lasso."""

from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from inference.data.dataset import Dataset
from inference.errors import InputError
from inference.methods import Method, Output, Progress
from inference.methods._chain import Chain, ChainSettings, Ladder, exploration_output, prepare, run_output
from inference.methods._mode import note_convergence, note_grid_end
from inference.modes.chain_ecm import cold_start
from inference.modes.chain_explore import Limits, explore, solve_at
from inference.modes.chain_lasso import cross_validate, with_lasso
from inference.modes.chain_problem import residual_spread
from inference.modes.paths import held_out_rows
from inference.options import Options

_LASSO_GRID = 8
_LASSO_SETTINGS = {"effect_penalty", "penalty", "folds"}
_SPIKE_SETTINGS = {"effect_ladder", "edge_ladder", "rungs", "effect_slab", "edge_slab", "effect_prior", "edge_prior"}


class MapSettings(ChainSettings):
    max_condition: float | None = Field(
        None, gt=1, description="Abandon a rung whose residuals YΩ − XΨ have a larger condition number. By default 10n."
    )
    prior: Literal["spike-and-slab", "lasso"] = Field(
        "spike-and-slab", description="Explore the spike-and-slab posterior, or fit the chain graphical lasso."
    )
    effect_penalty: Ladder = Field(
        None, min_length=1, description="The lasso's rate λ on Ψ, or several. By default a grid."
    )
    penalty: Ladder = Field(None, min_length=1, description="The lasso's rate ξ on Ω, or several. By default a grid.")
    folds: int = Field(10, ge=2, description="The number of folds that choose the lasso's rates.")


def run(dataset: Dataset, options: Options, settings: MapSettings, progress: Progress) -> Output:
    unused = _SPIKE_SETTINGS | {"max_condition"} if settings.prior == "lasso" else _LASSO_SETTINGS
    if given := sorted(unused & settings.model_fields_set):
        raise InputError(
            f"--set {given[0]} does not apply with prior={settings.prior}. Leave it out, or change --set prior."
        )
    chain = prepare(dataset, options, settings)
    limits = Limits(settings.tolerance, settings.max_steps)
    if settings.prior == "lasso":
        return _lasso(chain, limits, dataset, options, settings, progress)
    limits = limits._replace(max_condition=settings.max_condition or 10.0 * dataset.n)
    found = explore(chain.problem, *chain.ladders, limits, progress)
    return exploration_output(chain, found, dataset, options, settings, progress)


def _lasso(
    chain: Chain, limits: Limits, dataset: Dataset, options: Options, settings: MapSettings, progress: Progress
) -> Output:
    # From far above the sampling noise of each gradient to far below it.
    spread = np.median(residual_spread(*np.split(chain.rows, [dataset.p], axis=1)))
    grid = np.geomspace(dataset.n, dataset.n**0.5 / 20, _LASSO_GRID)
    effect_rates = np.unique(settings.effect_penalty or spread * grid)[::-1]
    edge_rates = np.unique(settings.penalty or spread**2 * grid)[::-1]
    table = pd.MultiIndex.from_product([effect_rates, edge_rates]).to_frame(False, ["effect_penalty", "penalty"])
    best, converged = table.iloc[0], np.array(True)
    if len(table) > 1:
        held = held_out_rows(dataset.n, settings.folds, options.seed)
        scores, converged = cross_validate(chain.problem, chain.rows, held, effect_rates, edge_rates, limits, progress)
        best, table["score"] = table.iloc[scores.argmin()], scores.ravel()

    chain = chain._replace(problem=with_lasso(chain.problem, *best))
    fit = solve_at(chain.problem, cold_start(chain.problem.moments), limits, True)
    output = run_output(chain, fit, dataset, options, settings, progress)
    note_convergence(output, fit, converged)
    output.diagnostics |= best.to_dict()
    if len(table) > 1:
        output.tables["scores"], output.diagnostics["criterion"] = table, "cv"
    for name, rate in best.items():
        note_grid_end(output, name, rate, table[name])
    return output


METHOD = Method(run=run, options={"predictors", "bootstrap", "standardize"}, settings=MapSettings)

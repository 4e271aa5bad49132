"""``--model chain --method map``: dynamic posterior exploration, or the cross-validated chain graphical lasso."""

from collections.abc import Iterator
from itertools import product
from typing import Literal

import numpy as np
import pandas as pd
from pydantic import Field

from inference.dataset import Dataset
from inference.errors import InputError
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes.chain_units import residual_spread
from inference.modes.em import Parts, State, begin
from inference.modes.maximise import Limits
from inference.modes.methods.chain import (
    Chain,
    ChainSettings,
    Ladder,
    chain_estimate,
    explore,
    prepare,
    with_mixtures,
)
from inference.modes.methods.shared import Job, note_convergence, note_grid_end
from inference.modes.paths import held_out_rows, validated
from inference.modes.priors.base import Hyperprior
from inference.modes.priors.spike_slab import Mixture
from inference.modes.rows import WeightedRows
from inference.modes.schedules import rough
from inference.modes.search import Search
from inference.modes.walk import Rung, Schedule, walk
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


def run(dataset: Dataset, options: Options, settings: MapSettings, progress: Progress) -> Estimate:
    unused = _SPIKE_SETTINGS | {"max_condition"} if settings.prior == "lasso" else _LASSO_SETTINGS
    if given := sorted(unused & settings.model_fields_set):
        raise InputError(
            f"--set {given[0]} does not apply with prior={settings.prior}. Leave it out, or change --set prior."
        )
    if settings.prior == "lasso" and dataset.prior_edges is not None:
        raise InputError("--prior-edges does not apply with prior=lasso, which has no spike. Leave out one of them.")
    chain = prepare(Job.checked(dataset, options, settings, progress), settings)
    limits = Limits(settings.tolerance, settings.max_steps)
    if settings.prior == "lasso":
        return _lasso(chain, limits, settings)
    return explore(chain, limits._replace(max_condition=settings.max_condition or 10.0 * dataset.n))


def _lasso(chain: Chain, limits: Limits, settings: MapSettings) -> Estimate:
    job = chain.job
    n = chain.job.dataset.n
    q = chain.job.dataset.p
    y = (job.dataset.values - chain.outcomes.center) / chain.outcomes.scale
    spread = np.median(residual_spread(y, np.asarray(chain.rows.values)[:, q:]))
    # From far above the sampling noise of each gradient to far below it.
    grid = np.geomspace(n, n**0.5 / 20, _LASSO_GRID)
    effect_rates = np.unique(settings.effect_penalty or spread * grid)[::-1].tolist()
    edge_rates = np.unique(settings.penalty or spread**2 * grid)[::-1].tolist()
    pairs = list(product(effect_rates, edge_rates))
    width = len(edge_rates)

    def parts_at(effect_rate: float, edge_rate: float) -> Parts:
        """A Laplace prior is a spike that equals its slab."""
        return with_mixtures(
            chain.parts, *(Mixture(rate, rate, Hyperprior(fixed=0.5)) for rate in (edge_rate, effect_rate))
        )

    def fits(rows: WeightedRows) -> Iterator[State]:
        rungs = (Rung(parts_at(*pair), rough(limits), (1 if k < width else width,)) for k, pair in enumerate(pairs))
        return walk(Schedule(rungs, reach=width), rows, begin(chain.parts, rows))

    scores = np.zeros(len(pairs))
    converged = np.ones(len(pairs), bool)
    folds = held_out_rows(n, settings.folds, job.options.seed) if len(pairs) > 1 else ()
    for done, held in enumerate(folds, 1):
        own_scores, own_converged = zip(*validated(fits, chain.rows, held))
        scores += own_scores
        converged &= own_converged
        job.progress("Cross-validation", done, len(folds))

    best = pairs[scores.argmin()]
    mode = Search(parts_at(*best), chain.rows, limits).end()
    estimate = chain_estimate(chain._replace(parts=parts_at(*best)), mode, limits)
    note_convergence(estimate, mode, converged)
    table = pd.DataFrame(pairs, columns=["effect_penalty", "penalty"])
    for name, rate in zip(table.columns, best):
        estimate.diagnostics[name] = rate
        note_grid_end(estimate, name, rate, table[name])
    if len(pairs) > 1:
        estimate.tables["scores"] = table.assign(score=scores)
        estimate.diagnostics["criterion"] = "cv"
    return estimate


METHOD = Method(run, MapSettings)

"""``--model chain --method map``: dynamic posterior exploration, or the cross-validated chain graphical lasso."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes.em import Parts, State, begin
from inference.modes.maximise import Limits
from inference.modes.methods.chain import Chain, chain_estimate, explore, prepare, residual_spread, with_mixtures
from inference.modes.methods.shared import Job, note_convergence, note_grid_end
from inference.modes.paths import held_out_rows, validated
from inference.modes.priors.base import Hyperprior
from inference.modes.priors.spike_slab import Mixture
from inference.modes.rows import WeightedRows
from inference.modes.schedules import rough
from inference.modes.search import Search
from inference.modes.walk import Rung, Schedule, walk
from inference.options import Options
from inference.specify.mode_settings import ChainMapSettings

_LASSO_GRID = 8


def run(dataset: Dataset, options: Options, settings: ChainMapSettings, progress: Progress) -> Estimate:
    chain = prepare(Job.checked(dataset, options, settings, progress), settings)
    limits = Limits(settings.tolerance, settings.max_steps)
    if settings.prior == "lasso":
        return _lasso(chain, limits, settings)
    return explore(chain, limits._replace(max_condition=settings.max_condition or 10.0 * dataset.n))


def _lasso(chain: Chain, limits: Limits, settings: ChainMapSettings) -> Estimate:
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


METHOD = Method(run, ChainMapSettings)

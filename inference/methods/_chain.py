"""What the chain graph's methods share: the scaled rows, the tables of a mode, and prediction."""

from functools import partial
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from inference.data.dataset import Dataset, Scaling, standardize
from inference.methods import Output, Progress
from inference.methods._bootstrap import (
    BootstrapSettings,
    bootstrap_columns,
    bootstrap_draws,
    check_bootstrap,
    resample,
)
from inference.methods._mode import mode_output, note_convergence
from inference.modes.chain_bootstrap import Resampled, chain_replicate
from inference.modes.chain_ecm import Problem, Run, log_posterior
from inference.modes.chain_explore import Exploration, with_spikes
from inference.modes.chain_problem import default_edge_slab, default_ladders, residual_spread, split_moments
from inference.modes.mixture import Mixture, check_ladder
from inference.modes.path_table import path_table
from inference.options import Options
from inference.results.tables import effect_table, partial_correlations

Ladder = tuple[PositiveFloat, ...] | None
BetaPrior = tuple[PositiveFloat, PositiveFloat] | None


class ChainSettings(BootstrapSettings):
    effect_ladder: Ladder = Field(None, min_length=1, description="Rising spike rates λ₀ of Ψ. By default 10 to n.")
    edge_ladder: Ladder = Field(None, min_length=1, description="Rising spike rates ξ₀ of Ω. By default 0.1n to n.")
    rungs: int = Field(10, ge=2, description="The length of each default ladder.")
    effect_slab: PositiveFloat = Field(1.0, description="The slab rate λ₁ of Ψ.")
    edge_slab: PositiveFloat | None = Field(None, description="The slab rate ξ₁ of Ω. By default 0.01n, up to 4.")
    diagonal_rate: NonNegativeFloat | None = Field(None, description="The prior rate of Ω's diagonal. By default ξ₁.")
    effect_prior: BetaPrior = Field(None, description="The Beta prior of θ. By default 1 and the size of Ψ.")
    edge_prior: BetaPrior = Field(None, description="The Beta prior of η. By default 1 and the number of outcomes.")
    tolerance: PositiveFloat = Field(1e-6, description="The violation of the optimality conditions to stop at.")
    max_steps: PositiveInt = Field(500, description="The bound on ECM steps at each pair of penalties.")
    bootstrap_scheme: Literal["plain", "rows", "jittered"] = Field(  # type: ignore[assignment]
        "plain", description="Weight the rows and the log prior; the rows alone; or the rows, with jittered priors."
    )


class Chain(NamedTuple):
    """Scaled Y beside X (n, q + p), the ways back to the user's units, and the posterior at the top of its ladders."""

    rows: np.ndarray
    outcomes: Scaling
    predictors: Scaling
    problem: Problem
    ladders: tuple[np.ndarray, np.ndarray]


def prepare(dataset: Dataset, options: Options, settings: ChainSettings) -> Chain:
    """Scale the rows and state the posterior. As in the paper, predictors are always standardised."""
    assert dataset.predictors is not None
    check_bootstrap(options, settings)
    (x, predictors), (y, outcomes) = standardize(dataset.predictors), standardize(dataset.values, scale=False)
    if options.standardize:
        outcomes = outcomes._replace(scale=residual_spread(y, x))
    rows, n, q = np.hstack([y / outcomes.scale, x]), dataset.n, dataset.p
    defaults = default_ladders(n, settings.rungs)
    ladders = np.array(settings.effect_ladder or defaults[0]), np.array(settings.edge_ladder or defaults[1])
    edge_slab = settings.edge_slab or default_edge_slab(n)
    check_ladder("effect_ladder", ladders[0], settings.effect_slab)
    check_ladder("edge_ladder", ladders[1], edge_slab)
    effects = Mixture(0.0, settings.effect_slab, *(settings.effect_prior or (1.0, float(x.shape[1] * q))))
    edges = Mixture(0.0, edge_slab, *(settings.edge_prior or (1.0, float(q))))
    diagonal_rate = edge_slab if settings.diagonal_rate is None else settings.diagonal_rate
    problem = Problem(split_moments(rows.T @ rows / n, q), float(n), effects, edges, diagonal_rate)
    return Chain(rows, outcomes, predictors, with_spikes(problem, ladders[0][-1], ladders[1][-1]), ladders)


def run_output(
    chain: Chain, run: Run, dataset: Dataset, options: Options, settings: ChainSettings, progress: Progress
) -> Output:
    """Label a mode of ``chain.problem``, with its bootstrap if that is asked for."""
    problem, mode, q = chain.problem, run.mode, dataset.p
    jitter = settings.bootstrap_scheme == "jittered"
    data = Resampled(jnp.asarray(chain.rows), problem, mode, jitter, settings.max_steps)
    replicates = resample(chain_replicate, data, dataset, options, settings, progress)
    summaries = {} if replicates is None else replicates.summaries
    if summaries:
        for name, frequency in zip(("omega", "psi"), np.split(summaries["support"].frequency, [q])):
            summaries[name] = summaries[name]._replace(frequency=frequency)

    def probability(prior: Mixture, value: Any, share: Any) -> Any:
        return prior.probability(value, share) if prior.spike > prior.slab else None

    edge_probability = probability(problem.edges, mode.precision, mode.edge_share)
    output = mode_output(dataset, chain.outcomes, mode.precision, replicates, settings, edge_probability)
    to_user = partial(chain.outcomes.effects, predictors=chain.predictors)
    effects = to_user(mode.effects)
    marginal = np.linalg.solve(mode.precision, np.asarray(mode.effects).T).T
    marginal = marginal * chain.outcomes.scale / chain.predictors.scale[:, None]
    output.tables["effects"] = effect_table(
        dataset.predictor_names,
        dataset.names,
        effects,
        probability=probability(problem.effects, mode.effects, mode.effect_share),
        **bootstrap_columns(summaries.get("psi"), effects != 0, settings, to_user),
        marginal=marginal,
    )
    output.tables["nodes"]["intercept"] = chain.outcomes.center - chain.predictors.center @ marginal
    output.draws = bootstrap_draws(replicates, dataset, omega=chain.outcomes.precision, psi=to_user)
    return output


def exploration_output(
    chain: Chain, found: Exploration, dataset: Dataset, options: Options, settings: ChainSettings, progress: Progress
) -> Output:
    """Label the end of an exploration, and add its rungs and the paths of Ω and Ψ."""
    output, rungs, mode = (
        run_output(chain, found.final, dataset, options, settings, progress),
        found.rungs,
        found.final.mode,
    )
    note_convergence(output, found.final, rungs.converged | rungs.abandoned)
    output.tables["exploration"] = pd.DataFrame(
        {
            "effect_spike": found.spikes[:, 0],
            "edge_spike": found.spikes[:, 1],
            "effects": np.count_nonzero(rungs.mode.effects, axis=(1, 2)),
            "edges": np.count_nonzero(np.triu(rungs.mode.precision, 1), axis=(1, 2)),
            "steps": rungs.steps,
            "stopped_early": rungs.abandoned.astype(np.int64),
        }
    )
    # For each rate of one spike, the last rung that had it: there the other spike is as narrow as it got.
    for_effects, for_edges = (list({rate: i for i, rate in enumerate(rates)}.values()) for rates in found.spikes.T)
    output.tables["path"] = path_table(
        found.spikes[for_edges, 1], partial_correlations(rungs.mode.precision[for_edges]), dataset.names
    )
    output.tables["effect_path"] = path_table(
        found.spikes[for_effects, 0], rungs.mode.effects[for_effects], dataset.names, sources=dataset.predictor_names
    )
    output.diagnostics |= {
        "log_posterior": float(log_posterior(chain.problem, mode)),
        "effect_share": float(mode.effect_share),
        "edge_share": float(mode.edge_share),
        "path_label": "spike rate of the edges",
        "effect_path_label": "spike rate of the effects",
    }
    if rungs.abandoned[-1]:
        output.warnings.append(
            "At the narrowest spikes the residuals are nearly collinear, so the fit may be overfitted. Look for "
            "outcomes that are sums of other columns; if the data is like that, raise --set max_condition."
        )
    return output

"""What the chain graph's methods share: the model of the scaled rows, a walk to its mode, and that mode's estimate."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import sparse

import graphmodels as gm
from graphmodels.numerics.algebra import log_det
from graphmodels.numerics.backend import jit
from inference.dataset import Scaling, standardize
from inference.estimate import Estimate
from inference.modes.bootstrap import Weights
from inference.modes.em import Parts, State, log_density
from inference.modes.from_model import read_parts
from inference.modes.maximise import Limits
from inference.modes.means import Effects
from inference.modes.methods.shared import Job, check_ladder, note_convergence
from inference.modes.paths import correlations_of, count_edges, path_table
from inference.modes.priors.spike_slab import Mixture, SpikeSlab
from inference.modes.rows import WeightedRows
from inference.modes.schedules import (
    LARGEST_STUDY,
    ROUGH_TOLERANCE,
    Route,
    lowest_chain_spikes,
    schedule_of,
)
from inference.modes.search import Search
from inference.specify.mode_settings import ChainSettings

_probability = jit(Mixture.probability)
_shares = jit(SpikeSlab.shares)
_RIDGES = np.logspace(-8, 3, 45)[:, None]


class Chain(NamedTuple):
    """Scaled Y beside X, the ways back to the user's units, and the model at the top of its ladders."""

    job: Job
    rows: WeightedRows
    outcomes: Scaling
    predictors: Scaling
    parts: Parts
    effect_spikes: list[float]
    edge_spikes: list[float]


def sparse_parts(parts: Parts) -> tuple[SpikeSlab, Effects]:
    """The priors on Ω and Ψ."""
    assert isinstance(parts.prior, SpikeSlab) and parts.effects is not None
    return parts.prior, parts.effects


def with_mixtures(parts: Parts, edges: Mixture, effects: Mixture) -> Parts:
    prior, mean = sparse_parts(parts)
    return Parts(replace(prior, mixture=edges), parts.level, mean._replace(mixture=effects))


def residual_spread(y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return each centred outcome's standard deviation given the standardised predictors, (q,).

    The penalties are thresholds on a scale where the noise has unit variance; an outcome's plain spread would also
    count what the predictors explain. Each regression is a ridge chosen by generalised cross-validation, so that
    there may be more predictors than rows. An outcome's missing cells are left out.
    """
    if np.isnan(y).any():
        seen = [np.column_stack([outcome, x])[~np.isnan(outcome)] for outcome in y.T]
        return np.concatenate([residual_spread(*np.split(own - own.mean(0), [1], axis=1)) for own in seen])
    left, singular, _ = np.linalg.svd(x, full_matrices=False)
    projected = left.T @ y
    kept = singular**2 / (singular**2 + len(y) * _RIDGES)
    squares = ((y - left @ projected) ** 2).sum(axis=0) + (1 - kept) ** 2 @ projected**2
    freedom = len(y) - 1 - kept.sum(axis=1, keepdims=True)
    # With few degrees of freedom left the criterion is mostly noise.
    best = np.where(freedom > len(y) / 5, squares / freedom**2, np.inf).argmin(axis=0)
    variance = np.take_along_axis(squares / freedom, best[None], axis=0)[0]
    return np.sqrt(np.maximum(variance, 1e-8 * y.var(axis=0)))


def prepare(job: Job, settings: ChainSettings) -> Chain:
    """Scale the rows and state the model. As in the paper, predictors are always standardised."""
    dataset = job.dataset
    n = job.dataset.n
    q = job.dataset.p
    assert dataset.predictors is not None
    x, predictors = standardize(dataset.predictors)
    y, outcomes = standardize(dataset.values, scale=False)
    if job.options.standardize:
        outcomes = outcomes._replace(scale=residual_spread(y, x))
    y = y / outcomes.scale

    lowest_effect, lowest_edge = lowest_chain_spikes(n)
    effect_spikes = list(settings.effect_ladder or np.linspace(lowest_effect, max(n, 10), settings.rungs).tolist())
    edge_spikes = list(settings.edge_ladder or np.linspace(lowest_edge, n, settings.rungs).tolist())
    edge_slab = settings.edge_slab or 0.01 * min(n, LARGEST_STUDY)
    check_ladder("effect_ladder", effect_spikes, settings.effect_slab)
    check_ladder("edge_ladder", edge_spikes, edge_slab)
    diagonal_rate = edge_slab if settings.diagonal_rate is None else settings.diagonal_rate
    rates = gm.LassoRates(effect_spikes[-1], settings.effect_slab, edge_spikes[-1], edge_slab, diagonal_rate)
    shares = {
        "effect_probability": settings.effect_prior or (1.0, float(x.shape[1] * q)),
        "edge_probability": settings.edge_prior or (1.0, float(q)),
    }
    form = {"standardize": False}
    parts = read_parts(gm.chain_graph, y, form, shares, x=x, lasso=rates, prior_edges=dataset.prior_edges)
    return Chain(
        job,
        WeightedRows.of_dataset(np.hstack([y, x]), dataset, outcomes),
        outcomes,
        predictors,
        parts,
        effect_spikes,
        edge_spikes,
    )


def explore(chain: Chain, limits: Limits, conditional: bool = False) -> Estimate:
    """The end of a walk, with its rungs and the paths of Ω and Ψ."""
    route = replace(Route.of(effect_spike=chain.effect_spikes, edge_spike=chain.edge_spikes), conditional=conditional)
    dataset = chain.job.dataset
    *rungs, final = schedule_of(chain.parts, route, limits).rungs
    states = Search(chain.parts, chain.rows, limits, route).rungs()
    # For each rate of one spike these keep the last rung that had it: there the other spike is as narrow as it got.
    edge_path: dict[float, State] = {}
    effect_path: dict[float, State] = {}
    table = []
    finished = []
    for rung, state in zip(rungs, states):
        edge_spike, effect_spike = (float(part.mixture.spike) for part in sparse_parts(rung.parts))
        edge_path[edge_spike] = effect_path[effect_spike] = state
        counts = np.count_nonzero(np.asarray(state.network.effects)), count_edges(state)
        table.append((effect_spike, edge_spike, *counts, int(state.steps), int(state.halted)))
        finished.append(bool(state.converged or state.halted))
        chain.job.progress("Exploring", len(table), len(rungs))
    mode = next(states)

    estimate = chain_estimate(chain, mode, limits)
    note_convergence(estimate, mode, finished)
    columns = ["effect_spike", "edge_spike", "effects", "edges", "steps", "stopped_early"]
    estimate.tables["exploration"] = pd.DataFrame(table, columns=columns)
    edge_path[edge_spike] = effect_path[effect_spike] = mode
    correlations = [correlations_of(own) for own in edge_path.values()]
    effects = [sparse.coo_array(np.asarray(own.network.effects)) for own in effect_path.values()]
    estimate.tables["path"] = path_table(list(edge_path), correlations, source=dataset.names, target=dataset.names)
    estimate.tables["effect_path"] = path_table(
        list(effect_path), effects, source=dataset.predictor_names, target=dataset.names
    )
    estimate.diagnostics |= {
        "log_posterior": float(log_density(final.parts, mode)),
        "effect_share": float(mode.beliefs["effect_probability"]),
        "edge_share": float(mode.beliefs["edge_probability"]),
        "path_label": "spike rate of the edges",
        "effect_path_label": "spike rate of the effects",
    }
    if state.halted:
        estimate.warnings.append(
            "At the narrowest spikes the residuals are nearly collinear, so the fit may be overfitted. Look for "
            "outcomes that are sums of other columns; if the data is like that, raise --set max_condition."
        )
    return estimate


def chain_estimate(chain: Chain, mode: State, limits: Limits) -> Estimate:
    """A mode of ``chain.parts``, with its bootstrap if that is asked for."""
    job = chain.job
    outcomes = chain.outcomes
    predictors = chain.predictors
    refit = Search(chain.parts, chain.rows, Limits(ROUGH_TOLERANCE, limits.max_steps), start=mode)
    replicates = job.resample(_replicate, (refit, job.settings.bootstrap_scheme == "jittered"))
    summaries = replicates.summaries if replicates else {}
    if replicates:
        for name, frequency in zip(("omega", "psi"), np.split(summaries["support"].frequency, [job.dataset.p])):
            summaries[name] = summaries[name]._replace(frequency=frequency)

    def probability(mixture: Mixture, value: np.ndarray, share: Array) -> np.ndarray | None:
        has_spike = float(mixture.spike) > float(mixture.slab)
        return np.asarray(_probability(mixture, value, share)) if has_spike else None

    precision = np.asarray(mode.network.precision)
    effects = np.asarray(mode.network.effects)
    prior, mean = sparse_parts(chain.parts)
    to_user = partial(outcomes.effects, predictors=predictors)
    estimate = job.estimate(chain.rows, outcomes, mode, replicates)
    estimate.edges.probability = probability(prior.mixture, precision, _shares(prior, mode.beliefs))
    estimate.effects = job.entries(effects, effects != 0, summaries.get("psi"), to_user)
    estimate.effects.probability = probability(mean.mixture, effects, mode.beliefs["effect_probability"])
    marginal = np.linalg.solve(precision, effects.T).T * outcomes.scale / predictors.scale[:, None]
    estimate.effects.columns["marginal"] = marginal
    estimate.nodes["intercept"] = estimate.nodes["mean"] - predictors.center @ marginal
    if replicates:
        estimate.draws["bootstrap"]["psi"] = to_user(summaries["psi"].draws)[None]
    return estimate


def _replicate(weights: Weights, task: tuple[Search, bool]) -> tuple[dict[str, Array], Array]:
    """EM from the mode with θ and η fixed. "support" says which entries of Ω on Ψ are off their prior's centre.

    Jitter centres each prior on a draw from its spike (Nie and Ročková, 2023), so that an absent effect has the
    spike's spread rather than none.
    """
    refit, jitter = task
    (prior, effects) = sparse_parts(refit.parts)
    mode = refit.first()
    stack = effects.offsets(mode.network)
    q = len(mode.network.precision)
    noise = jnp.where(jitter, jax.random.laplace(weights.key, stack.shape, stack.dtype), 0)
    pairs = jnp.triu(noise[:q] * (prior.known != 0), 1) / prior.mixture.spike
    effects = effects._replace(centre=jnp.concatenate([pairs + pairs.T, noise[q:] / effects.mixture.spike]))
    # Zeros follow their centres, unless that would make the start indefinite.
    followed = jnp.where(stack == 0, effects.centre, stack)
    start = jnp.where(jnp.isfinite(log_det(followed[:q])), followed, stack)

    def fixed(mixture: Mixture, share: str) -> Mixture:
        return mixture._replace(share=mixture.share._replace(fixed=mode.beliefs[share]))

    mixtures = fixed(prior.mixture, "edge_probability"), fixed(effects.mixture, "effect_probability")
    parts = with_mixtures(Parts(prior, None, effects), *mixtures)
    first = mode._replace(network=mode.network._replace(precision=start[:q], effects=start[q:]))
    state = refit._replace(parts=parts, start=first).under(weights).end()
    assert state.network.effects is not None
    support = effects.offsets(state.network) != 0
    return {"omega": state.network.precision, "psi": state.network.effects, "support": support}, state.converged

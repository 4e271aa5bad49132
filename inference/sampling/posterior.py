"""The sampled method of every model: state the model, read its sweep, run the chains and sum them up."""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd

from inference.dataset import Dataset, Scaling
from inference.errors import InputError
from inference.estimate import Estimate
from inference.graphs.count_check import count_check
from inference.method import Progress
from inference.options import Options
from inference.sampling.recorder import DrawRecorder
from inference.sampling.run.advance import record_shapes
from inference.sampling.run.aim import Aim
from inference.sampling.run.chains import Chains, NewRunner, run_chains
from inference.sampling.run.runner import Probe, Runner
from inference.sampling.run.schedule import schedule_for
from inference.sampling.run.verdict import verdict
from inference.sampling.spare_nodes import WideRunner, with_spare_nodes
from inference.sampling.summaries import bayes_factors, edges
from inference.sampling.summaries.counts import count_laws
from inference.sampling.summaries.covariate import add_covariate, posterior_curves
from inference.sampling.summaries.doubts import add_stand_ins, crowding_warnings
from inference.sampling.summaries.effects import add_effects
from inference.sampling.summaries.groups import add_groups, add_latent_scatters, add_tied_groups, group_probes
from inference.sampling.summaries.imputed import filled_table, latent_gaps
from inference.sampling.summaries.likelihood import add_log_likelihood, sites_to_keep
from inference.sampling.summaries.low_rank import add_low_rank
from inference.sampling.summaries.structured import add_structure
from inference.specify.sampled import Model, state_model
from inference.specify.settings import JointSamplingSettings, SamplingSettings, TwoPriorSettings
from inference.specify.units import widen_for_units
from samplers.priors.groups import GroupPrior
from samplers.priors.slab import SlabPrior
from samplers.priors.tied import TiedPrior
from samplers.reading import read_sweep
from samplers.sweep import Sweep
from samplers.tuning import Tuning


def run(dataset: Dataset, options: Options, settings: SamplingSettings, progress: Progress) -> Estimate:
    model = state_model(dataset, options, settings)
    tables: dict[str, pd.DataFrame] = {}
    if options.model == "clusters":
        # This brings in scikit-learn, which takes a second to import, and which no other sampled model needs.
        from inference.sampling.summaries.clusters import with_clusters

        model, tables = with_clusters(model, dataset, options)
    estimate = sample(model, sweep_of(model, settings), dataset, options, settings, progress)
    estimate.tables |= tables
    if model.covariate is not None:
        curves = posterior_curves(model.covariate, estimate.draws["posterior"])
        add_covariate(estimate, model.covariate, curves, dataset, options.seed)
    return estimate


def sweep_of(model: Model, settings: SamplingSettings) -> Sweep:
    tuning = Tuning(settings.update, settings.node_blocks, settings.column_passes, settings.count_step)
    return read_sweep(model.function, (model.table,), model.arguments, tuning)


def sample(
    model: Model, sweep: Sweep, dataset: Dataset, options: Options, settings: SamplingSettings, progress: Progress
) -> Estimate:
    """Run the chains that the options ask for, and give what they found in the user's units."""
    delta = edges.threshold(options, _has_spike(sweep))
    by_partials = isinstance(settings, JointSamplingSettings) and settings.compare == "partial" and delta is None
    recorder = DrawRecorder(delta, dataset.ordinal, latent_gaps(dataset), model.covariate is not None, by_partials)
    recorder = replace(recorder, for_likelihood=sites_to_keep(model, dataset, options, settings))
    aim = Aim.first(sweep, options.chains, settings)
    sweep = sweep if aim is None else sweep.with_visits(aim.visits)
    wide = with_spare_nodes(sweep)
    schedule = schedule_for(dataset, options, settings, record_shapes(wide, recorder))
    has_odds = isinstance(sweep.prior, SlabPrior | TiedPrior) and delta is None
    if "evidence_width" in settings.model_fields_set and not has_odds:
        raise InputError(
            "--set evidence_width is for Bayes factors, which need a spike (exact, with groups) and no --delta."
        )
    widths = tuple(dict.fromkeys([settings.evidence_width, *bayes_factors.WIDTHS]))
    probes = group_probes(sweep, by_partials)
    if has_odds:
        probes["factors"] = Probe(partial(bayes_factors.weigh, widths), np.logaddexp)
    chains = run_chains(_runners(sweep, wide, recorder), schedule, progress, probes, aim)

    scaling = model.scaling
    estimate = Estimate(edges.edge_entries(chains, scaling, options.fdr, settings.signed))
    describe = partial(edges.describe, dataset)
    settled = estimate.edges.columns["settled"][..., *np.triu_indices(dataset.p, 1)]
    short_warmup = chains.warmup if chains.nest > 1 else None
    judged = verdict(chains.watched, chains.draws, chains.diverged, describe, settled, short_warmup)
    estimate.diagnostics, estimate.warnings = judged
    if chains.nest > 1:
        estimate.diagnostics["nests"] = schedule.chains // chains.nest
    if isinstance(settings, TwoPriorSettings) and settings.prior == "paper" and not settings.paper_only(options):
        estimate.remedies.append("--set prior=point-mass")
    estimate.diagnostics |= {"chains": schedule.chains, "warmup": chains.warmup, "draws": chains.draws}
    estimate.diagnostics |= {"thinning": chains.thinning} | ({} if delta is None else {"delta": delta})
    estimate.diagnostics["node_blocks"] = 0 if sweep.extra.blocks is None else int(sweep.extra.blocks.moves)
    passes = sweep.extra.passes if chains.aim is None else chains.aim.visits
    estimate.diagnostics["column_passes"] = 0 if passes is None else round(float(np.mean(passes)), 2)
    estimate.filled = filled_table(dataset, sweep, chains.averaged, scaling)

    add_structure(estimate, chains, sweep, scaling, options.fdr)
    if "cluster" in chains.kept:
        from inference.sampling.summaries.clusters import add_clusters

        add_clusters(estimate, chains, dataset)
    if "mean" in chains.watched:
        estimate.nodes["mean"] = scaling.values(chains.watched["mean"].mean)
    if model.predictors is not None:
        add_effects(estimate, chains, scaling, model.predictors, options.fdr)
    if isinstance(sweep.prior, GroupPrior) and isinstance(settings, JointSamplingSettings):
        add_groups(estimate, chains, sweep.prior, dataset, options, settings, by_partials)
    if isinstance(sweep.prior, TiedPrior):
        add_tied_groups(estimate, chains, options, by_partials)
    add_latent_scatters(estimate, chains, dataset)
    widen_for_units(estimate, dataset, scaling)
    if isinstance(sweep.prior, SlabPrior | TiedPrior) and has_odds:
        _add_evidence(estimate, chains, sweep.prior, widths, schedule.chains * chains.draws)
    if isinstance(sweep.prior, TiedPrior) and delta is None:
        estimate.warnings += crowding_warnings(float(chains.watched["edge_probability"].mean))
    if delta is None:
        add_stand_ins(estimate, chains, dataset)
    if "low_rank" in chains.sums:
        add_low_rank(estimate, chains)
        estimate.whole = scaling.precision(chains.kept["omega"].mean((0, 1)))
    add_log_likelihood(estimate, chains, model, dataset, options, settings)
    lost = model.arguments["observation"].lost if settings.zero_inflated else 0.0
    if settings.zero_inflated:
        shares = [np.asarray(lost)[members].mean(0) for members in dataset.members]
        estimate.nodes["lost"] = np.reshape(shares, sweep.prior.shape[:-1])
    is_lognormal = not (options.robust or options.subject or options.lag)
    if dataset.counts and dataset.groups is None and model.predictors is None and is_lognormal:
        count_check(
            estimate,
            dataset,
            count_laws(chains, sweep, dataset, lost),
            settings.zero_inflated,
        )
    estimate.draws["posterior"] = _in_user_units(chains.kept, scaling)
    return estimate


def _runners(sweep: Sweep, wide: Sweep, recorder: DrawRecorder) -> list[NewRunner]:
    """That of a new run, and then those that have the shapes of earlier releases' checkpoints."""
    runner = partial(Runner, sweep) if wide is sweep else partial(WideRunner, wide, size=sweep.prior.num_nodes)
    without_squares = replace(recorder, has_squares=False)
    without_thresholds = partial(Runner, replace(sweep, keeps_thresholds=False), without_squares.without_gaps())
    return [partial(runner, recorder), partial(runner, without_squares), without_thresholds]


def _has_spike(sweep: Sweep) -> bool:
    if isinstance(sweep.prior, GroupPrior):
        return sweep.prior.law.edge is not None
    return isinstance(sweep.prior, TiedPrior) or isinstance(sweep.prior, SlabPrior) and sweep.prior.edges is not None


def _add_evidence(
    estimate: Estimate, chains: Chains, prior: SlabPrior | TiedPrior, widths: tuple[float, ...], draws: int
) -> None:
    factors = bayes_factors.bayes_factors(chains.probed["factors"], chains.watched["probability"].mean, draws)
    estimate.bayes_factors = dict(zip(widths, edges.as_matrix(factors)))
    if isinstance(prior, TiedPrior):
        estimate.prior_probability = bayes_factors.tied_prior_probability(prior, chains.kept)
        return
    assert prior.edges is not None
    estimate.prior_probability = probability = _prior_probability(prior, chains)
    is_learned = np.triu(np.ones(prior.shape, bool), 1)
    is_learned &= True if prior.edges.known is None else np.isnan(prior.edges.known)
    if prior.site("edge_probability") and is_learned.any():
        estimate.warnings += crowding_warnings(float(probability[is_learned].mean()))


def _prior_probability(prior: SlabPrior, chains: Chains) -> np.ndarray:
    """That of each pair, at the posterior mean of η."""
    if prior.labels is not None:
        from inference.sampling.summaries.clusters import mean_prior_probability

        return mean_prior_probability(np.asarray(prior.labels.blocks), chains)
    share = chains.watched.get("edge_probability")
    return np.asarray(prior.edge_probabilities({} if share is None else {"edge_probability": jnp.asarray(share.mean)}))


def _in_user_units(kept: dict[str, np.ndarray], scaling: Scaling) -> dict[str, np.ndarray]:
    """In place, since the draws may be most of the memory in use."""
    for name, draws in kept.items():
        if name in ("omega", "sparse"):
            draws /= scaling.scale[..., :, None] * scaling.scale[..., None, :]
        elif name in ("node_rate", "diagonal_rate"):
            draws *= scaling.scale**2
        elif name == "mean":
            draws[...] = scaling.values(draws)
    return kept

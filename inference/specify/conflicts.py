"""Which `--set` values do not go with each other, or with the options. `combinations` does the same for the options.

Each function yields the refusals of one kind of settings, and the first of all is the one that the user sees.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from inference.dataset import Dataset
from inference.errors import InputError
from inference.method import Settings
from inference.options import Options
from inference.specify import mode_settings as modes
from inference.specify import settings as sampled
from inference.specify.covariate import SITES
from inference.specify.factors import most_factors

_NO_POINT_MASS = "The block update cannot leave a point mass"
_NO_COVARIATE = "needs a pair covariate: give --positions or --pair-covariate."
_NO_SHARES = "needs each group's edge probabilities: leave out"


def check_settings(dataset: Dataset, options: Options, settings: Settings) -> None:
    """Refuse any setting that the method would have to ignore, or cannot follow."""
    for refusal in _refusals(dataset, options, settings):
        raise InputError(refusal)


def _refusals(dataset: Dataset, options: Options, settings: Settings) -> Iterator[str]:
    if isinstance(settings, sampled.SamplingSettings):
        yield from _sampler(dataset, options, settings)
    if isinstance(settings, modes.BootstrapSettings):
        for name in ("bootstrap_scheme", "select"):
            value = getattr(settings, name)
            if not options.bootstrap and value != type(settings).model_fields[name].default:
                yield f"--set {name}={value} needs replicates: add --bootstrap 200."
    match settings:
        case sampled.SpikeSettings():
            yield from _spike(dataset, options, settings)
        case sampled.LowRankSamplingSettings() if dataset.pair_covariate is None and _given(settings, ["steps"]):
            yield f"--set steps {_NO_COVARIATE}"
        case sampled.ChainSamplingSettings():
            yield from _sampled_chain(dataset, options, settings)
        case sampled.JointSamplingSettings() | modes.JointSettings():
            yield from _groups(dataset, options, settings)
        case modes.LassoSettings(criterion="cv") if dataset.covariance is not None:
            yield "Cross-validation needs rows, and a covariance matrix has none. Use --set criterion=ebic."
        case modes.ClusterSettings():
            yield from _cluster_mode(dataset, options, settings)
        case modes.ChainMapSettings():
            yield from _chain_mode(dataset, settings)


def _given(settings: Settings, names: Iterable[str]) -> list[str]:
    return sorted(settings.model_fields_set.intersection(names))


def _without_spike(dataset: Dataset, cause: str, of_spike: list[str]) -> Iterator[str]:
    """``cause`` is the setting that takes the spike away, and ``of_spike`` are those given that need one."""
    if dataset.prior_edges is not None:
        yield f"--prior-edges does not apply with {cause}, which has no spike. Leave out one of them."
    for name in of_spike:
        yield f"--set {name} does not apply with {cause}, which has no spike. Leave out one of them."


def _sampler(dataset: Dataset, options: Options, settings: sampled.SamplingSettings) -> Iterator[str]:
    of_counts = {
        "zero_inflated": settings.zero_inflated,
        "variance_floor": settings.variance_floor,
        "count_step": settings.count_step == "rejection",
    }
    for name, is_set in of_counts.items():
        if is_set and not dataset.counts:
            yield f"--set {name} is about the log rates of counts: add --counts."
    if settings.variance_floor and not settings.takes_floor:
        yield "The paper's prior has no floor. Leave out --set variance_floor, or use --set prior=point-mass."
    if settings.log_likelihood is True:
        if dataset.covariance is not None:
            yield "log_likelihood needs the rows, and a covariance matrix has none."
        if options.lag:
            yield "log_likelihood does not go with --lag: leaving a row out would change the next row's model."
        if options.compositional:
            yield "log_likelihood does not go with --compositional: a row's scale has a flat prior."
    if isinstance(settings, sampled.TwoPriorSettings) and settings.prior != "paper":
        for asked in settings.paper_only(options):
            yield f"{asked} needs the paper's prior. Leave it out, or use --set prior=paper."
    if (settings.least_factors or 0) > most_factors(options):
        yield f"--set least_factors={settings.least_factors} needs --factors {settings.least_factors}."
    if settings.column_passes and not _has_spike(settings, options):
        yield "--set column_passes needs a network with a spike."


def _has_spike(settings: sampled.SamplingSettings, options: Options) -> bool:
    if isinstance(settings, sampled.SpikeSettings):
        return settings.spike_for(options) is not None
    if isinstance(settings, sampled.JointSamplingSettings):
        return settings.form != "plain"
    if isinstance(settings, sampled.ClusterSamplingSettings):
        return settings.prior != "paper"
    return isinstance(settings, sampled.ChainSamplingSettings)


def _spike(dataset: Dataset, options: Options, settings: sampled.SpikeSettings) -> Iterator[str]:
    spike = settings.spike_for(options)
    if spike is None and (dataset.prior_edges is not None or settings.edge_probability is not None):
        given = "edge_probability" if dataset.prior_edges is None else "--prior-edges"
        yield f"{given} needs a prior with a spike. Use --model spike-and-slab, or --set spike=0."
    if spike is None and "eta" in settings.model_fields_set:
        yield "eta is the probability of the slab, which needs a spike."
    if spike == 0 and settings.update == "block":
        yield f"{_NO_POINT_MASS}. Give it a Gaussian spike: --set spike=0.02."
    yield from _fixed_curves(settings)


def _fixed_curves(settings: Settings) -> Iterator[str]:
    for function in _given(settings, ("g", "eta")):
        if getattr(settings, SITES[function], None) is not None:
            yield f"{SITES[function]} fixes {function}, so {function} cannot be given a form as well."


def _sampled_chain(dataset: Dataset, options: Options, settings: sampled.ChainSamplingSettings) -> Iterator[str]:
    if settings.update == "block":
        yield f"{_NO_POINT_MASS}, which is the spike of a sampled chain graph."
    if settings.node_blocks:
        yield "--set node_blocks needs a mean that does not move with Ω, and a chain graph's does."
    # A record holds the bins that were filled in, with or without a covariate.
    of_curves = {"steps", "f", "g", "eta"} | (set() if options.is_record else {"bins"})
    shaped = _given(settings, of_curves) + ["curves"] * bool(settings.curves)
    if shaped and dataset.pair_covariate is None:
        yield f"--set {shaped[0]} {_NO_COVARIATE}"
    if settings.has_curves(options):
        yield from _fixed_curves(settings)


def _groups(
    dataset: Dataset, options: Options, settings: sampled.JointSamplingSettings | modes.JointSettings
) -> Iterator[str]:
    has_shares = settings.share and settings.form != "plain"
    if settings.prevalence and "prevalence" in settings.model_fields_set and not has_shares:
        yield f"--set prevalence {_NO_SHARES} form=plain and share=false."
    if isinstance(settings, modes.JointSettings):
        yield from _joint_mode(dataset, options, settings, has_shares)
    elif settings.form == "plain":
        yield from _without_spike(dataset, "form=plain", [] if settings.spike is None else ["spike"])
    elif settings.prior == "paper" and options.delta is None:
        if settings.signed and settings.share:
            yield "--set signed=true selects by the draws' signs, so it needs --set share=false or --delta."
        if settings.compare == "partial" and not settings.share:
            yield f"--set compare=partial {_NO_SHARES} share=false."


def _joint_mode(dataset: Dataset, options: Options, settings: modes.JointSettings, has_shares: bool) -> Iterator[str]:
    if options.fdr is not None and (not has_shares or settings.select == "interval"):
        yield f"--fdr {_NO_SHARES} form=plain, share=false and select."
    if settings.compare == "partial" and not has_shares:
        yield f"--set compare=partial {_NO_SHARES} form=plain and share=false."
    if settings.form == "plain":
        of_spike = ("prior", "ladder", "ridge", "restart", "share", "edge_prior", "differ_prior", "max_steps")
        yield from _without_spike(dataset, "form=plain", _given(settings, of_spike))
        return
    for name, values in ("lambda1", settings.lambda1), ("lambda2", settings.lambda2):
        if values is not None and len(values) > 1:
            yield f"--set {name} takes one value, since the ladder does the tuning; form=plain tries several."
    if settings.prior == "paper" and settings.lambda2 == (0,):
        yield "--set lambda2 must be above 0 with prior=paper, whose density has a power of λ₂ as a factor."
    if settings.ladder is not None and (settings.ladder[0] >= 1 or (np.diff(settings.ladder) >= 0).any()):
        yield f"--set ladder needs falling values of v₀ below 1, such as 0.1,0.05,0.02, not {settings.ladder}."


def _cluster_mode(dataset: Dataset, options: Options, settings: modes.ClusterSettings) -> Iterator[str]:
    given = settings.model_fields_set
    if "path" in given and settings.penalty != "auto":
        yield "--set path lists the penalties to choose from, so it cannot go with --set penalty."
    if "risk" in given and settings.penalty not in ("bound", "block-bound"):
        yield "--set risk applies only with --set penalty=bound or penalty=block-bound."
    if settings.cluster_rate and (unused := _given(settings, ("penalty", "path", "ratio", "ratios", "rule"))):
        yield f"--set cluster_rate states every penalty, so it cannot go with --set {unused[0]}."
    if settings.ratios is None:
        return
    count = len(dataset.cluster_names)
    ratios = np.array(settings.ratios)
    if not count or options.clusters not in (None, count) or "ratio" in given:
        yield "--set ratios needs --known-clusters that name every cluster, and replaces --set ratio."
    elif ratios.size != count**2 or (ratios.reshape(count, -1) != ratios.reshape(count, -1).T).any():
        yield f"--set ratios needs the {count**2} entries of a symmetric {count} × {count} matrix."


def _chain_mode(dataset: Dataset, settings: modes.ChainMapSettings) -> Iterator[str]:
    if settings.prior == "lasso":
        of_spike = ("effect_ladder", "edge_ladder", "effect_slab", "edge_slab", "effect_prior", "edge_prior")
        yield from _without_spike(dataset, "prior=lasso", _given(settings, (*of_spike, "rungs", "max_condition")))
    elif unused := _given(settings, ("effect_penalty", "penalty", "folds")):
        yield f"--set {unused[0]} does not apply with prior={settings.prior}. Leave it out, or change --set prior."

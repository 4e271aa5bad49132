"""Each model's sampled method. They differ in their options and settings alone."""

from inference.method import Method
from inference.model import settings
from inference.sampling.posterior import run
from inference.sampling.schedule import sampling_memory

_CHAINS = {"chains", "warmup", "draws", "until_converged", "max_draws"}
SAMPLING_OPTIONS = frozenset(_CHAINS | {"fdr", "delta", "standardize", "counts", "offset", "ordinal"})
NETWORK_OPTIONS = SAMPLING_OPTIONS | {"slab", "sample_size"}
COVARIATE_OPTIONS = frozenset({"positions", "pair_covariate"})

_CLASSIC = (NETWORK_OPTIONS | {"prior_edges"}, settings.SpikeSettings)
_MODELS: dict[str, tuple[frozenset[str], type[settings.SamplingSettings]]] = {
    "spike-and-slab": _CLASSIC,
    "bayesian-glasso": _CLASSIC,
    "horseshoe": _CLASSIC,
    "adjusted": (NETWORK_OPTIONS | COVARIATE_OPTIONS | {"prior_edges"}, settings.FullBayesSettings),
    "sparse-low-rank": (NETWORK_OPTIONS | COVARIATE_OPTIONS, settings.LowRankSamplingSettings),
    "joint": (SAMPLING_OPTIONS | {"group", "penalty"}, settings.JointSamplingSettings),
    "clusters": (SAMPLING_OPTIONS | {"clusters", "known_clusters", "sample_size"}, settings.ClusterSamplingSettings),
    "chain": (
        SAMPLING_OPTIONS | COVARIATE_OPTIONS | {"predictors", "prior_edges", "slab"},
        settings.ChainSamplingSettings,
    ),
}
METHODS = {
    model: Method(run, options, own, missing=True, memory=sampling_memory) for model, (options, own) in _MODELS.items()
}

"""Each model's sampled method. They differ in their settings alone."""

from inference.method import Method
from inference.sampling.posterior import run
from inference.sampling.run.schedule import sampling_memory
from inference.specify import settings

_SETTINGS: dict[str, type[settings.SamplingSettings]] = {
    "spike-and-slab": settings.SpikeSettings,
    "bayesian-glasso": settings.SpikeSettings,
    "horseshoe": settings.SpikeSettings,
    "adjusted": settings.AdjustedSettings,
    "sparse-low-rank": settings.LowRankSamplingSettings,
    "joint": settings.JointSamplingSettings,
    "clusters": settings.ClusterSamplingSettings,
    "chain": settings.ChainSamplingSettings,
}
METHODS = {model: Method(run, own, sampling_memory) for model, own in _SETTINGS.items()}

"""The posterior of the adjusted model: full Bayes, with step functions of the pair covariate."""

from typing import Literal

import numpyro.distributions as dist
from pydantic import Field

import graphmodels as gm
from inference.data.dataset import Dataset
from inference.methods import Method, Output, Progress
from inference.methods._covariate import COVARIATE_OPTIONS, AdjustedSettings, Covariate, adjusted_arguments
from inference.options import Options
from inference.sampling.network import NETWORK_OPTIONS, prepare, sample
from inference.sampling.settings import sampling_memory


class FullBayesSettings(AdjustedSettings):
    diagonal: Literal["tied", "free"] = Field(
        "tied", description="Whether λ_ii is α_i², or has a Gamma prior of its own."
    )


def run(dataset: Dataset, options: Options, settings: FullBayesSettings, progress: Progress) -> Output:
    covariate = Covariate(dataset, settings.steps)
    arguments = adjusted_arguments(dataset, settings, covariate)
    if settings.diagonal == "free":
        arguments["diagonal_rate"] = dist.Gamma(0.5, 0.5)
    network = prepare(gm.adjusted, dataset, options, settings, "gaussian", **arguments)
    output = sample(network, dataset, options, settings, progress, covariate.labels)
    return covariate.describe(output, covariate.posterior_curves(output), options.seed)


METHOD = Method(
    run, NETWORK_OPTIONS | COVARIATE_OPTIONS | {"prior_edges"}, FullBayesSettings, missing=True, memory=sampling_memory
)

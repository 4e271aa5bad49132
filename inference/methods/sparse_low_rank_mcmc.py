"""The posterior of the sparse-minus-low-rank model, plain or with a pair covariate."""

from pydantic import Field, PositiveFloat, PositiveInt

import graphmodels as gm
from inference.data.dataset import Dataset
from inference.errors import InputError
from inference.methods import Method, Output, Progress
from inference.methods._covariate import COVARIATE_OPTIONS, Covariate
from inference.options import Options
from inference.sampling.network import NETWORK_OPTIONS, NetworkSettings, prepare, sample
from inference.sampling.settings import sampling_memory


class LowRankSettings(NetworkSettings):
    trace_rate: PositiveFloat | None = Field(None, description="ξ: larger values leave less to the common inputs.")
    steps: PositiveInt = Field(5, description="The number of quantile bins of a pair covariate.")


def run(dataset: Dataset, options: Options, settings: LowRankSettings, progress: Progress) -> Output:
    covariate = None if dataset.pair_covariate is None else Covariate(dataset, settings.steps)
    if covariate is None and "steps" in settings.model_fields_set:
        raise InputError("steps cuts a pair covariate: give --positions or --pair-covariate.")
    arguments = {} if covariate is None else {"covariate": covariate.matrix, "steps": covariate.steps}
    network = prepare(
        gm.sparse_low_rank, dataset, options, settings, "laplace", trace_rate=settings.trace_rate, **arguments
    )
    output = sample(network, dataset, options, settings, progress, covariate.labels if covariate else ())
    return covariate.describe(output, covariate.posterior_curves(output), options.seed) if covariate else output


METHOD = Method(run, NETWORK_OPTIONS | COVARIATE_OPTIONS, LowRankSettings, missing=True, memory=sampling_memory)

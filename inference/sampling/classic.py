"""The sampled method of the three classic models, which differ only in their default slab and spike."""

from typing import Any, Literal

from pydantic import Field, NonNegativeFloat

import graphmodels as gm
from inference.data.dataset import Dataset
from inference.errors import InputError
from inference.methods import Method, Output, Progress
from inference.options import Options
from inference.sampling.network import NETWORK_OPTIONS, NetworkSettings, prepare, sample
from inference.sampling.settings import sampling_memory


class SpikeSettings(NetworkSettings):
    spike: NonNegativeFloat | Literal["none"] | None = Field(
        None, description="0 for a point mass, the standard deviation of a Gaussian spike, or none."
    )
    edge_probability: float | None = Field(None, gt=0, le=1, description="Fix η, the prior probability of an edge.")

    def spike_arguments(self, dataset: Dataset, default: float | None) -> dict[str, Any]:
        """The model's arguments about the spike, whose ``default`` is the model's."""
        spike = default if self.spike is None else None if self.spike == "none" else self.spike
        if spike is None and (dataset.prior_edges is not None or self.edge_probability is not None):
            given = "edge_probability" if dataset.prior_edges is None else "--prior-edges"
            raise InputError(f"{given} needs a prior with a spike. Use --model spike-and-slab, or --set spike=0.")
        if spike == 0 and self.update == "block":
            raise InputError("The block update cannot leave a point mass. Give it a Gaussian spike: --set spike=0.02.")
        return {"spike": spike, "edge_probability": self.edge_probability, "prior_edges": dataset.prior_edges}


def classic_method(slab: str, spike: float | None) -> Method:
    """The method whose defaults are this slab and this spike."""

    def run(dataset: Dataset, options: Options, settings: SpikeSettings, progress: Progress) -> Output:
        network = prepare(
            gm.spike_and_slab, dataset, options, settings, slab, **settings.spike_arguments(dataset, spike)
        )
        return sample(network, dataset, options, settings, progress)

    return Method(run, NETWORK_OPTIONS | {"prior_edges"}, SpikeSettings, missing=True, memory=sampling_memory)

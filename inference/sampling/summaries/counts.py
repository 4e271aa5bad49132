"""The laws of the counts that the stored draws of a fit state."""

from collections.abc import Iterator

import numpy as np

from inference.dataset import Dataset
from inference.graphs.count_check import CountLaw, draws_to_check, typical_exposures
from inference.sampling.run.chains import Chains
from samplers.means.structured import StructuredMean
from samplers.sweep import Sweep


def count_laws(chains: Chains, sweep: Sweep, dataset: Dataset, lost: np.ndarray | float) -> Iterator[CountLaw]:
    """For one network whose rows have at most covariates and factors."""
    ((mean, _),) = sweep.groups
    exposure = typical_exposures(dataset)
    common = chains.averaged.get("common_covariance", 0)
    stored = chains.kept["omega"].shape[:2]
    for number in draws_to_check(stored[0] * stored[1], dataset.p):
        draw = {name: values[np.unravel_index(number, stored)].astype(float) for name, values in chains.kept.items()}
        covariance = np.linalg.inv(draw["omega"]) + common
        effects = np.zeros_like(exposure)
        if isinstance(mean, StructuredMean) and "adjustment" in draw:
            effects = np.asarray(mean.panel.covariates) @ draw["adjustment"]
        yield CountLaw(draw["mean"], covariance, exposure * np.exp(effects), lost)

"""A sampled chain graph's direct and marginal effects."""

import numpy as np

from inference.dataset import Scaling
from inference.estimate import Entries, Estimate
from inference.graphs.selection import select
from inference.sampling.run.chains import Chains


def add_effects(estimate: Estimate, chains: Chains, outcomes: Scaling, predictors: Scaling, fdr: float | None) -> None:
    """Add the effects and the nodes' residual variances, and put the draws of Ψ in the user's units."""
    averaged = chains.averaged
    present = chains.watched["probability_effect"]
    chains.kept["psi"] = outcomes.effects(chains.kept["psi"], predictors)
    lower, upper = np.quantile(chains.kept["psi"], [0.025, 0.975], axis=(0, 1))
    marginal = averaged["marginal"] * outcomes.scale / predictors.scale[:, None]
    estimate.effects = Entries(
        value=outcomes.effects(averaged["psi"], predictors),
        selected=select(present.mean, fdr),
        probability=present.mean,
        columns={"lower": lower, "upper": upper, "marginal": marginal, "mcse": present.mcse},
    )
    if "mean" in estimate.nodes:
        estimate.nodes["intercept"] = estimate.nodes["mean"] - predictors.center @ marginal
    estimate.nodes["variance"] = averaged["variance"] * outcomes.scale**2

"""The low-rank part of a sampled fit."""

import numpy as np
import pandas as pd

from inference.estimate import Estimate
from inference.sampling.run.chains import Chains


def add_low_rank(estimate: Estimate, chains: Chains) -> None:
    """Add the eigenvalues of each draw of the low-rank part, and those of its mean, in which their noise cancels."""
    draws = chains.kept["low_rank_eigenvalues"]
    of_mean = np.linalg.eigvalsh(chains.averaged["low_rank"])[::-1]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {"eigenvalue": draws.mean((0, 1)), "lower": lower, "upper": upper, "of_mean": of_mean}
    estimate.tables["low_rank_eigenvalues"] = pd.DataFrame({"component": np.arange(1, len(of_mean) + 1)} | columns)

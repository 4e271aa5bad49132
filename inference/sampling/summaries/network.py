"""What only a sampled fit of one network has: a low-rank part, and each row's log likelihood."""

import jax
import numpy as np
import pandas as pd
from jax import lax
from threadpoolctl import threadpool_limits

from graphmodels.distributions import GaussianRows
from graphmodels.numerics.backend import jit
from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.sampling.run.chains import Chains
from inference.specify.sampled import Model
from inference.specify.settings import NetworkSettings

# The pointwise log likelihood is stored unasked while it takes at most this many multiplications, and 50 MB.
LOG_LIKELIHOOD_WORK = 1.5e10


def add_low_rank(estimate: Estimate, chains: Chains) -> None:
    """Add the eigenvalues of each draw of the low-rank part, and those of its mean, in which their noise cancels."""
    draws = chains.kept["low_rank_eigenvalues"]
    of_mean = np.linalg.eigvalsh(chains.averaged["low_rank"])[::-1]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {"eigenvalue": draws.mean((0, 1)), "lower": lower, "upper": upper, "of_mean": of_mean}
    estimate.tables["low_rank_eigenvalues"] = pd.DataFrame({"component": np.arange(1, len(of_mean) + 1)} | columns)


def add_log_likelihood(
    estimate: Estimate, chains: Chains, model: Model, dataset: Dataset, settings: NetworkSettings
) -> None:
    """Add each row's log likelihood, if it is asked for or quick."""
    values = dataset.n * chains.kept["omega"][..., 0, 0].size
    quick = dataset.has_exact_rows and values * max(dataset.p**2, 2400) <= LOG_LIKELIHOOD_WORK
    if quick if settings.log_likelihood == "auto" else settings.log_likelihood:
        with threadpool_limits(limits=1 if quick else None, user_api="blas"):
            estimate.draws["log_likelihood"] = {"y": _log_likelihood(model, chains)}


def _log_likelihood(model: Model, chains: Chains) -> np.ndarray:
    """Each row's log density in the user's units, with missing cells integrated out, (chain, draw, row)."""
    table = model.table
    missing = np.isnan(model.table)
    gappy = missing.any(1)
    (means, omegas) = (chains.kept[name] for name in ("mean", "omega"))
    values = np.empty((*means.shape[:2], len(table)))
    complete = table[~gappy]
    for draw in np.ndindex(means.shape[:2]):
        root = np.linalg.cholesky(omegas[draw].astype(float))
        squares = np.square((complete - means[draw]) @ root).sum(1)
        values[draw][~gappy] = np.log(root.diagonal() / np.sqrt(2 * np.pi)).sum() - squares / 2
    if gappy.any():
        values[..., gappy] = [_marginal_densities(table[gappy], *draws) for draws in zip(means, omegas)]
    return values - ~missing @ np.log(model.scaling.scale)


@jit
def _marginal_densities(rows: jax.Array, means: jax.Array, omegas: jax.Array) -> jax.Array:
    return lax.map(lambda draw: GaussianRows(draw[0], draw[1], len(rows)).log_prob(rows), (means, omegas))

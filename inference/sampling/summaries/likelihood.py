"""Each row's log likelihood at the stored draws of a fit, for leave-one-out comparisons."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
from jax import lax
from threadpoolctl import threadpool_limits

from graphmodels.distributions import GaussianRows
from graphmodels.numerics.backend import jit
from inference.dataset import Dataset
from inference.estimate import Estimate
from inference.options import Options
from inference.sampling.run.chains import Chains
from inference.specify.sampled import Model
from inference.specify.settings import NetworkSettings, SamplingSettings
from samplers.likelihood import log_likelihood, sites_of_likelihood

# The log likelihood of plain rows is stored unasked while it takes at most this many multiplications, and 50 MB.
LOG_LIKELIHOOD_WORK = 1.5e10
# The draws of a site that are kept only for the likelihood have this before their name.
KEPT_PREFIX = "likelihood_"
# An estimate of a logarithm is too low by half its squared error, which is then 0.05 for each row.
LARGEST_ERROR = 0.3


def sites_to_keep(model: Model, dataset: Dataset, options: Options, settings: SamplingSettings) -> tuple[str, ...]:
    """The sites that the likelihood needs as they are drawn. Plain rows need only what every fit keeps."""
    if settings.log_likelihood is not True or _is_plain(dataset, options, settings):
        return ()
    return tuple(sites_of_likelihood(model.function, (model.table,), model.arguments))


def add_log_likelihood(
    estimate: Estimate, chains: Chains, model: Model, dataset: Dataset, options: Options, settings: SamplingSettings
) -> None:
    """Add each row's log likelihood in the user's units, (chain, draw, row), if it is asked for or quick."""
    if _is_plain(dataset, options, settings):
        size = dataset.n * chains.kept["omega"][..., 0, 0].size
        quick = size * max(dataset.p**2, 2400) <= LOG_LIKELIHOOD_WORK
        if not (quick if settings.log_likelihood == "auto" else settings.log_likelihood):
            return
        with threadpool_limits(limits=1 if quick or jax.local_device_count() > 1 else None, user_api="blas"):
            values = _of_plain_rows(model.table, chains)
    elif settings.log_likelihood is True:
        values = _integrated(estimate, chains, model, dataset, options.seed)
    else:
        return
    for group, members in enumerate(dataset.members):
        values[..., members] -= ~dataset.unknown[members] @ np.log(model.scaling.of_group(group).scale)
    estimate.draws["log_likelihood"] = {"y": values}


def _is_plain(dataset: Dataset, options: Options, settings: SamplingSettings) -> bool:
    return isinstance(settings, NetworkSettings) and dataset.has_exact_rows and not options.has_structure


def _integrated(estimate: Estimate, chains: Chains, model: Model, dataset: Dataset, seed: int) -> np.ndarray:
    """With each row's own latent variables integrated out. The estimate gets the Monte Carlo error of that."""
    names = [name for name in chains.kept if name.startswith(KEPT_PREFIX)]
    draws = {name.removeprefix(KEPT_PREFIX): jax.numpy.asarray(chains.kept.pop(name), float) for name in names}
    found = log_likelihood(jax.random.key(seed), model.function, draws, model.table, **model.arguments)
    values = np.empty((*chains.kept["omega"].shape[:2], dataset.n))
    errors = np.empty_like(values)
    for group, members in enumerate(dataset.members):
        site = "y" if dataset.groups is None else f"y_{group}"
        values[..., members] = found.values[site]
        errors[..., members] = found.errors[site]
    error = float(np.sqrt(np.mean(errors**2)))
    estimate.diagnostics["log_likelihood_error"] = error
    if error > LARGEST_ERROR:
        estimate.warnings.append(
            f"A row's log likelihood has a Monte Carlo error of about {error:.2f}, which lowers the score of "
            f"leave-one-out by about {dataset.n * error**2:.0f}. Trust no comparison that is closer than that."
        )
    return values


def _of_plain_rows(table: np.ndarray, chains: Chains) -> np.ndarray:
    """With missing cells integrated out. Complete rows need no compilation."""
    gappy = np.isnan(table).any(1)
    means = chains.kept["mean"]
    omegas = chains.kept["omega"]
    values = np.empty((*means.shape[:2], len(table)))
    complete = table[~gappy]

    def fill(chain: int) -> None:
        for own, mean, omega in zip(values[chain], means[chain], omegas[chain]):
            root = np.linalg.cholesky(omega.astype(float))
            whitened = (complete - mean) @ root
            squares = np.einsum("ij,ij->i", whitened, whitened)
            own[~gappy] = np.log(root.diagonal() / np.sqrt(2 * np.pi)).sum() - squares / 2

    with ThreadPoolExecutor(jax.local_device_count()) as pool:
        list(pool.map(fill, range(len(means))))
    if gappy.any():
        values[..., gappy] = [_marginal_densities(table[gappy], *draws) for draws in zip(means, omegas)]
    return values


@jit
def _marginal_densities(rows: jax.Array, means: jax.Array, omegas: jax.Array) -> jax.Array:
    return lax.map(lambda draw: GaussianRows(draw[0], draw[1], len(rows)).log_prob(rows), (means, omegas))

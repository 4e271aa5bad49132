"""Means, R-hat and effective sample sizes of very many quantities, from the moments of a few batches of draws."""

from typing import NamedTuple

import numpy as np


class Diagnostics(NamedTuple):
    """For each quantity. R-hat and effective sample size are NaN for one that never changed."""

    mean: np.ndarray
    variance: np.ndarray
    rhat: np.ndarray
    ess: np.ndarray
    mcse: np.ndarray


class Batch(NamedTuple):
    """The moments of ``size`` consecutive draws of each chain; the arrays are (chains, ...).

    ``variance`` may be the average over the chains, (1, ...).
    """

    size: int
    mean: np.ndarray
    variance: np.ndarray


def merge(batches: list[Batch]) -> Batch:
    """The moments of several batches together."""
    size = sum(batch.size for batch in batches)
    mean = sum(batch.size * batch.mean.astype(float) for batch in batches) / np.float64(size)
    variance = sum(batch.size * (batch.variance + (batch.mean - mean) ** 2) for batch in batches) / np.float64(size)
    return Batch(size, np.asarray(mean), np.asarray(variance))


def diagnose(batches: list[Batch]) -> Diagnostics:
    """Split R-hat, and the batch-means Monte Carlo error.

    Batch means are compared with the mean of all chains, so chains that disagree have a large error.
    """
    halves = [merge(batches[: len(batches) // 2]), merge(batches[len(batches) // 2 :])]
    whole = merge(halves)
    chains = len(batches[0].mean)
    mean = whole.mean.mean(0)
    variance = whole.variance.mean(0) + whole.mean.var(0)
    within = (halves[0].variance.mean(0) + halves[1].variance.mean(0)) / 2
    between = sum(((half.mean - mean) ** 2).sum(0) for half in halves) / (2 * chains - 1)
    spread = sum(batch.size * ((batch.mean - mean) ** 2).sum(0) for batch in batches) / (len(batches) * chains - 1)
    total = whole.size * chains
    half = whole.size / 2
    constant = variance <= 1e-20 * mean**2
    with np.errstate(divide="ignore", invalid="ignore"):
        rhat = np.sqrt((within + between) / (within * half / (half - 1)))
        ess = np.minimum(total * variance / spread, total * np.log10(total))
        # Batches cannot show fewer effective draws than there are batches; chains that are far apart can.
        ess = np.where(rhat > 1.1, np.minimum(ess, 2 * chains * variance / between), ess)
        error = np.where(constant, 0, np.sqrt(variance / ess))
    return Diagnostics(mean, variance, np.where(constant, np.nan, rhat), np.where(constant, np.nan, ess), error)

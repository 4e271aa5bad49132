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


class Nests(NamedTuple):
    """How many short chains share a state halfway through their ``warmup``."""

    size: int
    warmup: int


def merge(batches: list[Batch]) -> Batch:
    """The moments of several batches together."""
    size = sum(batch.size for batch in batches)
    mean = sum(batch.size * batch.mean.astype(float) for batch in batches) / np.float64(size)
    variance = sum(batch.size * (batch.variance + (batch.mean - mean) ** 2) for batch in batches) / np.float64(size)
    return Batch(size, np.asarray(mean), np.asarray(variance))


def diagnose(batches: list[Batch], nests: Nests | None = None, is_indicator: bool = False) -> Diagnostics:
    """Split R-hat, and the batch-means Monte Carlo error; or for nests of several short chains, their own.

    Batch means are compared with the mean of all chains, so chains that disagree have a large error.
    """
    halves = [merge(batches[: len(batches) // 2]), merge(batches[len(batches) // 2 :])]
    whole = merge(halves)
    mean = whole.mean.mean(0)
    variance = whole.variance.mean(0) + whole.mean.var(0)
    total = whole.size * len(whole.mean)
    constant = variance <= 1e-20 * mean**2
    with np.errstate(divide="ignore", invalid="ignore"):
        if nests is None:
            rhat, ess = _of_long_chains(batches, halves, mean, variance)
        else:
            rhat, squared_error = _of_nests(whole, halves, nests.size)
            # How far the start may have been from the mean. A rare edge has little to lose.
            distance = 2 * variance if is_indicator else np.sqrt(variance)
            bias = distance * _memory_of_start(whole, nests.warmup, variance)
            ess = variance / (squared_error + bias**2)
        ess = np.minimum(ess, total * np.log10(total))
        error = np.where(constant, 0, np.sqrt(variance / ess))
    return Diagnostics(mean, variance, np.where(constant, np.nan, rhat), np.where(constant, np.nan, ess), error)


def _of_long_chains(
    batches: list[Batch], halves: list[Batch], mean: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split R-hat, and the effective sample size."""
    chains = len(batches[0].mean)
    length = halves[0].size + halves[1].size
    within = (halves[0].variance.mean(0) + halves[1].variance.mean(0)) / 2
    between = sum(((half.mean - mean) ** 2).sum(0) for half in halves) / (2 * chains - 1)
    spread = sum(batch.size * ((batch.mean - mean) ** 2).sum(0) for batch in batches) / (len(batches) * chains - 1)
    half = length / 2
    rhat = np.sqrt((within + between) / (within * half / (half - 1)))
    ess = length * chains * variance / spread
    # Batches cannot show fewer effective draws than there are batches; chains that are far apart can.
    return rhat, np.where(rhat > 1.1, np.minimum(ess, 2 * chains * variance / between), ess)


def leaders(chains: int, nest: int) -> np.ndarray:
    """For each chain, the first of its nest. The nests differ in size by one at most, and none is under ``nest``."""
    member_of = np.arange(chains) * (chains // nest) // chains
    return np.searchsorted(member_of, member_of)


def _of_nests(whole: Batch, halves: list[Batch], nest: int) -> tuple[np.ndarray, np.ndarray]:
    """Nested R-hat (Margossian et al., arXiv:2110.13017), and the squared error of the mean.

    The chains of a nest went on from one shared state, so the nests' means differ by what the chains remember of it.
    A drift that all share counts as such a difference too. Only the nests are independent of each other.
    """
    chains = len(whole.mean)
    nests = np.split(whole.mean, np.unique(leaders(chains, nest))[1:])
    of_one_chain = whole.variance.mean(0) * whole.size / (whole.size - 1)
    within = of_one_chain + np.mean([own.var(0, ddof=1) for own in nests], 0)
    between = np.var([own.mean(0) for own in nests], 0, ddof=1)
    drift = (halves[0].mean.mean(0) - halves[1].mean.mean(0)) / 2
    rhat = np.sqrt(1 + (between + drift**2) / within)
    # A few nests can agree by chance, but their error is never less than that of independent chains.
    squared_error = np.maximum(between / len(nests), whole.mean.var(0, ddof=1) / chains)
    return rhat, squared_error


def _memory_of_start(whole: Batch, warmup: int, variance: np.ndarray) -> np.ndarray:
    """The share of a start that the draws still hold. If all chains began alike, the nests cannot show it.

    Under an autocorrelation exp(−lag/T), a mean of x·T draws has 2(x − 1 + exp(−x))/x² of one draw's variance.
    """
    lengths = np.geomspace(1e3, 1e-3, 200)
    shares = 2 * (lengths + np.expm1(-lengths)) / lengths**2
    length = np.interp(whole.mean.var(0) / variance, shares, lengths)
    return np.exp(-length * (warmup / whole.size + 1 / 2))

"""Zero inflation: how likely each count is to have been lost, and what the others say about the log rates."""

import math

import numpy as np
import scipy
from jax import Array
from jax.typing import ArrayLike
from scipy.special import gammaincinv, logsumexp

from graphmodels.numerics.backend import full_precision, namespace

# A longer column is fitted on this many evenly spaced rows.
MOST_ROWS = 2000
# A Beta(1, 1 + this) prior. With low counts, lost ones are hard to tell from true zeros, and then few are assumed.
RELUCTANCE = 3.0
_MOST_LOST = 0.999
_SPREADS = (0.25, 6.0)
_GAMMA_LEVELS = (np.arange(32) + 0.5) / 32
_NORMAL_POINTS = np.linspace(-5, 5, 51)


def loss_chances(y: ArrayLike, exposure: ArrayLike = 1.0) -> np.ndarray:
    """For ``Counts(lost=...)``: each cell's chance of being lost and recorded as zero, (n, p).

    A zero-inflated Poisson-lognormal fit to each column alone says how many of its counts are lost. The zeros of a
    row's other columns say where: evenly if losses strike at random, and in the silent rows if they come together.
    The chances are not drawn with the network. A joint fit would explain zeros that come together by vast log rates,
    and its variances would be far from the data's.

    Args:
        y: (n, p) counts. NaN marks a missing cell.
        exposure: broadcasts to (n, p), as in :class:`Counts`.

    >>> rng = np.random.default_rng(0)
    >>> counts = rng.poisson(np.exp(rng.normal(3, 0.5, (2000, 2)))) * (rng.random((2000, 2)) > [0.0, 0.3])
    >>> loss_chances(counts).mean(0).round(1).tolist()
    [0.0, 0.3]
    """
    counts = np.asarray(y, float)
    exposures = np.broadcast_to(np.asarray(exposure, float), counts.shape)
    shares = np.array([lost_share(*column) for column in zip(counts.T, exposures.T)])
    expected = _expected_zeros(counts == 0, ~np.isnan(counts) & (exposures > 0))
    return np.minimum(shares * expected / np.maximum(expected.mean(0), 1e-12), _MOST_LOST)


def _expected_zeros(is_zero: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Each cell's chance of a zero, by a ridge regression on its row's other zeros that is fitted to the other rows."""
    rows, size = is_zero.shape
    share = (is_zero & seen).sum(0) / np.maximum(seen.sum(0), 1)
    centred = seen * (is_zero - share)
    precision = np.linalg.inv(centred.T @ centred + np.diag(size * centred.var(0) + 1e-6))
    pull = centred @ precision
    residual = pull / np.diag(precision)
    leverage = (pull * centred).sum(1, keepdims=True) - pull * residual + 1 / (rows + 1)
    return np.clip(share + centred - residual / np.maximum(1 - leverage, 1e-6), 0, 1)


def lost_share(counts: np.ndarray, exposure: np.ndarray) -> float:
    """The share of a column's cells that are zeros beyond those of its best Poisson-lognormal law."""
    seen = np.flatnonzero(~np.isnan(counts) & (exposure > 0))
    stride = max(1, math.ceil(len(seen) / MOST_ROWS))
    seen = seen[::stride]
    counts = counts[seen]
    exposure = exposure[seen]
    positive = counts > 0
    if positive.all() or not positive.any():
        return 0.0
    # As a function of its log rate, a positive count's likelihood is the density of a log-Gamma variable.
    log_rates = np.log(gammaincinv(counts[positive, None], _GAMMA_LEVELS) / exposure[positive, None])
    zero_exposures, zero_counts = np.unique(exposure[~positive], return_counts=True)
    weights = np.exp(-(_NORMAL_POINTS**2) / 2)

    def misfit(parameters: np.ndarray) -> float:
        centre, spread, share = parameters
        of_positives = logsumexp(-(((log_rates - centre) / spread) ** 2) / 2, axis=1) - np.log(spread)
        rates = np.exp(centre + spread * _NORMAL_POINTS)
        silent = np.exp(-zero_exposures[:, None] * rates) @ weights / weights.sum()
        of_zeros = zero_counts @ np.log(share + (1 - share) * silent + 1e-12)
        of_keeping = (positive.sum() + RELUCTANCE) * np.log1p(-share)
        return -(of_positives.sum() + of_zeros + of_keeping) / len(counts)

    typical = np.median(log_rates, axis=1)
    start = [typical.mean(), np.clip(typical.std(), *_SPREADS), (1 - positive.mean()) / 2]
    bounds = [(typical.min() - 15, typical.max() + 1), _SPREADS, (0, _MOST_LOST)]
    _, _, share = scipy.optimize.minimize(misfit, start, method="L-BFGS-B", bounds=bounds).x
    return float(share)


def kept_weights(counts: Array, exposure: Array, lost: Array) -> Array:
    """Roughly, each cell's chance of being observed and not lost, (n, p)."""
    xp = namespace(counts, exposure, lost)
    seen = ~xp.isnan(counts) & (exposure > 0)
    zeros = (seen & (counts == 0)).sum(0) / xp.maximum(seen.sum(0), 1)
    share = xp.broadcast_to(lost, counts.shape).mean(0)
    lost_among_zeros = xp.minimum(share / xp.maximum(zeros, 1e-6), 1)
    return (seen * xp.where(counts > 0, 1, 1 - lost_among_zeros)).astype(counts.dtype)


@full_precision
def kept_moments(counts: Array, exposure: Array, lost: Array) -> tuple[Array, Array]:
    """A rough mean and covariance of the log rates, from the counts that were not lost."""
    xp = namespace(counts, exposure, lost)
    weight = kept_weights(counts, exposure, lost)
    logs = xp.log(xp.where(weight > 0, counts + 0.5, 1) / xp.where(weight > 0, exposure, 1))
    total = weight.sum(0) + 1e-6
    centre = (weight * logs).sum(0) / total
    deviation = weight * (logs - centre)
    products = deviation.T @ deviation / len(counts)
    variance = (deviation * (logs - centre)).sum(0) / total + 0.05
    return centre, products + xp.diag(variance - xp.diag(products))

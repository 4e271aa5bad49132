"""The moments and zeros of counts that a Poisson-lognormal fit implies, beside the data's (D.2)."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from graphmodels.numerics.quick_fit import members_of
from inference.data.checks.distributions import copula_advice
from inference.dataset import Dataset
from inference.estimate import Estimate

# Each draw costs a matrix inverse and a matrix of memory.
MAX_NUMBERS = 2e7
MAX_DRAWS = 50
VARIANCE_TOLERANCE = 3.0
# Zeros call for inflation if the data have this share more than the model, or this share in all and a wrong variance.
EXCESS_ZEROS, MANY_ZEROS = 0.03, 0.1
NORMAL_POINTS = np.linspace(-5, 5, 81)
EXPOSURE_POINTS = 12
SIMULATED_TABLES = 9
# NumPy draws no larger counts.
LARGEST_LOG = 40.0


class CountLaw(NamedTuple):
    """One draw's law of the counts: log rates N(``mean``, ``covariance``), and each cell's exposure and loss."""

    mean: np.ndarray
    covariance: np.ndarray
    exposure: np.ndarray  # (n, p)
    lost: np.ndarray | float = 0.0

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of a random row of counts."""
        rate = np.exp(self.mean + np.diag(self.covariance) / 2)
        kept = self.exposure * (1 - self.lost)
        exposures = kept.T @ kept / len(kept)
        # The two factors of a square are lost together.
        np.fill_diagonal(exposures, (kept * self.exposure).mean(0))
        mean = kept.mean(0) * rate
        return mean, np.diag(mean) + exposures * np.outer(rate, rate) * np.exp(self.covariance) - np.outer(mean, mean)

    def zeros(self) -> np.ndarray:
        """Each column's share of zeros."""
        weights = np.exp(-(NORMAL_POINTS**2) / 2)
        rates = np.exp(self.mean + NORMAL_POINTS[:, None] * np.sqrt(np.diag(self.covariance)))
        typical = np.quantile(self.exposure, (np.arange(EXPOSURE_POINTS) + 0.5) / EXPOSURE_POINTS, axis=0)
        silent = weights @ np.exp(-typical[:, None] * rates).mean(0) / weights.sum()
        lost = np.broadcast_to(self.lost, self.exposure.shape).mean(0)
        return lost + (1 - lost) * silent


class SimulatedCounts(NamedTuple):
    """A table of the data's size, drawn from a law. It stands for that of reads, whose moments have no closed form."""

    counts: np.ndarray

    @classmethod
    def of(cls, law: CountLaw, dataset: Dataset, rng: np.random.Generator) -> Self:
        """Each composition of each row gets about as many reads as it has in the data."""
        shape = dataset.values.shape
        log_rates = law.mean + rng.standard_normal(shape) @ np.linalg.cholesky(law.covariance).T
        rates = (rng.random(shape) >= law.lost) * np.exp(np.minimum(log_rates + np.log(law.exposure), LARGEST_LOG))
        if dataset.compositions is not None:
            members = members_of(dataset.compositions)
            totals = np.where(np.isnan(dataset.values), 0, rates) @ members.T
            wanted = np.nan_to_num(dataset.values) @ members.T
            # A row that lacks a whole composition gets its usual depth.
            wanted = np.where(totals > 0, wanted, wanted.mean(0))
            totals = np.where(totals > 0, totals, rates @ members.T)
            rates *= (wanted / np.maximum(totals, np.finfo(float).tiny)) @ members
        return cls(rng.poisson(np.minimum(rates, np.exp(LARGEST_LOG))))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        return self.counts.mean(0), np.cov(self.counts.T)

    def zeros(self) -> np.ndarray:
        return (self.counts == 0).mean(0)


def draws_to_check(count: int, p: int) -> np.ndarray:
    """Which of ``count`` stored draws to use."""
    return np.unique(np.linspace(0, count - 1, int(np.clip(MAX_NUMBERS / p**2, 3, MAX_DRAWS))).astype(int))


def typical_exposures(dataset: Dataset) -> np.ndarray:
    """Each cell's exposure, and its column's mean where the count is missing."""
    exposure = np.ones_like(dataset.values) if dataset.exposures is None else dataset.exposures
    exposure = np.where(np.isnan(dataset.values), np.nan, exposure)
    return np.where(np.isnan(exposure), np.nanmean(exposure, 0), exposure)


def count_check(estimate: Estimate, dataset: Dataset, laws: Iterable[CountLaw], is_inflated: bool) -> None:
    """Add the tables "count_moments" and "count_correlations".

    The model's side is the median over the draws' ``laws``, since lognormal moments have very long tails.
    """
    pairs = np.triu_indices(dataset.p, 1)
    draws = []
    simulated_variances: list[np.ndarray] = []
    rng = np.random.default_rng(0)
    with np.errstate(over="ignore", invalid="ignore"):
        for stated in laws:
            law = stated if dataset.compositions is None else SimulatedCounts.of(stated, dataset, rng)
            if len(simulated_variances) < SIMULATED_TABLES:
                table = law if isinstance(law, SimulatedCounts) else SimulatedCounts.of(law, dataset, rng)
                simulated_variances.append(table.counts.var(0, ddof=1))
            first, second = law.moments()
            spread = np.sqrt(np.diag(second))
            correlation = np.nan_to_num(second / spread / spread[:, None])
            draws.append((first, np.diag(second).copy(), law.zeros(), correlation[pairs]))
    means, variances, zeros, correlations = (np.median(part, axis=0) for part in zip(*draws))

    frame = pd.DataFrame(dataset.values)
    names = np.array(dataset.names, object)
    moments = pd.DataFrame(
        {"node": names, "mean": frame.mean(), "model_mean": means, "variance": frame.var(), "model_variance": variances}
    )
    moments = moments.assign(zeros=(frame == 0).sum() / frame.count(), model_zeros=zeros)
    sample = frame.corr().to_numpy()[pairs]
    linked = pd.DataFrame(
        {"source": names[pairs[0]], "target": names[pairs[1]], "correlation": sample, "model_correlation": correlations}
    )
    estimate.tables |= {"count_moments": moments, "count_correlations": linked}
    estimate.diagnostics |= {
        "model_to_data_mean": float((moments.model_mean / moments["mean"]).median()),
        "model_to_data_variance": float((moments.model_variance / moments.variance).median()),
        "simulated_to_data_variance": float((np.median(simulated_variances, axis=0) / moments.variance).median()),
        "model_to_data_zeros": float(zeros.mean() / moments.zeros.mean()) if moments.zeros.any() else None,
        "correlation_error": float((linked.model_correlation - linked.correlation).abs().mean()),
    }
    _warn(estimate, moments, int(frame.count().sum()), is_inflated, copula_advice(dataset))


def _warn(estimate: Estimate, moments: pd.DataFrame, cells: int, is_inflated: bool, advice: str) -> None:
    """A wide lognormal has most of its variance in rows too rare to be seen, so a table is judged by its like."""
    ratio = estimate.diagnostics["simulated_to_data_variance"]
    seen = moments.zeros.mean()
    implied = moments.model_zeros.mean()
    lacks_zeros = seen - implied > EXCESS_ZEROS + 3 * np.sqrt(seen * (1 - seen) / cells)
    faults = []
    if not 1 / VARIANCE_TOLERANCE < ratio < VARIANCE_TOLERANCE:
        faults.append(f"the variance of tables drawn from it is typically {ratio:.3g} times the data's")
    if lacks_zeros:
        faults.append(f"it expects {implied:.0%} of them to be zero, and {seen:.0%} are")
    if not faults:
        return
    fault = f"The Poisson-lognormal model fits these counts poorly: {', and '.join(faults)}."
    copula = f"take only their ranks, which suit any margin: use {advice}."
    if not is_inflated and (lacks_zeros or (ratio > 1 and seen > MANY_ZEROS)):
        option = "--set zero_inflated=true"
        otherwise = f"Or {copula}"
        remedy = f"Lost counts, or bursts between long silences, do this: add {option}. {otherwise}"
    else:
        option = ""
        otherwise = remedy = f"So {copula}"
    estimate.remedies.append(advice)
    estimate.misfits.append({"option": option, "seen": fault, "otherwise": otherwise})
    estimate.warnings.append(f"{fault} {remedy} See count_moments.csv.")

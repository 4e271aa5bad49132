"""The means, variances and correlations of counts that a Poisson-lognormal fit implies, beside the data's (D.2)."""

import numpy as np
import pandas as pd

from inference.data.dataset import Dataset
from inference.estimate import Estimate

# Each draw costs a matrix inverse and a matrix of memory.
MAX_NUMBERS = 2e7
MAX_DRAWS = 50
VARIANCE_TOLERANCE = 3.0


def implied_moments(mean: np.ndarray, omega: np.ndarray, exposure: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of a random row of counts, for log rates N(mean, inv(omega)) and (n, p) exposures."""
    covariance = np.linalg.inv(omega)
    rate, average = np.exp(mean + np.diag(covariance) / 2), exposure.mean(0)
    products = exposure.T @ exposure / len(exposure) * np.exp(covariance) - np.outer(average, average)
    return average * rate, np.diag(average * rate) + np.outer(rate, rate) * products


def count_check(estimate: Estimate, dataset: Dataset, mean: np.ndarray, omega: np.ndarray) -> None:
    """Add the tables "count_moments" and "count_correlations", from draws (chain, draw, ...).

    The model's side is the median over draws, since lognormal moments have very long tails.
    """
    exposure = np.ones_like(dataset.values) if dataset.exposures is None else dataset.exposures
    exposure = np.where(np.isnan(dataset.values), np.nan, exposure)
    exposure = np.where(np.isnan(exposure), np.nanmean(exposure, 0), exposure)
    mean, omega, pairs = (
        mean.reshape(-1, dataset.p),
        omega.reshape(-1, dataset.p, dataset.p),
        np.triu_indices(dataset.p, 1),
    )
    chosen = np.unique(
        np.linspace(0, len(mean) - 1, int(np.clip(MAX_NUMBERS / dataset.p**2, 3, MAX_DRAWS))).astype(int)
    )
    draws = []
    with np.errstate(over="ignore", invalid="ignore"):
        for k in chosen:
            first, second = implied_moments(mean[k], omega[k], exposure)
            spread = np.sqrt(np.diag(second))
            draws.append((first, np.diag(second).copy(), np.nan_to_num(second / spread / spread[:, None])[pairs]))
    means, variances, correlations = (np.median(part, axis=0) for part in zip(*draws))

    frame, names = pd.DataFrame(dataset.values), np.array(dataset.names, object)
    moments = pd.DataFrame(
        {"node": names, "mean": frame.mean(), "model_mean": means, "variance": frame.var(), "model_variance": variances}
    )
    sample = frame.corr().to_numpy()[pairs]
    linked = pd.DataFrame(
        {"source": names[pairs[0]], "target": names[pairs[1]], "correlation": sample, "model_correlation": correlations}
    )
    diagnostics = {
        "model_to_data_mean": float((moments.model_mean / moments["mean"]).median()),
        "model_to_data_variance": float((moments.model_variance / moments.variance).median()),
        "correlation_error": float((linked.model_correlation - linked.correlation).abs().mean()),
    }
    estimate.tables |= {"count_moments": moments, "count_correlations": linked}
    estimate.diagnostics |= diagnostics
    ratio = diagnostics["model_to_data_variance"]
    if not 1 / VARIANCE_TOLERANCE < ratio < VARIANCE_TOLERANCE:
        estimate.warnings.append(
            f"The Poisson-lognormal model fits these counts poorly: the variance that it implies is typically "
            f"{ratio:.3g} times the data's. Bursts between long silences do this. See count_moments.csv."
        )

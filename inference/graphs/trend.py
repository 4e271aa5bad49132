"""A first look, before any model: do sample partial correlations vary with a pair covariate? (Supplement D.1.)"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr

from inference.correlations import partial_correlations
from inference.errors import InputError


class Line(NamedTuple):
    """A regression on the covariate. The p-value, of the slope, treats the pairs as independent."""

    intercept: float
    slope: float
    p_value: float


class Trend(NamedTuple):
    """Each pair's covariate and sample partial correlation ρ, the line of ρ, and that of log E[ρ²]."""

    covariate: np.ndarray
    partial_correlation: np.ndarray
    mean: Line
    spread: Line


def full_rank_covariance(values: ArrayLike, counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """The complete rows, as square roots if they are ``counts``, and their covariance, which must be invertible."""
    rows = np.asarray(values, float)
    if rows.ndim != 2 or np.isinf(rows).any() or (counts and (rows < 0).any()):
        raise InputError("Need a table of finite numbers, (rows, variables); counts cannot be negative.")
    rows = rows[~np.isnan(rows).any(1)]
    rows = np.sqrt(rows) if counts else rows
    if len(rows) < rows.shape[1] + 2:
        raise InputError(f"This check needs more complete rows than variables: {len(rows)} for {rows.shape[1]}.")
    if (constant := np.flatnonzero(np.ptp(rows, axis=0) == 0)).size:
        raise InputError(f"Column {constant[0] + 1} is constant.")
    if np.linalg.eigvalsh(np.corrcoef(rows.T))[0] < 1e-10:
        raise InputError("This check needs an invertible covariance, but some columns are sums of others.")
    return rows, np.cov(rows.T, bias=True)


def partial_correlation_trend(values: ArrayLike, covariate: ArrayLike, counts: bool = False) -> Trend:
    """Regress the sample partial correlations of an (n, p) table on a (p, p) covariate.

    A linear regression of ρ hints at f, and a Gamma regression of ρ² with a log link at g. ``counts`` takes square
    roots first.

    Args:
        values: (n, p), the table.
        covariate: (p, p), a number for each pair.
        counts: whether the table holds counts.

    >>> rng, place = np.random.default_rng(0), np.arange(12)
    >>> walk = rng.standard_normal((200, 12)).cumsum(1)
    >>> partial_correlation_trend(walk, abs(place[:, None] - place)).mean.slope < 0
    True
    """
    _, covariance = full_rank_covariance(values, counts)
    if np.shape(covariate) != covariance.shape:
        raise InputError(f"The covariate has shape {np.shape(covariate)}, but the table has {len(covariance)} columns.")
    pairs = np.triu_indices(len(covariance), 1)
    x = np.asarray(covariate, float)[pairs]
    rho = partial_correlations(np.linalg.inv(covariance))[pairs]
    if len(x) < 3 or not np.ptp(x) > 0:
        raise InputError("This check needs at least three pairs, and a finite covariate that varies between them.")
    from sklearn.linear_model import GammaRegressor

    slope, intercept = np.polyfit(x, rho, 1)
    squares = np.maximum(rho**2, 1e-30)
    z = ((x - x.mean()) / x.std())[:, None]
    gamma = GammaRegressor(alpha=0, solver="newton-cholesky", tol=1e-9).fit(z, squares)
    rate = gamma.coef_[0] / x.std()
    spread = _line(gamma.intercept_ - rate * x.mean(), rate, x, squares / gamma.predict(z) - 1)
    return Trend(x, rho, _line(intercept, slope, x, rho - intercept - slope * x), spread)


def _line(intercept: float, slope: float, x: np.ndarray, residuals: np.ndarray) -> Line:
    """Both regressions have unit working weights, so they share the standard error's formula."""
    error = np.sqrt((residuals**2).sum() / (len(x) - 2) / (len(x) * x.var()))
    return Line(float(intercept), float(slope), float(2 * stdtr(len(x) - 2, -abs(slope) / error)))

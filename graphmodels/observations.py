"""How a table is observed, given the mean and precision of its Gaussian rows. Any of these goes with any prior."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from jax.scipy.special import ndtri
from jax.typing import ArrayLike
from scipy import special

from graphmodels.distributions import CensoredRows, GaussianRows, PoissonRows, ZeroInflatedRows
from graphmodels.distributions.base import as_float, is_concrete
from graphmodels.numerics.algebra import column_sums
from graphmodels.numerics.backend import full_precision, namespace
from graphmodels.numerics.trees import register_record
from graphmodels.zero_inflation import kept_moments


class Units(NamedTuple):
    """A rough centre and variance of each Gaussian column, (p,). The default priors are stated in these units."""

    centre: Array
    variance: Array


class Observation(Protocol):
    """The way from Gaussian rows to the table that is observed."""

    def units(self, y: Array) -> Units:
        """The units of the Gaussian rows behind the (n, p) table ``y``."""

    def observe(self, y: Array | None, rows: GaussianRows, suffix: str = "") -> None:
        """Add the sites that lead from ``rows`` to the (n, p) table ``y``; their names end in ``suffix``."""


def column_units(values: Array) -> Units:
    """The mean and variance of each column, ignoring NaN; 0 and 1 where they are not defined."""
    xp = namespace(values)
    values = xp.asarray(values)
    seen = ~xp.isnan(values)
    count = xp.maximum(seen.sum(0), 1).astype(values.dtype)
    centre = column_sums(xp.where(seen, values, 0)) / count
    variance = column_sums(xp.where(seen, values - centre, 0) ** 2) / count
    return Units(centre, xp.where(variance > 0, variance, 1))


@register_record
@dataclass(frozen=True)
class Gaussian:
    """The rows themselves are observed, at the site ``y``. NaN marks a missing cell."""

    def units(self, y: Array) -> Units:
        return column_units(as_float(y))

    def observe(self, y: Array | None, rows: GaussianRows, suffix: str = "") -> None:
        numpyro.sample("y" + suffix, rows, obs=y)


@register_record
@dataclass(frozen=True)
class Counts:
    """Poisson-lognormal counts: y ~ Poisson(exposure·exp(X)), with the Gaussian rows X at the site ``log_rate``.

    Args:
        exposure: broadcasts to (n, p), and is not a logarithm. A cell that is NaN or has zero exposure is unobserved.
        floor: keeps each column's variance given the others above about this share of its whole variance. Zeros leave
            log rates free, and a sampler could otherwise make rare columns nearly collinear. It is part of the prior
            of Ω, in the models that have a ``node_rate``, and fades beyond 300 rows.
        lost: broadcasts to (n, p), and adds zero inflation. It is the chance that a count is lost and recorded as
            zero, which :func:`loss_chances` estimates.

    >>> Counts(exposure=2.0).units(jnp.array([[0.0], [3.0], [12.0]])).variance.shape
    (1,)
    """

    exposure: ArrayLike = 1.0
    floor: ArrayLike = 0.0
    lost: ArrayLike | None = None

    def units(self, y: Array) -> Units:
        if self.lost is None:
            centre, covariance = lognormal_moments(as_float(y), as_float(self.exposure))
        else:
            centre, covariance = kept_moments(as_float(y), as_float(self.exposure), as_float(self.lost))
        return Units(centre, covariance.diagonal())

    def observe(self, y: Array | None, rows: GaussianRows, suffix: str = "") -> None:
        if y is not None and is_concrete(y):
            _check_cells(np.asarray(y), "a count is a whole number, zero or more", whole=True)
        if is_concrete(self.exposure):
            _check_cells(np.broadcast_to(self.exposure, rows.shape()), "an exposure is zero or more", whole=False)
        _check_share("floor", self.floor)
        _check_share("lost", self.lost)
        log_rate = numpyro.sample("log_rate" + suffix, rows)
        if self.lost is None:
            numpyro.sample("y" + suffix, PoissonRows(log_rate, self.exposure), obs=y)
        else:
            numpyro.sample("y" + suffix, ZeroInflatedRows(log_rate, self.exposure, self.lost), obs=y)


def _check_share(name: str, share: ArrayLike | None) -> None:
    if share is None or not is_concrete(share):
        return
    values = np.asarray(share)
    if not np.all((values >= 0) & (values < 1)):
        raise ValueError(f"{name} is a share, from 0 to under 1; it cannot be {share}.")


def _check_cells(values: np.ndarray, rule: str, whole: bool) -> None:
    wrong = (values < 0) | np.isinf(values) | (np.floor(values) < values if whole else np.isnan(values))
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ValueError(f"Row {row}, column {column} holds {values[row, column]}, but {rule}.")


@full_precision
def lognormal_moments(counts: Array, exposure: Array) -> tuple[Array, Array]:
    """The method-of-moments mean and covariance of the log rates (C.3), adjusted for exposure.

    Real counts can make the logarithm's argument, and many eigenvalues, negative; both have a floor.
    """
    xp = namespace(counts, exposure)
    counts = xp.asarray(counts)
    exposure = xp.asarray(exposure).astype(counts.dtype)
    exposure = xp.where(xp.isnan(counts), 0, exposure)
    counts = xp.where(exposure > 0, counts, 0)
    tiny = xp.finfo(counts.dtype).tiny
    rate = xp.maximum(counts.sum(0), 0.5) / xp.where(exposure.sum(0) > 0, exposure.sum(0), 0.5)
    expected = exposure * rate
    factorial_moments = counts.T @ counts - xp.diag(counts.sum(0))
    ratio = factorial_moments / xp.maximum(expected.T @ expected, tiny)
    values, vectors = xp.linalg.eigh(xp.log(xp.maximum(ratio, 0.2)))
    covariance = (vectors * xp.maximum(values, 0.05)) @ vectors.T
    return xp.log(rate) - xp.diag(covariance) / 2, covariance


@register_record
@dataclass(frozen=True)
class Ordinal:
    """Ordered or binary columns, each a Gaussian variable (the site ``latent``) cut into levels.

    The cuts are the normal quantiles of a column's cumulative frequencies, so only the order of its levels matters.
    There may be any number of levels, which makes this a Gaussian copula for counts of any margin.

    Args:
        columns: a (p,) mask of the ordinal columns, or True for all. The others are observed exactly.

    >>> Ordinal().bounds(jnp.array([[0.0], [1.0]]))[0].tolist()
    [[-inf], [0.0]]
    """

    columns: ArrayLike = True

    def bounds(self, y: Array) -> tuple[Array, Array]:
        """The lower and upper bounds of each cell's Gaussian value, all of the shape (n, p) of ``y``."""
        return _intervals(as_float(y), self.columns)

    def units(self, y: Array) -> Units:
        centre, variance = column_units(as_float(y))
        xp = namespace(self.columns, centre)
        return Units(xp.where(self.columns, 0, centre), xp.where(self.columns, 1, variance))

    def observe(self, y: Array | None, rows: GaussianRows, suffix: str = "") -> None:
        if y is None:
            raise ValueError("Ordinal observations take their levels from the table, so y is needed.")
        _observe_within(y, rows, *self.bounds(y), suffix)


@register_record
@dataclass(frozen=True)
class BelowLimit:
    """Measurements of which some are known only to be under a limit. The whole table is the site ``latent``.

    Args:
        cells: an (n, p) mask of those cells. In each of them, the table holds the limit.
        ordinal: a (p,) mask of any columns that are as in :class:`Ordinal`.

    >>> [bound.tolist() for bound in BelowLimit(np.array([[True, False]])).bounds(np.array([[0.5, 2.0]]))]
    [[[-inf, 2.0]], [[0.5, 2.0]]]
    """

    cells: ArrayLike
    ordinal: ArrayLike = False

    def bounds(self, y: Array) -> tuple[Array, Array]:
        """The lower and upper bounds of each cell's Gaussian value, all of the shape (n, p) of ``y``."""
        if np.shape(self.cells) != np.shape(y):
            raise ValueError(f"cells has shape {np.shape(self.cells)}, but the table has {np.shape(y)}.")
        if is_concrete(y) and is_concrete(self.cells):
            _check_cells(np.where(np.isnan(y) & self.cells, np.nan, 0), "a cell below a limit holds that limit", False)
        lower, upper = Ordinal(self.ordinal).bounds(y)
        return jnp.where(jnp.asarray(self.cells), -jnp.inf, lower), upper

    def units(self, y: Array) -> Units:
        return Ordinal(self.ordinal).units(y)

    def observe(self, y: Array | None, rows: GaussianRows, suffix: str = "") -> None:
        if y is None:
            raise ValueError("BelowLimit takes its limits from the table, so y is needed.")
        _observe_within(y, rows, *self.bounds(y), suffix)


def _observe_within(y: Array, rows: GaussianRows, lower: Array, upper: Array, suffix: str) -> None:
    latent = numpyro.sample("latent" + suffix, rows)
    numpyro.sample("y" + suffix, CensoredRows(latent, lower, upper), obs=y)


def _intervals(y: Array, ordinal: ArrayLike) -> tuple[Array, Array]:
    xp = namespace(y, ordinal)
    y = xp.asarray(y)
    ordinal = xp.asarray(ordinal)
    seen = ~xp.isnan(y)

    def cut(side: str, unknown: float) -> Array:
        def ranks(column: Array) -> Array:
            return xp.searchsorted(xp.sort(column), column, side)

        share = (xp.apply_along_axis(ranks, 0, y) / xp.maximum(seen.sum(0), 1)).astype(y.dtype)
        quantile = special.ndtri(share) if xp is np else ndtri(share)
        return jnp.asarray(xp.where(seen, xp.where(ordinal, quantile, y), unknown))

    return cut("left", -np.inf), cut("right", np.inf)

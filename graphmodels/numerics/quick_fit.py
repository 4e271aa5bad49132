"""A quick fit of structured rows that ignores Ω. It sets the units of priors, and the start of a chain."""

from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from graphmodels.numerics.algebra import segment_sums
from graphmodels.numerics.backend import namespace

Values = Array | np.ndarray
Own = TypeVar("Own", Array, np.ndarray)

# Weights start as those of Student's t with this many degrees of freedom.
FREEDOM = 4.0
ROBUST_ROUNDS = 3
SCALE_ROUNDS = 4


class RoughFit(NamedTuple):
    """The parts of a table, of which those that were not asked for are zero or empty."""

    weight: Array  # (n,)
    centre: Array  # (p,)
    adjustment: Array  # (k, p)
    levels: Array  # (people, p)
    own_lags: Array  # (lags, p)
    deviation: Array  # (n, p), the rows less centre, covariates and levels
    innovation: Array  # (n, p), the deviation less what its own past predicts


def sums_by(person: Values, values: Own, people: int) -> Own:
    """The sum of each person's rows of ``values``."""
    xp = namespace(person, values)
    if xp is not np:
        return xp.asarray(segment_sums(values, person, people))
    sums = xp.zeros((people, *values.shape[1:]), values.dtype)
    np.add.at(sums, np.asarray(person), np.asarray(values))
    return sums


def filled(table: Own) -> Own:
    """The table with its column's median in each missing cell."""
    xp = namespace(table)
    missing = xp.isnan(table)
    median = xp.nanmedian(xp.where(missing.all(0), 0, table), axis=0)
    return xp.where(missing, median, table)


def tamed(table: Array) -> Array:
    """The table with its wild cells moved to twice the central 90% range beyond that range."""
    xp = namespace(table)
    is_empty = xp.isnan(table).all(0)
    low, high = xp.nanquantile(xp.where(is_empty, 0, table), xp.asarray([0.05, 0.95]), axis=0)
    reach = xp.where(high > low, 2 * (high - low), xp.inf)
    return xp.clip(table, low - reach, high + reach).astype(table.dtype)


def members_of(composition: Values) -> np.ndarray:
    """(c, p): 1 where a column is in a composition. The labels (p,) must be concrete, and count from 0."""
    return np.equal.outer(np.arange(int(composition.max()) + 1), composition).astype(float)


def rough_scales(logs: Values, members: Values, error: Values | float = 0.0) -> Array:
    """(n, c): a draw of each row's log scale in each composition of ``members`` (c, p), if the columns are unrelated.

    The best guess would leave a singular table, from which a chain runs to the complete graph. So the scales get
    their own noise, which is the same in every call. ``error`` is each cell's variance of measurement.
    """
    xp = namespace(logs, members, error)
    is_seen = ~xp.isnan(logs)
    values = xp.where(is_seen, logs, 0)
    members = xp.asarray(members, values.dtype)
    counts = xp.maximum(is_seen.sum(0), 1).astype(values.dtype)
    weight = is_seen.astype(values.dtype)
    scales = values @ members.T / xp.maximum(weight @ members.T, 1)
    doubt = xp.zeros_like(scales)
    for _ in range(SCALE_ROUNDS):
        left = is_seen * (values - scales @ members)
        centre = left.sum(0) / counts
        variance = (is_seen * ((left - centre) ** 2 + doubt @ members)).sum(0) / counts
        # The floor keeps the fit from taking one column for the scale.
        weight = is_seen / (variance + variance.mean() / len(variance) + error + xp.finfo(values.dtype).eps)
        total = weight @ members.T
        doubt = xp.where(total > 0, 1 / xp.where(total > 0, total, 1), 0)
        scales = (weight * (values - centre)) @ members.T * doubt
    noise = np.random.default_rng(scales.shape).standard_normal(scales.shape)
    return (scales + noise * xp.sqrt(doubt)).astype(values.dtype)


def rough_depths(counts: Values, members: Values, exposure: Values | float = 1.0) -> Array:
    """(n, p): the exposures times the :func:`rough_scales` of counts. A zero says too little of its rate to count."""
    xp = namespace(counts, members, exposure)
    is_used = (counts > 0) & (xp.asarray(exposure) > 0)
    positive = xp.where(is_used, counts, 1)
    logs = xp.where(is_used, xp.log(positive / xp.where(is_used, exposure, 1)), xp.nan)
    return exposure * xp.exp(rough_scales(logs, members, 1 / positive) @ members)


def rough_fit(
    values: Values,
    robust: bool,
    covariates: Values | None,
    person: Values | None,
    people: int,
    lags: int,
    continued: Values,
) -> RoughFit:
    """Weighted least squares for each column of the complete table ``values``. The ``covariates`` are centred."""
    xp = namespace(values, covariates, person, continued)
    table = xp.asarray(values)
    design = table[:, :0] if covariates is None else xp.asarray(covariates, table.dtype)
    who = None if person is None else xp.asarray(person)
    weight = xp.ones(len(table), table.dtype)
    if robust:
        weight = _weights(table - xp.median(table, axis=0), tamed(table).var(0))
    for _ in range(ROBUST_ROUNDS if robust else 1):
        centre, adjustment, levels, deviation = take_out_means(table, design, who, people, weight)
        own_lags, innovation = _take_out_pasts(deviation, lags, xp.asarray(continued), weight)
        if robust:
            weight = _weights(innovation, weight @ innovation**2 / weight.sum())
    return RoughFit(weight, centre, adjustment, levels, own_lags, deviation, innovation)


def _weights(residual: Array, variance: Array) -> Array:
    xp = namespace(residual)
    distance = (residual**2 / xp.where(variance > 0, variance, 1)).sum(1)
    weight = (FREEDOM + residual.shape[1]) / (FREEDOM + distance)
    return weight / weight.mean()


def take_out_means(
    table: Own, design: Own, person: Values | None, people: int, weight: Own
) -> tuple[Own, Own, Own, Own]:
    """The centre, the adjustment, the levels and the deviation. Levels vary about as much as rows do about them."""
    xp = namespace(table, design, weight)
    count = design.shape[1]
    both = xp.concatenate([design, table], axis=1)
    origin = weight @ both / weight.sum()
    both = both - origin
    pooled = both[:0]
    if person is not None:
        pooled = sums_by(person, weight[:, None] * both, people) / (sums_by(person, weight, people)[:, None] + 1)
        both = both - pooled[person]
    gram = (weight * both[:, :count].T) @ both + pooled[:, :count].T @ pooled
    ridge = xp.where(xp.diagonal(gram) > 0, 1e-4 * xp.diagonal(gram), 1)
    adjustment = xp.linalg.solve(gram[:, :count] + xp.diag(ridge), gram[:, count:])

    def adjusted(rows: Own) -> Own:
        return rows[..., count:] - rows[..., :count] @ adjustment

    return adjusted(origin), adjustment, adjusted(pooled), adjusted(both)


def _take_out_pasts(deviation: Array, lags: int, continued: Array, weight: Array) -> tuple[Array, Array]:
    """Each column's slopes on its own past, and what they leave. A row with no past stays as it is."""
    xp = namespace(deviation, continued, weight)
    if not lags:
        return deviation[:0], deviation
    earlier = [xp.roll(deviation, lag + 1, axis=0) for lag in range(lags)]
    past = xp.stack(earlier, axis=-1) * continued[:, None, None]
    # A wild row misleads as a predictor too.
    trust = xp.min(xp.stack([xp.roll(weight, lag) for lag in range(lags + 1)]), axis=0)
    trusted = trust[:, None, None] * past
    gram = xp.einsum("ijk,ijl->jkl", trusted, past)
    ridge = xp.where(gram[:, :1, :1] > 0, gram[:, :1, :1] / continued.sum(), 1) * xp.eye(lags, dtype=gram.dtype)
    cross = xp.einsum("ijk,ij->jk", trusted, deviation)
    slopes = xp.linalg.solve(gram + ridge, cross[..., None])[..., 0]
    return slopes.T.astype(past.dtype), deviation - (past * slopes).sum(-1).astype(past.dtype)

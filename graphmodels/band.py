"""A smoothed or band-passed series as independent rows.

The cosine coefficients of a stationary series are nearly independent. Within the band that a filter has left, and
divided by the root of the power at their frequency, they are plain rows with the series' own network.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import dct

SHORTEST_RUN = 20
MOST_MISSING = 0.05
# The band has the frequencies with at least this share of the greatest power.
_FLOOR = 0.1
# A filter rings at both ends of a run, so one part in this many is left out at each.
_TRIMMED = 10
# The power is averaged over one in this many of the frequencies.
_RESOLUTION = 50


class Band(NamedTuple):
    """The independent components of some series, run by run and from the slowest to the fastest."""

    rows: np.ndarray  # (m, p)
    regressors: np.ndarray  # (m, k)
    run: np.ndarray  # (m,), the number of each component's run
    power: np.ndarray  # at every frequency, in the band or not, over the greatest


def find_band(series: np.ndarray, runs: list[np.ndarray], regressors: np.ndarray) -> Band:
    """The components of ``series`` (n, p), whose ``runs`` list the rows that follow one another without a gap.

    The spectrum is that of what the ``regressors`` (n, k) leave. They go through the same map, so their slopes stay.
    What they leave of the components has the variance that they leave of the series.
    """
    # Most fits need neither this nor the splines, which would add a tenth to the import of the package.
    from scipy.ndimage import uniform_filter1d

    p = series.shape[1]
    inner = [run[len(run) // _TRIMMED : len(run) - len(run) // _TRIMMED] for run in runs]
    tables = [np.hstack([_interpolated(series[run]), regressors[run]]) for run in inner]
    # The first coefficient is the run's mean.
    coefficients = np.vstack([dct(table, axis=0, norm="ortho")[1:] for table in tables])
    frequency = np.concatenate([np.arange(1, len(run)) / len(run) for run in inner])
    order = np.argsort(frequency, kind="stable")
    run = np.repeat(np.arange(len(inner)), [len(own) - 1 for own in inner])[order]
    values, design = np.split(coefficients[order], [p], axis=1)

    slopes = np.linalg.lstsq(design, values, rcond=None)[0]
    residual = values - design @ slopes
    squares = residual**2 / np.maximum(np.mean(residual**2, axis=0), np.finfo(float).tiny)
    loudness = (np.bincount(run, squares.mean(1)) / np.bincount(run)).clip(np.finfo(float).tiny)[run]
    power = uniform_filter1d(squares.mean(1) / loudness, max(5, len(run) // _RESOLUTION))
    kept = np.flatnonzero(power > _FLOOR * power.max())
    gain = (loudness * power)[kept, None] ** -0.5

    # Columns may have somewhat different spectra, whose slow trends across the band are taken out too.
    own = uniform_filter1d(squares[kept] * gain**2, max(40, len(kept) // 4), axis=0).clip(np.finfo(float).tiny)
    design = gain * design[kept]
    rows = design @ slopes + gain * residual[kept] / np.sqrt(own)
    by_run = np.argsort(run[kept], kind="stable")
    return Band(rows[by_run], design[by_run], run[kept][by_run], power / power.max())


def band_rows(y: ArrayLike, subject: ArrayLike | None = None) -> np.ndarray:
    """Independent rows (m, p) with the network of a smoothed or band-passed series, for any model of plain rows.

    They have mean zero and the series' variances. This runs in NumPy, before the model.

    Args:
        y: (n, p), evenly spaced in time. Up to 5% of a column may be NaN, and is interpolated.
        subject: (n,) labels. Each stretch of rows with one label is a series of its own, of at least 20 rows.

    >>> smooth = np.random.default_rng(0).normal(size=(1000, 3, 1)).repeat(4, axis=0)[..., 0]
    >>> 800 < len(band_rows(smooth)) < 1800
    True
    """
    series = np.asarray(y, float)
    labels = np.zeros(len(series)) if subject is None else np.asarray(subject)
    if series.ndim != 2 or labels.shape != series.shape[:1]:
        raise ValueError(f"y must be (n, p) and subject (n,), but they have shapes {series.shape} and {labels.shape}.")
    runs = np.split(np.arange(len(series)), np.flatnonzero(labels[1:] != labels[:-1]) + 1)
    if len(shortest := min(runs, key=len)) < SHORTEST_RUN:
        raise ValueError(f"A series needs {SHORTEST_RUN} rows, but one has {len(shortest)}. Sort the rows by subject.")
    if np.isinf(series).any() or max(np.isnan(series[run]).mean(0).max() for run in runs) > MOST_MISSING:
        raise ValueError(f"y must be finite, but for at most {MOST_MISSING:.0%} of NaN in each column of each series.")
    return find_band(series, runs, series[:, :0]).rows


def _interpolated(series: np.ndarray) -> np.ndarray:
    """A filtered series is smooth, so a spline through its neighbours comes close to a missing cell."""
    from scipy.interpolate import CubicSpline

    filled = series.copy()
    steps = np.arange(len(series))
    for column in np.flatnonzero(np.isnan(series).any(0)):
        seen = steps[~np.isnan(series[:, column])]
        filled[:, column] = CubicSpline(seen, series[seen, column])(steps.clip(seen[0], seen[-1]))
    return filled

"""The baseline: the plain joint graphical lasso, with both penalties chosen by AIC (Danaher, Wang and Witten 2014)."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from graphmodels.distributions.joint import Penalty
from inference.modes.joint_em import independence
from inference.modes.joint_graph import refit
from inference.modes.missing import Moments, Rows


class GridPoint(NamedTuple):
    """The estimate at one pair of penalties."""

    lambda1: float
    lambda2: float
    aic: float
    precision: np.ndarray  # (groups, p, p)
    moments: Moments
    converged: bool


def aic(precision: np.ndarray, moments: Moments) -> float:
    """Σ_g n_g [tr(C_g Ω_g) − log det Ω_g] + 2 · edges, less twice the entropy of any missing cells."""
    misfit = np.sum(np.asarray(moments.covs) * precision, axis=(1, 2)) - np.linalg.slogdet(precision)[1]
    return float(moments.sizes @ misfit - 2 * moments.gap_entropy + 2 * np.count_nonzero(np.triu(precision, 1)))


def default_lambda1(moments: Moments, count: int = 20) -> np.ndarray:
    """A geometric grid from the penalty that leaves no edge down to about one standard error of n_g C_g."""
    covs, sizes = np.asarray(moments.covs), np.asarray(moments.sizes)
    largest = np.abs(np.triu(covs, 1) * sizes[:, None, None]).max()
    noise = np.sqrt(sizes.mean()) * np.median(np.diagonal(covs, axis1=1, axis2=2))
    return np.geomspace(max(largest, 2 * noise), noise, count)


def grid(
    rows: Rows,
    weights: Array,
    groups: int,
    lambda0: float,
    lambda1: Sequence[float] | np.ndarray,
    lambda2: Sequence[float] | np.ndarray,
    penalty: Penalty,
    tolerance: float,
) -> Iterator[GridPoint]:
    """Fit every pair of penalties, each from the estimate at the next heavier λ₁."""
    start = independence(rows, weights, groups)
    for similarity in lambda2:
        precision, moments = np.asarray(start.solver.precision), start.moments
        for sparsity in sorted(lambda1, reverse=True):
            levels = float(sparsity), float(similarity)
            precision, moments, converged = refit(
                rows, weights, moments, precision, lambda0, levels, penalty, tolerance
            )
            yield GridPoint(*levels, aic(precision, moments), precision, moments, converged)

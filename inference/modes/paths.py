"""Penalty paths of the graphical lasso, scored by EBIC or by cross-validation."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse

from graphmodels.numerics.algebra import log_det
from graphmodels.numerics.backend import jit
from inference.errors import InputError
from inference.results.tables import partial_correlations
from inference.solvers.blocks import solve_in_blocks
from inference.solvers.logdet import LassoFit

# Enough to rank penalties. The chosen one is then solved in full.
PATH_TOLERANCE = 1e-5


class Point(NamedTuple):
    """One penalty's fit, the precision matrix whose zeros are the graph, and its score: lower is better."""

    fit: Any
    graph: Any
    score: float
    converged: bool


class Path(NamedTuple):
    """The penalties tried, with a score and sparse partial correlations for each, and the best point."""

    levels: np.ndarray
    scores: np.ndarray
    correlations: list[sparse.coo_array]
    converged: np.ndarray
    best: Point

    @property
    def level(self) -> float:
        return float(self.levels[self.scores.argmin()])

    @property
    def edges(self) -> np.ndarray:
        return np.array([matrix.nnz // 2 for matrix in self.correlations])


def penalty_grid(cov: np.ndarray, weights: np.ndarray, size: int, length: int) -> np.ndarray:
    """Return penalties that fall geometrically, from the least that empties the graph to below the sampling noise."""
    top = np.divide(np.abs(cov), weights, out=np.zeros_like(cov), where=weights > 0).max() or 1.0
    return np.geomspace(top, top * min(0.01, 0.1 / size**0.5), length)


def noise_level(cov: np.ndarray, size: int) -> float:
    """Return the penalty below which a variable starts to gain edges by chance."""
    return float(np.median(np.diagonal(cov)) * np.sqrt(2 * np.log(len(cov)) / size))


@jit
def deviance(cov: Any, precision: Any) -> jax.Array:
    """Return −2 times a row's mean Gaussian log likelihood, without its constant."""
    return jnp.vdot(cov, precision) - log_det(precision)


def ebic(cov: Any, precision: Any, size: int, edges: int, gamma: float, others: float = 0) -> float:
    """Return the extended BIC (Foygel and Drton, 2010). ``others`` counts parameters that are not edges."""
    return (
        size * float(deviance(cov, precision)) + (edges + others) * np.log(size) + 4 * gamma * edges * np.log(len(cov))
    )


def count_edges(precision: Any) -> int:
    """Return the number of non-zero pairs."""
    return int(np.count_nonzero(np.asarray(precision)) - len(precision)) // 2


def follow(levels: np.ndarray, points: Iterator[Point], noise: float, report: Callable[[int, int], None]) -> Path:
    """Collect the ``points`` of falling ``levels``, holding only the best one's matrices.

    The dense end of a path is by far the dearest. It is skipped once the penalty is under ``noise``, the score has
    risen twice running and the graph is over twice the size of the best.
    """
    scores, correlations, converged = [], [], []
    for level, point in zip(levels, points):
        scores.append(point.score)
        converged.append(point.converged)
        correlations.append(sparse.coo_array(partial_correlations(point.graph)))
        if (chosen := np.argmin(scores)) == len(scores) - 1:
            best = point
        report(len(scores), len(levels))
        crowded = correlations[-1].nnz > 2 * (correlations[chosen].nnz + len(point.graph))
        if level < noise and crowded and len(scores) > 2 and scores[-1] > scores[-2] > scores[-3]:
            break
    report(len(levels), len(levels))
    return Path(levels[: len(scores)], np.array(scores), correlations, np.array(converged), best)


def lasso_fits(cov: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> Iterator[LassoFit]:
    """Yield the fit at each penalty ``level · weights``, started from the one before."""
    fit = None
    for level in levels:
        fit = solve_in_blocks(cov, level * weights, fit, tolerance=PATH_TOLERANCE, verify=False)
        yield fit


def ebic_points(cov: np.ndarray, size: int, weights: np.ndarray, levels: np.ndarray, gamma: float) -> Iterator[Point]:
    """Yield the path's fits with their EBIC."""
    for fit in lasso_fits(cov, weights, levels):
        score = ebic(cov, fit.precision, size, count_edges(fit.precision), gamma)
        yield Point(fit, fit.precision, score, bool(fit.converged))


def held_out_rows(size: int, folds: int, seed: int) -> np.ndarray:
    """Return (folds, size) masks that share out the rows at random."""
    if folds > size or size - math.ceil(size / folds) < 2:
        raise InputError(f"{size} rows are too few for {folds} folds: each needs a row to test and two to train on.")
    return np.random.default_rng(seed).permutation(size) % folds == np.arange(folds)[:, None]


def validated_points(values: np.ndarray, held: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> Iterator[Point]:
    """Yield the path's fits to all of the centred ``values`` (n, p), with the mean deviance of held-out rows."""
    cov = values.T @ values / len(values)
    paths, tests = [], []
    for out in held:
        centred = values - values[~out].mean(axis=0)
        training = centred[~out].T @ centred[~out] / (~out).sum()
        # A column can be constant within a fold: it then gets one row's worth of its variance.
        np.fill_diagonal(training, np.maximum(np.diagonal(training), np.diagonal(cov) / len(values)))
        paths.append(lasso_fits(training, weights, levels))
        tests.append(centred[out].T @ centred[out] / out.sum())
    for fit, *folds in zip(lasso_fits(cov, weights, levels), *paths):
        losses = [deviance(test, fold.precision) for test, fold in zip(tests, folds)]
        score = float(np.average(losses, weights=held.sum(axis=1)))
        yield Point(fit, fit.precision, score, all(each.converged for each in (fit, *folds)))


def adaptive_weights(pilot: Any, power: float) -> np.ndarray:
    """Return |partial correlation|^−power of a first fit (Fan, Feng and Wu, 2009). Its zeros stay zero."""
    with np.errstate(divide="ignore"):
        weights = np.abs(partial_correlations(pilot)) ** -power
    np.fill_diagonal(weights, 0)
    return weights

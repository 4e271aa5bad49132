"""Paths of fixed penalties: their grids, their scores, the choice of the best, and their tables."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from inference.errors import InputError
from inference.modes.em import Parts, State, deviance, with_rows
from inference.modes.from_model import read_penalty
from inference.modes.maximise import Limits, Maximiser, lasso
from inference.modes.rows import WeightedRows
from inference.modes.schedules import Route
from inference.modes.search import Search
from inference.specify.penalised import penalised

MOST_LINES = 300


class PathPoint(NamedTuple):
    """One penalty's fit, and its score: lower is better."""

    state: State
    score: float
    converged: bool


class ScoredPath(NamedTuple):
    """The penalties tried, with a score and sparse partial correlations for each, and the best point."""

    levels: np.ndarray
    scores: np.ndarray
    correlations: list[sparse.coo_array]
    converged: np.ndarray
    best: PathPoint

    @property
    def level(self) -> float:
        return float(self.levels[self.scores.argmin()])

    @property
    def edges(self) -> np.ndarray:
        return np.array([matrix.nnz for matrix in self.correlations])


def correlations_of(state: State) -> sparse.coo_array:
    """The partial correlations of the edges j < k, as (p, p), or (groups · p, p) for one group above another."""
    graph = np.asarray(state.network.graph, float)
    stack = graph.reshape(-1, *graph.shape[-2:])
    group, j, k = np.nonzero(np.triu(stack != 0, 1))
    values = -stack[group, j, k] / np.sqrt(stack[group, j, j] * stack[group, k, k])
    p = graph.shape[-1]
    return sparse.coo_array((values, (group * p + j, k)), shape=(len(stack) * p, p))


def count_edges(state: State) -> int:
    """The number of non-zero pairs, in all groups."""
    graph = np.asarray(state.network.graph)
    return int(np.count_nonzero(graph) - graph.size // graph.shape[-1]) // 2


def penalty_grid(cov: np.ndarray, weights: np.ndarray, size: int, length: int) -> np.ndarray:
    """Penalties that fall geometrically, from the least that empties the graph to below the sampling noise."""
    top = np.divide(np.abs(cov), weights, out=np.zeros_like(cov), where=weights > 0).max() or 1.0
    return np.geomspace(top, top * min(0.01, 0.1 / size**0.5), length)


def noise_level(cov: np.ndarray, size: int) -> float:
    """The penalty below which a variable starts to gain edges by chance."""
    return float(np.median(np.diagonal(cov)) * np.sqrt(2 * np.log(len(cov)) / size))


def read_lasso(
    values: np.ndarray, pattern: np.ndarray, maximiser: Maximiser = lasso, trace_penalty: float | None = None
) -> Parts:
    """The model in which each row bears the (p, p) penalty ``pattern``, and any ``trace_penalty``."""
    return read_penalty(penalised, values, {}, maximiser, penalty=pattern, trace_penalty=trace_penalty)


def along(parts: Parts, levels: np.ndarray, rows: WeightedRows, limits: Limits) -> Iterator[State]:
    """The fit with the pairs' penalties multiplied by each level, started from the one before."""
    return Search(parts, rows, limits, Route.of(pairs=levels.tolist())).rungs()


def misfit(state: State) -> float:
    """The deviance of the rows that were fitted."""
    return float(deviance(state.evidence, state.centre, state.network.band))


def ebic_point(state: State, gamma: float) -> PathPoint:
    """The fit with its extended BIC (Foygel and Drton, 2010). A part of rank r counts rp − r(r − 1)/2 parameters."""
    p = state.network.graph.shape[-1]
    edges = count_edges(state)
    rank = 0 if state.network.rank is None else int(state.network.rank)
    parameters = edges + rank * p - rank * (rank - 1) / 2
    price = parameters * np.log(state.evidence.sizes.sum()) + 4 * gamma * edges * np.log(p)
    return PathPoint(state, misfit(state) + price, bool(state.converged))


Ending = Callable[[float, list[float], list[int]], bool]
"""From the last level, and the scores and numbers of edges so far, to whether the rest of a path can be skipped."""


def past_best(noise: float, size: int) -> Ending:
    """The dense end of a path is by far the dearest. It is skipped once the penalty is under ``noise``, the score has
    risen twice running and the graph of ``size`` nodes is over twice as large as the best.
    """

    def is_over(level: float, scores: list[float], edges: list[int]) -> bool:
        crowded = edges[-1] > 2 * edges[np.argmin(scores)] + size
        return level < noise and crowded and len(scores) > 2 and scores[-1] > scores[-2] > scores[-3]

    return is_over


def follow(
    levels: np.ndarray, points: Iterable[PathPoint], is_over: Ending, report: Callable[[int, int], None]
) -> ScoredPath:
    """Collect the ``points`` of falling ``levels``, holding only the best one's matrices."""
    scores = []
    correlations = []
    converged = []
    for level, point in zip(levels, points):
        scores.append(point.score)
        converged.append(point.converged)
        correlations.append(correlations_of(point.state))
        if np.argmin(scores) == len(scores) - 1:
            best = point
        report(len(scores), len(levels))
        if is_over(level, scores, [matrix.nnz for matrix in correlations]):
            report(len(levels), len(levels))
            break
    return ScoredPath(levels[: len(scores)], np.array(scores), correlations, np.array(converged), best)


def held_out_rows(size: int, folds: int, seed: int) -> np.ndarray:
    """Masks (folds, size) that share out the rows at random."""
    if folds > size or size - math.ceil(size / folds) < 2:
        raise InputError(f"{size} rows are too few for {folds} folds: each needs a row to test and two to train on.")
    return np.random.default_rng(seed).permutation(size) % folds == np.arange(folds)[:, None]


def validated(
    fits: Callable[[WeightedRows], Iterator[State]], rows: WeightedRows, held: np.ndarray
) -> Iterator[tuple[float, bool]]:
    """One fold's part of the mean held-out deviance at each of its ``fits``, and whether that fit converged.

    The training rows weigh as much as the whole table, so that each bears the same penalty as in the final fit.
    """
    test = rows.weighted(held)
    complete = test.evidence() if rows.is_complete else None
    for state in fits(rows.weighted(~held / np.mean(~held))):
        tested = with_rows(state, test) if complete is None else state._replace(evidence=complete)
        yield misfit(tested) / len(held), bool(state.converged)


def adaptive_weights(pilot: ArrayLike, power: float) -> np.ndarray:
    """|partial correlation|^−power of a first fit (Fan, Feng and Wu, 2009). Its zeros stay zero."""
    scale = np.sqrt(np.diagonal(pilot))
    with np.errstate(divide="ignore"):
        weights = np.abs(pilot / np.outer(scale, scale)) ** -power
    np.fill_diagonal(weights, 0)
    return weights


def path_table(levels: ArrayLike, values: Sequence[sparse.coo_array], **axes: Sequence[str]) -> pd.DataFrame:
    """A row for each level and each of the ``MOST_LINES`` entries that grow largest.

    ``values`` has a matrix for each level, whose entries in order are those of an array with the labelled ``axes``.
    """
    rung = np.repeat(np.arange(len(values)), [matrix.nnz for matrix in values])
    place = np.concatenate([np.ravel_multi_index(matrix.coords, matrix.shape) for matrix in values])
    value = np.concatenate([matrix.data for matrix in values])
    lines = np.sort(pd.Series(np.abs(value)).groupby(place).max().nlargest(MOST_LINES).index.to_numpy(int))
    shown = np.isin(place, lines)
    dense = np.zeros((len(values), len(lines)))
    dense[rung[shown], np.searchsorted(lines, place[shown])] = value[shown]

    table = {"level": np.repeat(np.asarray(levels, float), len(lines))}
    for (column, labels), index in zip(axes.items(), np.unravel_index(lines, tuple(map(len, axes.values())))):
        table[column] = np.tile(np.array(labels, object)[index], len(values))
    return pd.DataFrame(table | {"value": dense.ravel(), "selected": (dense.ravel() != 0).astype(np.int64)})

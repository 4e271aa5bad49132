"""Take outliers, covariates, people and lags out of a table by least squares, and leave independent rows.

Point estimates are made from these rows, and the check of the assumptions looks at them.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy.special import betaln

from graphmodels import RowStructure
from graphmodels.distributions.structured import earlier_rows
from graphmodels.numerics.quick_fit import filled, members_of, rough_fit, rough_scales, sums_by, take_out_means
from inference.dataset import Dataset
from inference.options import Options
from samplers.numerics.forward import ForwardFit

ROUNDS = 6
MOST_SLOPES = 20
FREEDOM_RANGE = (1.0, 1e4)


class Fitted(NamedTuple):
    """The parts of one group's table."""

    weight: np.ndarray  # (n,)
    centre: np.ndarray  # (p,)
    adjustment: np.ndarray  # (k, p)
    levels: np.ndarray  # (people, p)
    slopes: np.ndarray  # (regressors, p)
    deviation: np.ndarray  # (n, p), the rows less centre, covariates and levels


class Residuals(NamedTuple):
    """What a fit of one group's rows found and left."""

    fit: Fitted
    freedom: float
    kept: np.ndarray  # (m,), the row that each independent row stands for
    rows: np.ndarray  # (m, p), complete
    outcomes: np.ndarray  # (m, p), the same with the slopes left in
    regressors: np.ndarray  # (m, regressors): predictors and earlier rows, treated like the outcomes
    completed: np.ndarray  # (n, p), the table with fitted values in its missing cells


def structure_of(dataset: Dataset, options: Options) -> RowStructure:
    """What the options say of the rows, but for factors."""
    return RowStructure(options.robust, dataset.covariates, dataset.people, options.lag or 0, dataset.follows)


def working_values(dataset: Dataset) -> np.ndarray:
    """The table on the scale of its Gaussian rows, roughly. Counts become logarithms, with no trend in the exposure."""
    if not dataset.counts:
        return dataset.values
    values = np.log(dataset.values + 0.5)
    if dataset.exposures is None:
        return values
    depth = np.log(dataset.exposures) - np.log(dataset.exposures).mean(0)
    slope = (depth * filled(values)).sum(0) / np.maximum((depth**2).sum(0), 1e-12)
    return values - slope * depth


def rescaled(rows: np.ndarray, dataset: Dataset, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
    """Independent rows of these ``columns``, with rough scales that suit them and not the table that they come from.

    The error of the table's scales is as large as all that was taken out, and would pass for a hidden factor.
    """
    if dataset.compositions is None or not len(rows):
        return rows
    members = members_of(dataset.compositions[columns])
    unscaled = rows - rough_scales(rows, members) @ members
    return unscaled - unscaled.mean(0)


def residuals_by_group(values: np.ndarray, dataset: Dataset, structure: RowStructure) -> list[Residuals]:
    predictors = values[:, :0] if dataset.predictors is None else dataset.predictors
    return [take_out(values[rows], structure.of_rows(rows, dataset.n), predictors[rows]) for rows in dataset.members]


def take_out(values: np.ndarray, structure: RowStructure, predictors: np.ndarray) -> Residuals:
    """Fit the parts in turn. Weights and missing cells make that a loop, of a fixed length."""
    missing = np.isnan(values)
    table = np.asarray(filled(values))
    continued = structure.continued(len(table))
    person = structure.person
    people = structure.num_people
    design = table[:, :0] if structure.covariates is None else structure.covariates
    weight = np.ones(len(table))
    freedom = np.inf
    if structure.robust:
        weight = np.asarray(rough_fit(table, True, design, person, people, structure.lag, continued).weight)
    independent = _Independent(weight, continued, person, design)
    for _ in range(ROUNDS if structure.robust or (missing.any() and not structure.is_plain) else 1):
        centre, adjustment, levels, deviation = take_out_means(table, design, person, people, weight)
        regressors = np.hstack([predictors - predictors.mean(0), earlier_rows(deviation, structure.lag)])
        slopes = np.zeros((0, table.shape[1]))
        if regressors.size:
            slopes = _sparse_slopes(independent(regressors), independent(deviation), predictors.shape[1])
        predicted = continued[:, None] * (regressors @ slopes)
        innovation = deviation - predicted
        table = np.where(missing, table - innovation, table)
        innovation = np.where(missing, 0, innovation)
        deviation = np.where(missing, predicted, deviation)
        if structure.robust:
            weight, freedom = _weights(innovation, missing, weight, continued)
            independent = _Independent(weight, continued, person, design)
    fit = Fitted(weight, centre, adjustment, levels, slopes, deviation)
    rows = independent(innovation)
    outcomes = independent(deviation) if regressors.size else rows
    return Residuals(fit, freedom, independent.kept, rows, outcomes, independent(regressors), table)


class _Independent:
    """A linear map from weighted rows to independent ones, which has no trace of the people or of the ``design``.

    Least-squares residuals are correlated, and would overstate the evidence by the number of things fitted. A
    reflection folds that many of them into the others (Theil 1965), and leaves each of those close to what it was.
    """

    def __init__(self, weight: np.ndarray, counted: np.ndarray, person: np.ndarray | None, design: np.ndarray) -> None:
        self._counted = np.flatnonzero(counted)
        self._root = np.sqrt(weight[counted])
        labels = np.zeros(len(self._counted), int) if person is None else person[counted]
        _, self._first, self._person = np.unique(labels, return_index=True, return_inverse=True)
        self._later = np.delete(np.arange(len(labels)), self._first)
        within = self._within(design / np.where(design.std(0) > 0, design.std(0), 1))
        basis, strength, _ = np.linalg.svd(within, full_matrices=False)
        self._basis = basis[:, strength > 1e-6]
        self.kept = self._counted[self._later][self._basis.shape[1] :]

    def __call__(self, values: np.ndarray) -> np.ndarray:
        within = self._within(values)
        rank = self._basis.shape[1]
        if not rank:
            return within
        residual = within - self._basis @ (self._basis.T @ within)
        left, overlap, right = np.linalg.svd(self._basis[:rank])
        return residual[rank:] - self._basis[rank:] @ (right.T / (1 + overlap)) @ (left.T @ residual[:rank])

    def _within(self, values: np.ndarray) -> np.ndarray:
        people = len(self._first)
        share = (self._root / np.sqrt(np.bincount(self._person, self._root**2))[self._person])[:, None]
        weighted = self._root[:, None] * values[self._counted]
        residual = weighted - share * sums_by(self._person, share * weighted, people)[self._person]
        folded = residual[self._first] / (1 + share[self._first])
        return (residual - share * folded[self._person])[self._later]


def _sparse_slopes(regressors: np.ndarray, outcomes: np.ndarray, first_lag: int) -> np.ndarray:
    """Each outcome's slopes, by forward selection under the extended BIC. Its own past pays only the plain BIC."""
    count, p = outcomes.shape
    slopes = np.zeros((regressors.shape[1], p))
    if count < 5:
        return slopes
    norms = np.linalg.norm(regressors, axis=0)
    norms[norms == 0] = 1
    gram = regressors.T @ regressors / np.outer(norms, norms)
    crosses = outcomes.T @ regressors / norms
    place = np.arange(len(gram))
    for outcome, cross in enumerate(crosses):
        is_own = (place >= first_lag) & ((place - first_lag) % p == outcome)
        bar = np.log(count) + np.where(is_own, 0, 2 * np.log(len(gram)))
        chosen = _forward_selection(gram, cross, float(outcomes[:, outcome] @ outcomes[:, outcome]), bar, count)
        slopes[chosen, outcome] = np.linalg.solve(gram[np.ix_(chosen, chosen)], cross[chosen]) / norms[chosen]
    return slopes


def _forward_selection(gram: np.ndarray, cross: np.ndarray, squares: float, bar: np.ndarray, count: int) -> list[int]:
    chosen: list[int] = []
    fit = ForwardFit.start(cross[None], 1e-8, squares)
    for _ in range(min(MOST_SLOPES, count // 4)):
        share = fit.explained()[0] / max(float(fit.residual[0]), 1e-300)
        merit = -count * np.log(np.maximum(1 - share, 1e-12)) - bar
        best = int(merit.argmax())
        if merit[best] <= 0:
            break
        fit = fit.with_candidate(np.array([best]), gram[[best]])
        chosen.append(best)
    return chosen


def _weights(
    innovation: np.ndarray, missing: np.ndarray, weight: np.ndarray, continued: np.ndarray
) -> tuple[np.ndarray, float]:
    """The expected weights of Student's t, and its likeliest degrees of freedom.

    Each row is measured against a shrunken covariance of the other rows, which works with fewer rows than columns too.
    """
    count = continued.sum()
    p = innovation.shape[1]
    mass = weight * continued
    spread = np.sqrt(mass @ innovation**2 / count)
    standard = innovation / np.where(spread > 0, spread, 1)
    scatter = (mass * standard.T) @ standard + p * np.eye(p)
    leverage = (standard * np.linalg.solve(scatter, standard.T).T).sum(1)
    distance = count * leverage / np.maximum(1 - mass * leverage, 1e-12)
    seen = (~missing).sum(1)

    def misfit(logs: np.ndarray) -> float:
        freedom, scale = np.exp(logs)
        constant = betaln(freedom / 2, seen / 2) + seen / 2 * np.log(freedom * scale)
        return float((constant + (freedom + seen) / 2 * np.log1p(distance / (freedom * scale)))[continued].mean())

    first = np.log([5.0, max(np.median(distance[continued] / seen[continued]), 1e-6)])
    # The misfit is nearly flat in the freedom, so a looser search would stop at another place on each processor.
    bounds = [tuple(np.log(FREEDOM_RANGE)), (-20, 20)]
    found = scipy.optimize.minimize(misfit, first, jac="3-point", bounds=bounds, options={"ftol": 1e-14, "gtol": 1e-8})
    freedom, scale = np.exp(found.x)
    return (freedom + seen) / (freedom + distance / scale), float(freedom)

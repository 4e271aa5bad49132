"""Before the cut: the common factors of all columns, and each column's possible neighbours.

The columns are first put in an order that the data decide, so nothing here depends on their order in the table.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from graphmodels.numerics.quick_fit import filled, rough_fit
from inference.correlations import as_correlations
from inference.dataset import Dataset
from inference.estimate import FactorPart
from inference.execution import cluster
from inference.execution.checkpoint import Stage
from inference.method import Progress
from inference.options import Options
from inference.specify.factors import most_factors
from inference.specify.residuals import structure_of, working_values
from samplers.starts.components import even_factor, find_factors

# The factors are counted on this many columns, and then fitted to all.
FACTOR_COLUMNS = 400
FACTOR_ROUNDS = 20
LEAST_OWN_SHARE = 0.01
# This many columns are regressed on all others at once.
BLOCK = 128
# Chance alone gives a regression this many predictors, and a column this many further candidates.
FALSE_PREDICTORS, FALSE_CANDIDATES = 0.1, 2.0
MOST_PREDICTORS, MOST_FURTHER = 32, 8
ROWS_PER_PREDICTOR = 4
# A column may stand in for a predictor if they are so correlated, and its z-score is lower by no more than the second.
STAND_IN_CORRELATION, STAND_IN_MARGIN = 0.6, 2.0


class Screened(NamedTuple):
    """What the screening found. A *node* is a place in ``order``."""

    order: np.ndarray  # (p,), the column of each node
    neighbours: list[np.ndarray]  # each node's candidates, the clearest first
    is_cut_short: np.ndarray  # (p,), whether a node's regression had room for fewer predictors than it found
    z_scores: np.ndarray  # of each pair of candidates, the larger of its two
    factors: FactorPart | None

    @property
    def clear_edges(self) -> int:
        """The pairs of which one end predicts the other beyond chance."""
        return int((self.z_scores > chance_bound(FALSE_PREDICTORS, len(self.order))).sum())


def screen(dataset: Dataset, options: Options, progress: Progress) -> Screened:
    values = filled(working_values(dataset))
    values = _unit_columns(values - values.mean(0))
    order = np.argsort(np.abs(np.random.default_rng(0).standard_normal(dataset.n) @ values), kind="stable")
    values = values[:, order]
    deviation, left = _left_by_rows(values, dataset, options)
    factors = None
    if len(loadings := _leading_loadings(left, most_factors(options))):
        factors = _fit_factors(deviation, left, loadings, options.seed)
        scores = factors.scores if dataset.covariates is None else np.hstack([dataset.covariates, factors.scores])
        _, left = _left_by_rows(values, replace(dataset, covariates=scores), options)
        scale = np.nanstd(working_values(dataset), axis=0) * np.sqrt(dataset.n)
        node = np.argsort(order)
        factors = replace(factors, loadings=factors.loadings[:, node] * scale, shares=factors.shares[:, node])
    columns = np.ascontiguousarray(_unit_columns(left).T, np.float32)
    del values, deviation, left

    stage = Stage("screen")
    found = stage.restore() or []
    starts = range(0, dataset.p, BLOCK)
    for block in cluster.map_tasks(_regress_block, columns, starts[len(found) :]):
        found.append(block)
        progress("Screening", len(found), len(starts))
        stage.offer(lambda: found)
    target, candidate, size, is_cut_short = map(np.concatenate, zip(*found))
    sizes = sparse.csr_array((size, (target, candidate)), (dataset.p, dataset.p))
    sizes = sizes.maximum(sizes.T)
    rows = zip(np.split(sizes.indices, sizes.indptr[1:-1]), np.split(sizes.data, sizes.indptr[1:-1]))
    neighbours = [nodes[np.argsort(-own, kind="stable")] for nodes, own in rows]
    return Screened(order, neighbours, is_cut_short, sparse.triu(sizes).data, factors)


def _unit_columns(values: np.ndarray) -> np.ndarray:
    lengths = np.sqrt(np.einsum("ij,ij->j", values, values))
    return values / np.where(lengths > 0, lengths, 1)


def _left_by_rows(values: np.ndarray, dataset: Dataset, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The table less its covariates and people; and its weighted rows less each column's own past as well."""
    structure = structure_of(dataset, options)
    if structure.is_plain:
        return values, values
    continued = structure.continued(dataset.n)
    person = structure.person
    fit = rough_fit(
        values, structure.robust, structure.covariates, person, structure.num_people, structure.lag, continued
    )
    return np.asarray(fit.deviation), np.asarray(fit.innovation * np.sqrt(fit.weight)[:, None])[continued]


def _leading_loadings(left: np.ndarray, most: int) -> np.ndarray:
    """(factors, columns): the factors that the first columns show. Their order makes those a random sample."""
    leading = left[:, :FACTOR_COLUMNS]
    correlation = as_correlations(leading.T @ leading)
    loadings = find_factors(correlation, len(left), most).loadings
    return loadings if len(loadings) else even_factor(correlation, len(left))


def _fit_factors(deviation: np.ndarray, left: np.ndarray, leading: np.ndarray, seed: int) -> FactorPart:
    """Factor analysis of all columns by EM (Rubin and Thayer 1982), from the loadings of the ``leading`` ones.

    The scores are a draw. Their best guess would leave a singular table, in which all pairs seem linked.
    """
    count = len(leading)
    spread = np.sqrt(np.maximum((left**2).mean(0), np.finfo(float).tiny))
    standard = left / spread
    loadings = np.pad(leading, [(0, 0), (0, left.shape[1] - leading.shape[1])])
    for _ in range(FACTOR_ROUNDS):
        weighted = loadings / np.maximum(1 - (loadings**2).sum(0), LEAST_OWN_SHARE)
        doubt = np.linalg.inv(np.eye(count) + weighted @ loadings.T)
        to_scores = weighted.T @ doubt
        scores = standard @ to_scores
        # Dividing by the root keeps the scores' variance at 1, without which EM takes about p rounds.
        root = np.linalg.cholesky(scores.T @ scores / len(left) + doubt)
        loadings = np.linalg.solve(root, scores.T @ standard / len(left))
    # A plain seed could repeat the numbers from which a table was simulated.
    noise = np.random.default_rng([seed, *deviation.shape]).standard_normal((len(deviation), count))
    scores = deviation @ (to_scores / spread[:, None]) + noise @ np.linalg.cholesky(doubt).T
    axes = np.linalg.eigh(loadings @ loadings.T)[1][:, ::-1]
    axes *= np.where((axes.T @ loadings).sum(1) < 0, -1, 1)
    loadings = axes.T @ loadings
    return FactorPart(loadings * spread, loadings**2, scores @ axes, count, float((loadings**2).sum(0).mean()))


def chance_bound(false: float, p: int) -> float:
    """The z-score that so many of p unrelated columns pass."""
    return float(-ndtri(min(false / p, 0.5) / 2))


def _regress_block(columns: np.ndarray, start: int) -> tuple[np.ndarray, ...]:
    """Regress each of a block of the ``columns`` (p, n) on all others, by orthogonal matching pursuit.

    Returns the target, the candidate and the z-score of each pair found, and whether each regression was cut short.
    """
    p, n = columns.shape
    targets = np.arange(start, min(start + BLOCK, p))
    is_cut_short = np.zeros(len(targets), bool)
    residual = columns[targets]
    basis = np.zeros((len(targets), 0, n), np.float32)
    most = min(MOST_PREDICTORS, n // ROWS_PER_PREDICTOR)
    found = []
    for taken in range(most + 1):
        shared = np.abs(residual @ columns.T)
        shared[np.arange(len(targets)), targets] = 0
        best = shared.argmax(1)
        direction = columns[best]
        direction = _unit_columns((direction - (direction[:, None] @ basis.mT @ basis)[:, 0]).T).T
        slope = (direction * residual).sum(1)
        freedom = max(n - 2.5 - taken, 1)
        size = _z_score(slope, freedom)
        is_clear = size > chance_bound(FALSE_PREDICTORS, p)
        found.append((targets[is_clear], best[is_clear], size[is_clear]))
        row, rival = _stand_ins(columns, shared[is_clear], best[is_clear], freedom)
        found.append((targets[is_clear][row], rival, np.ones(len(row))))
        goes_on = is_clear & (taken < most)
        is_cut_short[targets[is_clear & ~goes_on] - start] = True

        # A regression that ends also names the columns that came nearest to entering it.
        ended = shared[~goes_on]
        near = np.argpartition(ended, -min(MOST_FURTHER, p), axis=1)[:, -MOST_FURTHER:]
        sizes = _z_score(np.take_along_axis(ended, near, 1), freedom)
        row, place = np.nonzero(sizes > chance_bound(FALSE_CANDIDATES, p))
        found.append((targets[~goes_on][row], near[row, place], sizes[row, place]))
        if not goes_on.any():
            break
        residual = _unit_columns((residual - slope[:, None] * direction)[goes_on].T).T
        basis = np.concatenate([basis, direction[:, None]], axis=1)[goes_on]
        targets = targets[goes_on]
    return *map(np.concatenate, zip(*found)), is_cut_short


def _stand_ins(columns: np.ndarray, shared: np.ndarray, best: np.ndarray, freedom: float) -> tuple[np.ndarray, ...]:
    """The row of ``shared`` and the column of each near copy that predicts almost as well as that row's ``best``.

    Once the best has entered, its copies add nothing. A tile without them would be sure of an edge that may be theirs.
    """
    least_size = _z_score(shared.max(1), freedom) - STAND_IN_MARGIN
    least_correlation = np.sqrt(-np.expm1(-(least_size.clip(min=0) ** 2) / freedom))
    row, rival = np.nonzero(shared > least_correlation[:, None])
    likeness = np.abs([columns[one] @ columns[other] for one, other in zip(best[row], rival)])
    is_stand_in = (likeness > STAND_IN_CORRELATION) & (rival != best[row])
    return row[is_stand_in], rival[is_stand_in]


def _z_score(correlation: np.ndarray, freedom: float) -> np.ndarray:
    """The root of a correlation's deviance, which is near the size of a standard normal even for few rows."""
    return np.sqrt(-freedom * np.log1p(-np.minimum(correlation.astype(float) ** 2, 1 - 1e-9)))

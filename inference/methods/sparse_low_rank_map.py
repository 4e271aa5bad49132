"""``--model sparse-low-rank --method map``: the convex estimate, with both penalties chosen by EBIC."""

from collections.abc import Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from inference.data.dataset import Dataset, Scaling, standardize
from inference.methods import Method, Output, Progress
from inference.methods._bootstrap import BootstrapSettings, check_bootstrap, resample
from inference.methods._mode import mode_output, note_convergence, note_grid_end
from inference.modes import paths
from inference.modes.bootstrap import Weights, weighted_moments
from inference.modes.path_table import path_table
from inference.options import Options
from inference.solvers.low_rank import LowRankFit, solve_low_rank

_PENALTIES, _TRACE_PENALTIES = 14, 10


class LowRankSettings(BootstrapSettings):
    penalty: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="One lasso penalty on the sparse part, or several. By default a grid."
    )
    trace_penalty: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="One penalty on the low-rank part's trace, or several. By default a grid."
    )
    ebic_gamma: NonNegativeFloat = Field(0.5, description="The extended BIC's γ; 0 gives the plain BIC.")
    max_steps: PositiveInt = Field(300, description="The bound on Newton steps for each pair of penalties.")


def run(dataset: Dataset, options: Options, settings: LowRankSettings, progress: Progress) -> Output:
    check_bootstrap(options, settings)
    values, scaling = standardize(dataset.values, scale=options.standardize)
    cov, weights = values.T @ values / dataset.n, 1 - np.eye(dataset.p)
    levels = np.unique(settings.penalty or paths.penalty_grid(cov, weights, dataset.n, _PENALTIES))[::-1]
    traces = np.unique(settings.trace_penalty or _trace_grid(cov, dataset.n))[::-1].tolist()
    noise = 0.0 if settings.penalty else paths.noise_level(cov, dataset.n)

    scores, best = [], None
    for done, trace in enumerate(traces, 1):
        path = paths.follow(levels, _points(cov, dataset.n, levels, trace, settings), noise, lambda *_: None)
        columns = {"penalty": path.levels, "score": path.scores, "edges": path.edges, "converged": path.converged}
        scores.append(pd.DataFrame({"trace_penalty": trace} | columns))
        if best is None or path.best.score < best[1].best.score:
            best = trace, path
        progress("Penalty grid", done, len(traces))
    assert best is not None
    (trace, path), table = best, pd.concat(scores, ignore_index=True)
    penalty = path.level * weights
    fit = solve_low_rank(cov, penalty, trace, path.best.graph, 1e-8, settings.max_steps)

    problem = (jnp.asarray(values), penalty, trace, fit.sparse, settings.max_steps)
    replicates = resample(_replicate, problem, dataset, options, settings, progress)
    output = mode_output(dataset, scaling, fit.sparse, replicates, settings)
    note_convergence(output, fit, table.pop("converged"))
    output.tables["loadings"] = _loadings(dataset, scaling, fit)
    output.diagnostics |= {"penalty": path.level, "trace_penalty": trace, "rank": int(fit.rank)}
    if len(table) > 1:
        output.tables |= {"scores": table, "path": path_table(path.levels, path.correlations, dataset.names)}
        output.diagnostics |= {"criterion": "ebic", "path_level": path.level}
    note_grid_end(output, "penalty", path.level, levels)
    note_grid_end(output, "trace_penalty", trace, traces)
    return output


def _trace_grid(cov: np.ndarray, size: int) -> np.ndarray:
    """From a penalty that admits no factor down to one that sampling noise alone would overcome."""
    noise = np.median(np.diagonal(cov)) * np.sqrt(len(cov) / size)
    top = np.linalg.eigvalsh(cov)[-1]
    return np.geomspace(top, min(noise / 4, top / 10), _TRACE_PENALTIES)


def _points(
    cov: np.ndarray, size: int, levels: np.ndarray, trace: float, settings: LowRankSettings
) -> Iterator[paths.Point]:
    sparse, weights = jnp.diag(1 / jnp.diagonal(cov)), 1 - np.eye(len(cov))
    for level in levels:
        fit = solve_low_rank(cov, level * weights, trace, sparse, 1e-4, settings.max_steps)
        sparse, rank = fit.sparse, int(fit.rank)
        loadings = rank * len(cov) - rank * (rank - 1) / 2
        score = paths.ebic(cov, sparse - fit.low_rank, size, paths.count_edges(sparse), settings.ebic_gamma, loadings)
        yield paths.Point(fit, sparse, score, bool(fit.converged))


def _loadings(dataset: Dataset, scaling: Scaling, fit: LowRankFit) -> pd.DataFrame:
    """A matrix U with L = UUᵀ in the user's units, strongest factor first."""
    values, vectors = (part[..., ::-1][..., : int(fit.rank)] for part in np.linalg.eigh(fit.low_rank))
    loadings = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1) * np.sqrt(np.abs(values)) / scaling.scale[:, None]
    return pd.DataFrame({"node": dataset.names} | {f"factor_{k}": column for k, column in enumerate(loadings.T, 1)})


def _replicate(weights: Weights, problem: Any) -> tuple[dict[str, Array], Array]:
    values, penalty, trace, start, max_steps = problem
    cov, share = weighted_moments(values, weights.rows)[1], weights.prior / weights.rows.mean()
    fit = solve_low_rank(cov, share * penalty, share * trace, start, 1e-5, max_steps)
    return {"omega": fit.sparse}, fit.converged


METHOD = Method(run=run, options={"bootstrap", "standardize", "sample_size"}, settings=LowRankSettings)

"""``--model sparse-low-rank --method map``: the convex estimate, with both penalties chosen by EBIC."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from inference.dataset import Dataset, Scaling, standardize
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes import paths
from inference.modes.em import Parts, State
from inference.modes.maximise import Limits, ModeNetwork, low_rank
from inference.modes.methods.shared import Job, network_replicate, note_convergence, note_grid_end
from inference.modes.paths import path_table
from inference.modes.rows import WeightedRows
from inference.modes.schedules import Route, schedule_of
from inference.modes.search import Search
from inference.modes.walk import walk
from inference.options import Options
from inference.specify.mode_settings import LowRankSettings

_PENALTIES = 14
_TRACE_PENALTIES = 10
_SPARE_FACTORS = 5


def run(dataset: Dataset, options: Options, settings: LowRankSettings, progress: Progress) -> Estimate:
    job = Job.checked(dataset, options, settings, progress)
    values, scaling = standardize(dataset.values, scale=options.standardize)
    rows = WeightedRows.of_dataset(values, dataset, scaling)
    cov = np.asarray(rows.evidence().covs[0])
    weights = 1 - np.eye(dataset.p)
    levels = np.unique(settings.penalty or paths.penalty_grid(cov, weights, dataset.n, _PENALTIES))[::-1]
    traces = np.unique(settings.trace_penalty or _trace_grid(cov, dataset.n))[::-1].tolist()
    noise = 0.0 if settings.penalty else paths.noise_level(cov, dataset.n)
    trace_noise = 0.0 if settings.trace_penalty else _trace_noise(cov, dataset.n)

    unit = paths.read_lasso(values, weights, low_rank, trace_penalty=1.0)

    def limits(tolerance: float) -> Limits:
        return Limits(tolerance, settings.max_steps, settings.max_steps)

    found = {}
    scores = []
    starts: dict[int, sparse.coo_array] = {}
    for trace in traces:
        fits = _along(Search(unit.at(trace=trace), rows, limits(1e-4)), levels.tolist(), starts)
        points = (paths.ebic_point(state, settings.ebic_gamma) for state in fits)
        path = found[trace] = paths.follow(levels, points, paths.past_best(noise, dataset.p), lambda *_: None)
        columns = {"penalty": path.levels, "score": path.scores, "edges": path.edges, "converged": path.converged}
        scores.append(pd.DataFrame({"trace_penalty": trace} | columns))
        progress("Penalty grid", len(found), len(traces))
        if trace < trace_noise and _only_adds_noise([path.best for path in found.values()]):
            progress("Penalty grid", len(traces), len(traces))
            break
    trace = min(found, key=lambda trace: found[trace].best.score)
    path = found[trace]
    table = pd.concat(scores, ignore_index=True)
    final = Search(unit.at(trace=trace, pairs=path.level), rows, limits(1e-8), start=path.best.state)
    mode = final.end()

    replicates = job.resample(network_replicate, final._replace(start=mode, limits=limits(1e-5)))
    estimate = job.estimate(rows, scaling, mode, replicates)
    estimate.whole = scaling.precision(mode.network.precision)
    note_convergence(estimate, mode, table.pop("converged"))
    loadings = estimate.tables["loadings"] = _loadings(dataset, scaling, mode.network)
    estimate.diagnostics |= {"penalty": path.level, "trace_penalty": trace, "rank": loadings.shape[1] - 1}
    if len(table) > 1:
        estimate.tables["scores"] = table
        estimate.tables["path"] = path_table(path.levels, path.correlations, source=dataset.names, target=dataset.names)
        estimate.diagnostics |= {"criterion": "ebic", "path_level": path.level}
    note_grid_end(estimate, "penalty", path.level, levels)
    note_grid_end(estimate, "trace_penalty", trace, traces)
    return estimate


def _along(search: Search, levels: list[float], starts: dict[int, sparse.coo_array]) -> Iterator[State]:
    """The fit at each level. It starts from that level's sparse part in ``starts``, if any, and leaves its own there.

    The sparse part changes less with the trace penalty than with its own, and not at all while the rank is zero.
    """
    earlier = (starts.get(number) for number in range(len(levels)))

    def enter(parts: Parts, state: State, fresh: bool) -> State:
        start = next(earlier)
        return state if start is None else state._replace(network=state.network._replace(sparse=start.toarray()))

    schedule = schedule_of(search.parts, Route.of(pairs=levels), search.limits)._replace(enter=enter)
    for number, state in enumerate(walk(schedule, search.rows, search.first())):
        starts[number] = sparse.coo_array(np.asarray(state.network.graph))
        yield state


def _trace_noise(cov: np.ndarray, size: int) -> float:
    """The trace penalty below which factors enter by chance: how far noise lifts the largest eigenvalue."""
    ratio = len(cov) / size
    return float(np.median(np.diagonal(cov)) * (2 * np.sqrt(ratio) + ratio))


def _only_adds_noise(points: list[paths.PathPoint]) -> bool:
    """Whether the score has risen twice running, at a rank well over twice the best. Each point is a path's best."""
    scores = [point.score for point in points]
    ranks = [int(np.asarray(point.state.network.rank)) for point in points]
    crowded = ranks[-1] > 2 * ranks[np.argmin(scores)] + _SPARE_FACTORS
    return crowded and len(scores) > 2 and scores[-1] > scores[-2] > scores[-3]


def _trace_grid(cov: np.ndarray, size: int) -> np.ndarray:
    """From a penalty that admits no factor down to one that sampling noise alone would overcome."""
    noise = np.median(np.diagonal(cov)) * np.sqrt(len(cov) / size)
    top = np.linalg.eigvalsh(cov)[-1]
    return np.geomspace(top, min(noise / 4, top / 10), _TRACE_PENALTIES)


def _loadings(dataset: Dataset, scaling: Scaling, network: ModeNetwork) -> pd.DataFrame:
    """A matrix U with L = UUᵀ in the user's units, strongest factor first."""
    assert network.rank is not None
    spectrum = np.linalg.eigh(network.graph - network.precision)
    values, vectors = (part[..., ::-1][..., : int(network.rank)] for part in spectrum)
    loadings = vectors * np.where(vectors.sum(axis=0) < 0, -1, 1) * np.sqrt(np.abs(values)) / scaling.scale[:, None]
    return pd.DataFrame({"node": dataset.names} | {f"factor_{k}": column for k, column in enumerate(loadings.T, 1)})


METHOD = Method(run, LowRankSettings)

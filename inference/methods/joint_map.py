"""The mode of the joint spike-and-slab graphical lasso along a ladder of spikes, or the plain one chosen by AIC."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import sparse

from graphmodels.distributions.joint import Penalty
from graphmodels.joint import default_lambda2
from inference.data.dataset import Dataset, standardize
from inference.graphs.selection import select_edges
from inference.methods import Method, Output, Progress
from inference.methods._bootstrap import bootstrap_columns, bootstrap_draws, check_bootstrap, resample
from inference.methods._groups import differences, shared
from inference.methods._joint_settings import JointSettings, check, ladder_for
from inference.modes import joint_aic
from inference.modes.bootstrap import Weights
from inference.modes.joint_em import independence
from inference.modes.joint_graph import GroupGraphs, at_mode, resolve
from inference.modes.joint_ladder import Ladder, explore
from inference.modes.missing import Rows, lay_out
from inference.modes.path_table import path_table
from inference.options import Options
from inference.results.build import imputed_table
from inference.results.tables import edge_table, node_table, partial_correlations


class Task(NamedTuple):
    """All that a fit needs but the rows' weights."""

    rows: Rows
    groups: int
    penalty: Penalty
    settings: JointSettings
    ladder: Ladder | None  # None for the plain form
    fdr: float | None


class Fit(NamedTuple):
    graphs: GroupGraphs
    steps: pd.DataFrame  # a row for each rung, or each pair of penalties
    path: list[tuple[float, Any]]  # each level, with its sparse partial correlations
    diagnostics: dict[str, Any]


def _sparse_correlations(precision: Any) -> Any:
    return sparse.coo_array(partial_correlations(precision).reshape(1, -1))


def _climb(task: Task, ladder: Ladder, weights: Array, progress: Progress) -> Fit:
    rungs, path = [], []
    for spike, mode in zip(ladder.spikes, explore(task.rows, weights, task.groups, ladder)):
        rate, slab = float(ladder.prior.lambda1) / spike, np.triu(mode.cell[0] < 0.5, 1).sum()
        rung = {"spike": spike, "spike_rate": rate, "slab_pairs": slab, "edge_rate": float(mode.edge_rate)}
        rung |= {"differ_rate": float(mode.differ_rate)} if ladder.form == "double" else {}
        rungs.append(rung | {name: getattr(mode, name).item() for name in ("log_posterior", "steps", "converged")})
        path.append((rate, _sparse_correlations(mode.solver.precision)))
        progress("Ladder", len(rungs), len(ladder.spikes))
    graphs = at_mode(mode)
    if task.settings.share:
        graphs = resolve(task.rows, weights, mode, ladder, partial(select_edges, fdr=task.fdr))
    diagnostics = ladder.prior._asdict() | {"ladder": list(ladder.spikes), "path_label": "spike rate λ₁/v₀"}
    return Fit(graphs, pd.DataFrame(rungs), path, diagnostics | {"path_level": rate})


def _search(task: Task, weights: Array, progress: Progress) -> Fit:
    settings, points, best = task.settings, [], None
    default = joint_aic.default_lambda1(independence(task.rows, weights, task.groups).moments)
    lambda1 = settings.lambda1 or default
    lambda2 = settings.lambda2 or default[-1] * default_lambda2(task.penalty, task.groups) * np.array(
        [0.01, 0.1, 0.5, 1]
    )
    paths: dict[float, list] = {}
    levels = settings.lambda0 or 0.0, lambda1, lambda2
    for point in joint_aic.grid(task.rows, weights, task.groups, *levels, task.penalty, settings.tolerance):
        best = point if best is None or point.aic < best.aic else best
        row = {name: getattr(point, name) for name in ("lambda1", "lambda2", "aic", "converged")}
        points.append(row | {"edges": np.count_nonzero(np.triu(point.precision, 1))})
        paths.setdefault(point.lambda2, []).append((point.lambda1, _sparse_correlations(point.precision)))
        progress("Penalties", len(points), len(lambda1) * len(lambda2))
    assert best is not None
    selected = partial_correlations(best.precision) != 0
    graphs = GroupGraphs(best.precision, selected, None, None, best.moments, best.converged)
    chosen = {"lambda1": best.lambda1, "lambda2": best.lambda2, "aic": best.aic}
    return Fit(
        graphs, pd.DataFrame(points), paths[best.lambda2], chosen | {"path_label": "λ₁", "path_level": best.lambda1}
    )


def _fit(task: Task, weights: Array, progress: Progress) -> Fit:
    return _search(task, weights, progress) if task.ladder is None else _climb(task, task.ladder, weights, progress)


def _replicate(weights: Weights, task: Task) -> tuple[dict[str, Array], Array]:
    fit = _fit(task, weights.rows / weights.prior, lambda *_: None)
    omega = jnp.asarray(fit.graphs.precision)
    arrays = {"omega": omega, "difference": (omega[:, None] - omega)[np.triu_indices(task.groups, 1)]}
    return arrays, jnp.asarray(fit.graphs.converged and fit.steps["converged"].iloc[-1])


def _by_two_groups(values: np.ndarray, groups: int) -> np.ndarray:
    square = np.zeros((groups, groups, *values.shape[1:]), values.dtype)
    square[np.triu_indices(groups, 1)] = values
    return square


def _path(fit: Fit, dataset: Dataset, edges: pd.DataFrame) -> pd.DataFrame:
    """At the reported level a line is selected as in edges.csv, which may drop entries of the mode."""
    levels, correlations = zip(*fit.path)
    table = path_table(levels, correlations, dataset.names, dataset.group_names)
    keys, reported = ["group", "source", "target"], table["level"] == fit.diagnostics["path_level"]
    table.loc[reported, "selected"] = table.loc[reported, keys].merge(edges, "left", keys)["selected"].to_numpy()
    return table


def _warnings(fit: Fit) -> list[str]:
    warnings = []
    if failed := int((~fit.steps["converged"]).sum()):
        what = "rungs; raise --set max_steps" if "spike" in fit.steps else "pairs of penalties; raise --set lambda1"
        warnings.append(f"The fit did not converge at {failed} of {len(fit.steps)} {what}.")
    if not fit.graphs.converged:
        warnings.append(
            "The final estimate did not converge. Raise --set lambda0, or drop collinear or mostly missing columns."
        )
    return warnings


def run(dataset: Dataset, options: Options, settings: JointSettings, progress: Progress) -> Output:
    assert dataset.groups is not None
    check_bootstrap(options, settings)
    check(options, settings)
    values, scaling = standardize(dataset.values, options.standardize, dataset.groups)
    names, groups, penalty = dataset.names, dataset.group_names, options.penalty or "fused"
    ladder = None if settings.form == "plain" else ladder_for(settings, penalty, values, len(groups))
    task = Task(lay_out(values, dataset.groups), len(groups), penalty, settings, ladder, options.fdr)
    fit = _fit(task, jnp.ones(dataset.n), progress)
    graphs, warnings = fit.graphs, _warnings(fit)
    diagnostics = {"converged": not warnings, "penalty": penalty} | fit.diagnostics

    if ladder is None:
        chosen = {name: (diagnostics[name],) for name in ("lambda1", "lambda2")}
        task = task._replace(settings=settings.model_copy(update=chosen))
    replicates = resample(_replicate, task, dataset, options, settings, progress, traced=False)
    summaries, intervals = replicates.summaries if replicates else {}, {}
    columns = bootstrap_columns(summaries.get("omega"), graphs.selected, settings, scaling.precision)
    if replicates:
        found = bootstrap_columns(summaries["difference"], None, settings, scaling.precision)
        intervals = {name: _by_two_groups(found[name], len(groups)) for name in ("lower", "upper")}
        warnings += replicates.warnings

    precision, means = scaling.precision(graphs.precision), scaling.values(graphs.moments.means)
    columns |= {"probability": graphs.present, "shared": shared(columns["selected"])}
    edges = edge_table(names, precision, groups=groups, **columns)
    tables = {
        "edges": edges,
        "nodes": node_table(names, precision, groups=groups, mean=means),
        "differences": differences(dataset, precision, graphs.differs, options.fdr, **intervals),
        "path": _path(fit, dataset, edges),
        "penalties" if ladder is None else "ladder": fit.steps.astype({"converged": int}),
    }
    if len(task.rows.gappy):
        filled = scaling.values(graphs.moments.values, dataset.groups)
        tables["imputed"] = imputed_table(dataset, filled)
    return Output(tables, bootstrap_draws(replicates, dataset, omega=scaling.precision), diagnostics, warnings)


def _memory(dataset: Dataset, options: Options, settings: JointSettings) -> float:
    groups = len(dataset.group_names)
    return 8e8 + 8.0 * dataset.p**2 * groups * (60 + 10 * groups) + 80.0 * dataset.n * dataset.p


METHOD = Method(
    run,
    {"group", "penalty", "standardize", "fdr", "bootstrap"},
    JointSettings,
    missing=True,
    memory=_memory,
)

"""``--model joint --method map``: the mode along a ladder of spikes, or the plain joint lasso chosen by AIC."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import sparse

import graphmodels as gm
from graphmodels.distributions.joint import Penalty
from graphmodels.hyperpriors import DIFFER_PRIOR
from graphmodels.models.joint import default_lambda2
from inference.correlations import between_groups, by_two_groups
from inference.dataset import Dataset, Scaling, standardize
from inference.estimate import Entries, Estimate
from inference.graphs.selection import select_edges
from inference.method import Method, Progress
from inference.modes import paths
from inference.modes.bootstrap import Bootstrap, Weights
from inference.modes.em import Parts, log_density
from inference.modes.from_model import read_parts, read_penalty
from inference.modes.joint_graph import GroupGraphs, at_mode, convex_limits, ready_for_refits, resolve
from inference.modes.maximise import Limits, coupled
from inference.modes.methods.shared import Job, partials_of
from inference.modes.paths import path_table
from inference.modes.priors.joint import Joint, PaperJoint
from inference.modes.rows import ExpectedEvidence, WeightedRows
from inference.modes.schedules import Route, default_joint_spikes
from inference.modes.search import Search
from inference.options import Options
from inference.specify.mode_settings import JointSettings
from inference.specify.units import in_own_units, widen_for_units

_GRID = 20


class _Task(NamedTuple):
    """All that a fit needs."""

    rows: WeightedRows
    coupling: Penalty
    settings: JointSettings  # with its defaults filled in
    parts: Parts | None  # of the ladder's prior, or of the plain form with both its penalties at 1
    fdr: float | None
    units: Scaling  # of each group, in those of the first


class _Found(NamedTuple):
    graphs: GroupGraphs
    steps: pd.DataFrame  # a row for each rung, or each pair of penalties
    levels: list[float]
    correlations: list[sparse.coo_array]  # at each level
    diagnostics: dict[str, object]


def _in_order(y: Array, sizes: tuple[int, ...], **arguments: Any) -> None:
    """The model of a table whose groups follow one another."""
    gm.joint_spike_and_slab(y, np.repeat(np.arange(len(sizes)), sizes), standardize=False, **arguments)


def _stated(task: _Task) -> tuple[np.ndarray, Mapping[str, Hashable]]:
    """The table and the form of that model."""
    form = {
        "sizes": tuple(np.bincount(task.rows.groups).tolist()),
        "penalty": task.coupling,
        "form": task.settings.form,
    }
    return np.asarray(task.rows.values)[np.argsort(task.rows.groups)], form


def _ladder_task(task: _Task, values: np.ndarray, prior_edges: np.ndarray | None) -> _Task:
    """Penalties have the units of a variance, so their defaults are multiples of the columns' median variance."""
    settings = task.settings
    sizes = np.bincount(task.rows.groups)
    p = values.shape[1]
    unit = float(np.median(np.nanmean(values**2, axis=0)))
    lambda0 = unit if settings.lambda0 is None else settings.lambda0
    (lambda1,) = settings.lambda1 or (unit,)
    (lambda2,) = settings.lambda2 or (unit * default_lambda2(task.coupling, len(sizes)),)
    ladder = tuple(map(float, settings.ladder or default_joint_spikes(lambda1, sizes.mean(), p, unit)))
    rare = (1.0, float(p))
    edge_prior = settings.edge_prior or rare
    differ_prior = settings.differ_prior or (rare if settings.prior == "paper" else DIFFER_PRIOR)
    settings = settings.model_copy(update={"ladder": ladder, "edge_prior": edge_prior, "differ_prior": differ_prior})
    rates = {"lambda0": lambda0, "lambda1": lambda1, "lambda2": lambda2, "spike": ladder[-1]}
    shares = {"edge_probability": edge_prior, "differ_probability": differ_prior}
    table, form = _stated(task)
    prior = read_parts(_in_order, table, form, shares, prior_edges=prior_edges, **rates).prior
    assert isinstance(prior, Joint)
    if settings.prior == "paper":
        prior = PaperJoint.of(prior)
    return task._replace(settings=settings, parts=Parts(ready_for_refits(prior, len(sizes))))


def _climb(task: _Task, prior: Joint, progress: Progress) -> _Found:
    settings = task.settings
    parts = Parts(prior)
    spikes = list(task.settings.ladder or ())
    limits = Limits(settings.tolerance, settings.max_steps)
    route = replace(Route.of(spike=spikes), restart=settings.restart, ridge=settings.ridge)
    modes = Search(parts, task.rows, limits, route).rungs()
    rungs = []
    correlations = []
    for spike, mode in zip(spikes, islice(modes, 1, None)):
        rung = {"spike": spike, "spike_rate": float(prior.lambda1) / spike}
        rung["slab_pairs"] = np.triu(np.asarray(mode.beliefs["cell"])[0] < 0.5, 1).sum()
        rung["edge_rate"] = float(mode.beliefs["edge_probability"])
        if settings.form == "double":
            rung["differ_rate"] = float(mode.beliefs["differ_probability"])
        rung["log_posterior"] = float(log_density(parts.at(spike=spike), mode))
        rungs.append(rung | {"steps": int(mode.steps), "converged": bool(mode.converged)})
        correlations.append(paths.correlations_of(mode))
        progress("Ladder", len(rungs), len(spikes))
    select = partial(select_edges, fdr=task.fdr)
    graphs = at_mode(mode)
    if settings.share:
        by_partials = settings.compare == "partial"
        graphs = resolve(prior, task.rows, mode, settings.tolerance, select, by_partials, bool(settings.prevalence))
    levels = [rung["spike_rate"] for rung in rungs]
    diagnostics: dict[str, object] = {name: float(getattr(prior, name)) for name in ("lambda0", "lambda1", "lambda2")}
    diagnostics |= settings.model_dump(include={"edge_prior", "differ_prior"})
    diagnostics |= {"ladder": spikes, "path_label": "spike rate λ₁/v₀", "path_level": levels[-1]}
    return _Found(graphs, pd.DataFrame(rungs), levels, correlations, diagnostics)


def _default_lambda1(evidence: ExpectedEvidence) -> np.ndarray:
    """A geometric grid from the penalty that leaves no edge down to about one standard error of n_g C_g."""
    largest = np.abs(np.triu(evidence.covs, 1) * evidence.sizes[:, None, None]).max()
    noise = np.sqrt(evidence.sizes.mean()) * np.median(np.diagonal(evidence.covs, axis1=1, axis2=2))
    return np.geomspace(max(largest, 2 * noise), noise, _GRID)


def _plain_task(task: _Task) -> _Task:
    rates = {"lambda0": task.settings.lambda0 or 0.0, "lambda1": 1.0, "lambda2": 1.0, "spike": 1.0}
    table, form = _stated(task)
    return task._replace(parts=read_penalty(_in_order, table, form, partial(coupled, task.coupling), **rates))


def _search(task: _Task, unit: Parts, progress: Progress) -> _Found:
    """The plain joint graphical lasso, with both penalties chosen by AIC (Danaher, Wang and Witten 2014)."""
    settings = task.settings
    evidence = task.rows.evidence()
    default = _default_lambda1(evidence)
    lambda1 = np.sort(settings.lambda1 or default)[::-1]
    lightest = default[-1] * default_lambda2(task.coupling, len(evidence.sizes))
    lambda2 = settings.lambda2 or (lightest * np.array([0.01, 0.1, 0.5, 1])).tolist()
    found: list[paths.ScoredPath] = []
    tables = []

    def report(done: int, total: int) -> None:
        progress("Penalties", len(found) * total + done, len(lambda2) * total)

    for similarity in lambda2:
        fits = paths.along(unit.at(similarity=similarity), lambda1, task.rows, convex_limits(settings.tolerance))
        points = (
            paths.PathPoint(fit, paths.misfit(fit) + 2 * paths.count_edges(fit), bool(fit.converged)) for fit in fits
        )
        found.append(path := paths.follow(lambda1, points, lambda *_: False, report))
        columns = {"aic": path.scores, "converged": path.converged, "edges": path.edges}
        tables.append(pd.DataFrame({"lambda1": lambda1, "lambda2": similarity} | columns))
    similarity, path = min(zip(lambda2, found), key=lambda pair: pair[1].best.score)
    selected = (np.asarray(path.best.state.network.graph) != 0) & ~np.eye(evidence.covs.shape[1], dtype=bool)
    graphs = GroupGraphs(path.best.state, selected, None, None, path.best.converged)
    diagnostics: dict[str, object] = {"lambda1": path.level, "lambda2": similarity, "aic": path.best.score}
    diagnostics |= {"path_label": "λ₁", "path_level": path.level}
    return _Found(graphs, pd.concat(tables, ignore_index=True), lambda1.tolist(), path.correlations, diagnostics)


def _fit(task: _Task, progress: Progress) -> _Found:
    assert task.parts is not None
    prior = task.parts.prior
    return _climb(task, prior, progress) if isinstance(prior, Joint) else _search(task, task.parts, progress)


def _replicate(weights: Weights, task: _Task) -> tuple[dict[str, Array], Array]:
    found = _fit(task._replace(rows=weights.on(task.rows)), lambda *_: None)
    omega = np.asarray(found.graphs.state.network.precision)
    difference = between_groups(task.units.precision(omega))
    converged = found.graphs.converged and found.steps["converged"].iloc[-1]
    return {"omega": jnp.asarray(omega), "difference": jnp.asarray(difference)}, jnp.asarray(converged)


def _partials(replicates: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The partial correlations of some replicates, and their differences."""
    partials = partials_of(replicates)
    return partials | {"partial_difference": np.stack([between_groups(own) for own in partials["partial"]])}


def _differences(
    edges: Entries, differs: np.ndarray | None, fdr: float | None, replicates: Bootstrap | None, scaling: Scaling
) -> Entries:
    """Without probabilities, any two unequal entries are selected."""
    value = edges.value[:, None] - edges.value
    differences = Entries(value, value != 0 if differs is None else select_edges(differs, fdr), differs)
    if replicates:
        entries = replicates.summaries["difference"]
        partials = replicates.summaries["partial_difference"]
        to_user = scaling.of_group(0).precision
        ends = {"lower": to_user(entries.lower), "upper": to_user(entries.upper)}
        ends |= {"partial_lower": partials.lower, "partial_upper": partials.upper}
        differences.columns = {name: by_two_groups(end, len(value)) for name, end in ends.items()}
    return differences


def _warnings(found: _Found) -> list[str]:
    warnings = []
    if failed := int((~found.steps["converged"]).sum()):
        what = "rungs; raise --set max_steps" if "spike" in found.steps else "pairs of penalties; raise --set lambda1"
        warnings.append(f"The fit did not converge at {failed} of {len(found.steps)} {what}.")
    if not found.graphs.converged:
        warnings.append(
            "The final estimate did not converge. Raise --set lambda0, or drop collinear or mostly missing columns."
        )
    return warnings


def run(dataset: Dataset, options: Options, settings: JointSettings, progress: Progress) -> Estimate:
    job = Job.checked(dataset, options, settings, progress)
    values, scaling = standardize(dataset.values, options.standardize, dataset.groups)
    if options.standardize and settings.compare == "partial":
        values, scaling = in_own_units(dataset, [rows - np.nanmean(rows, axis=0) for rows in dataset.split()])
    units = scaling._replace(scale=scaling.scale / scaling.of_group(0).scale)
    rows = WeightedRows.of_dataset(values, dataset, scaling)
    task = _Task(rows, options.penalty or "fused", settings, None, options.fdr, units)
    is_plain = settings.form == "plain"
    task = _plain_task(task) if is_plain else _ladder_task(task, values, dataset.prior_edges)
    found = _fit(task, progress)

    if is_plain:
        chosen = {name: (found.diagnostics[name],) for name in ("lambda1", "lambda2")}
        task = task._replace(settings=settings.model_copy(update=chosen))
    replicates = job.resample(_replicate, task, traced=False, derive=_partials)
    graphs = found.graphs
    warnings = _warnings(found)
    estimate = job.estimate(task.rows, scaling, graphs.state, replicates, graphs.selected)
    estimate.edges.probability = graphs.present
    estimate.edges.columns["shared"] = np.asarray(estimate.edges.selected.all(0))
    estimate.differences = _differences(estimate.edges, graphs.differs, options.fdr, replicates, scaling)
    widen_for_units(estimate, dataset, scaling)
    axes = {"group": dataset.group_names, "source": dataset.names, "target": dataset.names}
    estimate.tables["path"] = path_table(found.levels, found.correlations, **axes)
    estimate.tables["penalties" if is_plain else "ladder"] = found.steps.astype({"converged": int})
    estimate.diagnostics |= {"converged": not warnings, "penalty": task.coupling} | found.diagnostics
    estimate.diagnostics["compared"] = settings.compare
    estimate.warnings[:0] = warnings
    return estimate


def _memory(dataset: Dataset, options: Options, settings: JointSettings) -> float:
    groups = len(dataset.group_names)
    return 8e8 + 8.0 * dataset.p**2 * groups * (60 + 10 * groups) + 80.0 * dataset.n * dataset.p


METHOD = Method(run, JointSettings, memory=_memory)

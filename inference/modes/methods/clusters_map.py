"""``--model clusters --method map``: variational EM at a penalty that is given, bounded or chosen along a path."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

import graphmodels as gm
from graphmodels.distributions.clusters import count_blocks
from inference.dataset import Dataset, standardize
from inference.errors import InputError
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes import cluster_labels, paths
from inference.modes import clusters_penalty as penalties
from inference.modes.em import Parts, State
from inference.modes.from_model import read_parts
from inference.modes.maximise import Limits, lasso, regressions
from inference.modes.methods.shared import Job, network_replicate
from inference.modes.paths import path_table
from inference.modes.priors.clusters import Clusters, bound
from inference.modes.priors.tied_clusters import Clustering, TiedClusters
from inference.modes.rows import WeightedRows
from inference.modes.schedules import default_route
from inference.modes.search import Search
from inference.options import Options
from inference.specify.mode_settings import ClusterSettings

_MAX_PASSES = 30
# Past its best level, the default path ends once the graph is this dense.
_MOST_EDGES_PER_NODE = 50


class _Choice(NamedTuple):
    level: float
    tables: dict[str, pd.DataFrame]
    entry: np.ndarray  # (p, p): the largest ρ at which each pair j < k is an edge


def _choose_level(job: Job, unit: Search, cov: np.ndarray, pattern: np.ndarray, settings: ClusterSettings) -> _Choice:
    """The level with the best estimated F1, along a path on which the clusters stay as they are."""
    n = job.dataset.n
    names = job.dataset.names
    levels = np.unique(settings.path)[::-1] if settings.path else penalties.default_levels(cov, n, pattern)
    most = penalties.most_true(cov, n)

    def is_over(level: float, false: list[float], edges: list[int]) -> bool:
        scores = penalties.estimated_f1(np.array(edges), np.array(false), most)
        return not settings.path and edges[-1] > _MOST_EDGES_PER_NODE * len(names) and scores[-1] < scores.max() / 2

    fits = paths.along(unit.parts.at(pairs=pattern), levels, unit.rows, unit.limits)
    false = (penalties.expected_false(cov, n, level * pattern) for level in levels)
    points = (paths.PathPoint(fit, count, bool(fit.converged)) for fit, count in zip(fits, false))
    path = paths.follow(levels, points, is_over, partial(job.progress, "Penalties"))
    entry = np.zeros_like(pattern)
    for level, found in zip(path.levels[::-1], path.correlations[::-1]):
        entry[found.coords] = level
    scores = penalties.estimated_f1(path.edges, path.scores, most)
    columns = {"edges": path.edges, "expected_false": path.scores, "converged": path.converged.astype(int)}
    table = pd.DataFrame({"penalty": path.levels} | columns | {"estimated_f1": scores})
    table["selected"] = (table.index == scores.argmax()).astype(int)
    drawn = path_table(path.levels, path.correlations, source=names, target=names)
    return _Choice(levels[scores.argmax()], {"penalties": table, "path": drawn}, entry)


def _mode_of_model(job: Job, values: np.ndarray, rows: WeightedRows, count: int, settings: ClusterSettings) -> State:
    """The mode of ``latent_clusters`` at the given rates, as ``find_mode`` finds it, with Algorithm 1's beliefs."""
    rates = np.array(settings.cluster_rate)
    needed = count_blocks(count, settings.structure)
    if len(rates) != needed:
        raise InputError(f"--set cluster_rate needs {needed} rates for this structure, but has {len(rates)}.")
    known = cluster_labels.known_labels(job.dataset)
    form = {
        "num_clusters": count,
        "structure": settings.structure,
        "known": tuple(known.tolist()),
        "standardize": False,
    }
    parts = read_parts(gm.latent_clusters, values, form, {}, cluster_rate=rates)
    *_, mode = Search(parts, rows, Limits(settings.tolerance / 10), default_route(parts, rows.evidence())).rungs()
    assert isinstance(parts.prior, Clusters)
    memberships, proportions = (np.asarray(mode.beliefs[name]) for name in ("memberships", "proportions"))
    blocks = rates[parts.prior.blocks]
    graph = parts.prior.graph(mode.network.precision)
    placed = np.asarray(graph.weights).any(1) | (known >= 0)
    value = float(bound(graph, parts.prior.block_model(mode.beliefs)))
    clustering = Clustering(memberships, proportions, 1 / blocks, placed, value, True)
    penalty = penalties.per_pair(memberships, blocks) / job.dataset.n
    return mode._replace(beliefs=clustering._asdict() | {"penalty": penalty})


def _block_table(names: np.ndarray, clustering: Clustering, edges: np.ndarray, penalty: np.ndarray) -> pd.DataFrame:
    member = np.eye(len(names))[clustering.labels]
    (first, second) = np.triu_indices(len(names))
    pairs, linked, total = (
        (member.T @ values @ member)[first, second] / (1 + (first == second))
        for values in (1 - np.eye(len(edges)), edges, penalty)
    )
    columns = {
        "cluster_a": names[first],
        "cluster_b": names[second],
        "pairs": pairs.astype(int),
        "edges": linked.astype(int),
    }
    columns |= {"scale": clustering.scales[first, second], "penalty": total / np.maximum(pairs, 1)}
    return pd.DataFrame(columns)[pairs > 0].sort_values(["cluster_a", "cluster_b"], ignore_index=True)


def _failures(mode: State, choice: _Choice | None) -> list[str]:
    failures = {
        f"The clusters still changed after {_MAX_PASSES} passes. Try fewer clusters.": not mode.halted
        and not (mode.converged and Clustering.of(mode.beliefs).converged),
        "The M-step did not converge. Raise --set penalty.": mode.halted,
        "Some fits on the path did not converge; see penalties.csv.": choice
        and not choice.tables["penalties"]["converged"].all(),
    }
    return [message for message, failed in failures.items() if failed]


def run(dataset: Dataset, options: Options, settings: ClusterSettings, progress: Progress) -> Estimate:
    job = Job.checked(dataset, options, settings, progress)
    n = dataset.n
    if n < 3:
        raise InputError("The cluster model needs at least three rows.")
    ratios = None if settings.ratios is None else np.reshape(settings.ratios, (len(dataset.cluster_names), -1))
    values, scaling = standardize(dataset.values, options.standardize)
    rows = WeightedRows.of_dataset(values, dataset, scaling)
    limits = Limits(settings.tolerance)
    apart = 1 - np.eye(dataset.p)
    maximiser = lasso if settings.rule == "glasso" else partial(regressions, settings.rule)
    unit = Search(paths.read_lasso(values, apart, maximiser), rows, limits)
    pilot_level = penalties.pilot_level(np.asarray(rows.evidence().covs[0]), n)
    pilot = unit._replace(parts=unit.parts.at(pairs=pilot_level)).end()
    clustering, tables = cluster_labels.first_clusters(
        np.asarray(pilot.network.graph), dataset, options, settings.structure
    )

    cov = np.asarray(pilot.evidence.covs[0])
    known = cluster_labels.known_labels(dataset)
    prior = TiedClusters(cov, n, known, settings.structure, settings.ratio, ratios, settings.risk, None, maximiser)
    error_bound = penalties.error_bound(cov, n, settings.risk).item()
    choice = None
    if settings.cluster_rate:
        mode = _mode_of_model(job, values, rows, len(clustering.scales), settings)
        prior = replace(prior, level=settings.cluster_rate[0] / n)
    else:
        if settings.penalty == "auto":
            choice = _choose_level(job, unit, cov, prior.pattern(clustering), settings)
        named = {"auto": choice and choice.level, "bound": error_bound, "block-bound": None}
        prior = replace(prior, level=named[settings.penalty] if isinstance(settings.penalty, str) else settings.penalty)
        # Missing cells take passes of their own to settle.
        passes = limits._replace(max_steps=_MAX_PASSES) if rows.is_complete else limits
        mode = Search(Parts(prior), rows, passes, start=pilot._replace(beliefs=prior.given(clustering))).end()
    clustering = Clustering.of(mode.beliefs)
    penalty = np.asarray(mode.beliefs["penalty"])

    refit = unit._replace(parts=unit.parts.at(pairs=penalty), start=mode)
    estimate = job.estimate(rows, scaling, mode, job.resample(network_replicate, refit, traced=False))
    memberships = clustering.memberships
    graph = np.asarray(mode.network.graph)
    names = cluster_labels.cluster_names(dataset, memberships)
    estimate.nodes = cluster_labels.membership_columns(names, memberships) | estimate.nodes
    estimate.edges.columns["same_cluster"] = memberships @ memberships.T
    estimate.tables = tables | {"blocks": _block_table(names, clustering, (graph != 0) * apart, penalty)}
    warnings = _failures(mode, choice)
    estimate.diagnostics |= {"converged": not warnings, "clusters": len(names), "penalty": prior.level}
    estimate.diagnostics |= {
        "error_bound": error_bound,
        "largest_penalty": penalties.largest_level(cov, prior.pattern(clustering)),
    }
    estimate.diagnostics |= {
        "proportions": dict(zip(names, clustering.proportions)),
        "variational_bound": float(clustering.bound),
    }
    if settings.cluster_rate:
        estimate.diagnostics["cluster_rate"] = list(settings.cluster_rate)
    elif prior.level is not None and settings.structure == "affiliation" and ratios is None:
        estimate.diagnostics["cluster_rate"] = [n * prior.level, n * prior.level * settings.ratio]
    if choice:
        estimate.edges.columns["entry_penalty"] = choice.entry
        estimate.tables |= choice.tables
        estimate.diagnostics |= {"path_label": "penalty ρ", "path_level": prior.level}
    warnings += cluster_labels.empty_warnings(memberships)
    if unplaced := int((~clustering.placed).sum()):
        warnings.append(f"{unplaced} variables have no edge, so their cluster is only the most common one.")
    if settings.rule != "glasso" and np.linalg.eigvalsh(graph)[0] <= 0:
        warnings.append("Neighbourhood selection gave a matrix that is not positive definite; rely on its edges only.")
    estimate.warnings[:0] = warnings
    return estimate


METHOD = Method(run, ClusterSettings)

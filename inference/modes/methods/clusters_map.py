"""``--model clusters --method map``: variational EM at a penalty that is given, bounded or chosen along a path."""

from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from graphmodels.distributions.clusters import Structure
from inference.dataset import Dataset, standardize
from inference.errors import InputError
from inference.estimate import Estimate
from inference.method import Method, Progress
from inference.modes import cluster_labels, paths
from inference.modes import clusters_penalty as penalties
from inference.modes.em import Parts, State, ascend, begin
from inference.modes.maximise import Limits, lasso, regressions
from inference.modes.methods.shared import BootstrapSettings, Job, Refit, refit_replicate
from inference.modes.path_table import path_table
from inference.modes.priors.tied_clusters import Clustering, TiedClusters
from inference.modes.rows import WeightedRows
from inference.options import Options

_MAX_PASSES = 30
# Past its best level, the default path ends once the graph is this dense.
_MOST_EDGES_PER_NODE = 50


class ClusterSettings(BootstrapSettings):
    penalty: PositiveFloat | Literal["auto", "bound", "block-bound"] = Field(
        "auto",
        description="ρ within clusters: a number, auto (from the path), or the error bound, overall or by block.",
    )
    path: tuple[PositiveFloat, ...] | None = Field(
        None, min_length=1, description="The values of ρ to try. By default 30, from the largest useful one down."
    )
    risk: PositiveFloat = Field(0.05, description="ε of the error bound. Values above 1 give denser graphs.")
    structure: Structure = Field("affiliation", description="Two Laplace scales, or free: one for every two clusters.")
    ratio: PositiveFloat = Field(1.2, description="The penalty between clusters over that within.")
    ratios: tuple[PositiveFloat, ...] | None = Field(
        None, description="Your own Q × Q multiples of ρ, row by row, for known clusters in order of appearance."
    )
    rule: Literal["glasso", "and", "or"] = Field(
        "glasso", description="The M-step: the graphical lasso, or neighbourhood selection with the AND or OR rule."
    )
    tolerance: PositiveFloat = Field(1e-5, description="The M-step's optimality residual, in units of correlation.")


class _Choice(NamedTuple):
    level: float
    tables: dict[str, pd.DataFrame]
    entry: np.ndarray  # (p, p): the largest ρ at which each pair j < k is an edge


def _ratios(dataset: Dataset, options: Options, settings: ClusterSettings) -> np.ndarray | None:
    """Refuse settings that would be ignored, and return the user's own pattern."""
    given = settings.model_fields_set
    count = len(dataset.cluster_names)
    if "path" in given and settings.penalty != "auto":
        raise InputError("--set path lists the penalties to choose from, so it cannot go with --set penalty.")
    if "risk" in given and settings.penalty not in ("bound", "block-bound"):
        raise InputError("--set risk applies only with --set penalty=bound or penalty=block-bound.")
    if settings.ratios is None:
        return None
    if not count or options.clusters not in (None, count) or "ratio" in given:
        raise InputError("--set ratios needs --known-clusters that name every cluster, and replaces --set ratio.")
    ratios = np.array(settings.ratios)
    if ratios.size != count**2 or (ratios.reshape(count, -1) != ratios.reshape(count, -1).T).any():
        raise InputError(f"--set ratios needs the {count**2} entries of a symmetric {count} × {count} matrix.")
    return ratios.reshape(count, count)


def _choose_level(
    job: Job, prior: TiedClusters, rows: WeightedRows, pattern: np.ndarray, settings: ClusterSettings
) -> _Choice:
    """The level with the best estimated F1, along a path on which the clusters stay as they are."""
    cov = prior.cov
    n = prior.size
    names = job.dataset.names
    levels = np.unique(settings.path)[::-1] if settings.path else penalties.default_levels(cov, n, pattern)
    fits = paths.along(
        lambda level: paths.per_row(n, level * pattern, prior.maximiser), levels, rows, Limits(settings.tolerance)
    )
    edges = []
    false = []
    converged = []
    correlations = []
    entry = np.zeros_like(pattern)
    most = penalties.most_true(cov, n)
    for level, state in zip(levels, fits):
        correlations.append(found := paths.correlations_of(state))
        entry[found.coords] = np.maximum(entry[found.coords], level)
        edges.append(found.nnz)
        false.append(penalties.expected_false(cov, n, level * pattern))
        converged.append(int(state.converged))
        job.progress("Penalties", len(edges), len(levels))
        scores = penalties.estimated_f1(np.array(edges), np.array(false), most)
        if not settings.path and edges[-1] > _MOST_EDGES_PER_NODE * len(names) and scores[-1] < scores.max() / 2:
            break
    table = pd.DataFrame(
        {"penalty": levels[: len(edges)], "edges": edges, "expected_false": false, "converged": converged}
    )
    table = table.assign(estimated_f1=scores, selected=(table.index == scores.argmax()).astype(int))
    path = path_table(table["penalty"], correlations, source=names, target=names)
    return _Choice(levels[scores.argmax()], {"penalties": table, "path": path}, entry)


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
    ratios = _ratios(dataset, options, settings)
    values, scaling = standardize(dataset.values, options.standardize)
    rows = WeightedRows.of(values)
    limits = Limits(settings.tolerance)
    apart = 1 - np.eye(dataset.p)
    maximiser = lasso if settings.rule == "glasso" else partial(regressions, settings.rule)
    uniform = paths.per_row(n, penalties.pilot_level(np.asarray(rows.evidence().covs[0]), n) * apart, maximiser)
    pilot = ascend(uniform, rows, begin(uniform, rows), limits)
    clustering, tables = cluster_labels.first_clusters(
        np.asarray(pilot.network.graph), dataset, options, settings.structure
    )

    cov = np.asarray(pilot.evidence.covs[0])
    known = cluster_labels.known_labels(dataset)
    prior = TiedClusters(cov, n, known, settings.structure, settings.ratio, ratios, settings.risk, None, maximiser)
    bound = penalties.error_bound(cov, n, settings.risk).item()
    choice = (
        _choose_level(job, prior, rows, prior.pattern(clustering), settings) if settings.penalty == "auto" else None
    )
    named = {"auto": choice and choice.level, "bound": bound, "block-bound": None}
    prior = replace(prior, level=named[settings.penalty] if isinstance(settings.penalty, str) else settings.penalty)
    # Missing cells take passes of their own to settle.
    passes = limits._replace(max_steps=_MAX_PASSES) if rows.gaps is None else limits
    mode = ascend(Parts(prior), rows, pilot._replace(beliefs=prior.given(clustering)), passes)
    clustering = Clustering.of(mode.beliefs)
    penalty = np.asarray(mode.beliefs["penalty"])

    refit = Refit(paths.per_row(n, penalty, maximiser), rows, mode, limits)
    estimate = job.estimate(rows, scaling, mode, job.resample(refit_replicate, refit, traced=False))
    memberships = clustering.memberships
    graph = np.asarray(mode.network.graph)
    names = cluster_labels.cluster_names(dataset, memberships)
    estimate.nodes = cluster_labels.membership_columns(names, memberships) | estimate.nodes
    estimate.edges.columns["same_cluster"] = memberships @ memberships.T
    estimate.tables = tables | {"blocks": _block_table(names, clustering, (graph != 0) * apart, penalty)}
    warnings = _failures(mode, choice)
    estimate.diagnostics |= {"converged": not warnings, "clusters": len(names), "penalty": prior.level}
    estimate.diagnostics |= {
        "error_bound": bound,
        "largest_penalty": penalties.largest_level(cov, prior.pattern(clustering)),
    }
    estimate.diagnostics |= {
        "proportions": dict(zip(names, clustering.proportions)),
        "variational_bound": float(clustering.bound),
    }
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

"""Variational EM for the latent-cluster model, at a penalty that is given, bounded or chosen along a path."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from pydantic import Field, PositiveFloat
from scipy import sparse

from graphmodels.distributions.clusters import Structure
from inference.data.dataset import Dataset, standardize
from inference.errors import InputError
from inference.methods import Method, Output, Progress, _clusters
from inference.methods._bootstrap import (
    BootstrapSettings,
    bootstrap_columns,
    bootstrap_draws,
    check_bootstrap,
    resample,
)
from inference.modes import clusters_penalty as penalties
from inference.modes.bootstrap import Weights, weighted_moments
from inference.modes.clusters_em import MAX_PASSES, ClusterEM, Clustering, Network
from inference.modes.path_table import path_table
from inference.options import Options
from inference.results.tables import edge_table, node_table, partial_correlations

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


class Path(NamedTuple):
    level: float
    tables: dict[str, pd.DataFrame]
    entry: np.ndarray  # (p, p): the largest ρ at which each pair is an edge


def _ratios(dataset: Dataset, options: Options, settings: ClusterSettings) -> np.ndarray | None:
    """Refuse settings that would be ignored, and return the user's own pattern."""
    given, count = settings.model_fields_set, len(dataset.cluster_names)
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


def _follow_path(em: ClusterEM, pattern: np.ndarray, given: Any, names: tuple[str, ...], progress: Progress) -> Path:
    levels = np.unique(given)[::-1] if given else penalties.default_levels(em.cov, em.n, pattern)
    rows, correlations, entry = [], [], np.zeros_like(pattern)
    most = penalties.most_true(em.cov, em.n)
    for level, network in zip(levels, em.path(pattern, levels)):
        edges, false = network.edges, penalties.expected_false(em.cov, em.n, level * pattern)
        rows.append((level, edges.sum() // 2, false, int(network.converged)))
        correlations.append(sparse.coo_array(partial_correlations(network.precision)))
        entry = np.maximum(entry, level * edges)
        progress("Penalties", len(rows), len(levels))
        scores = penalties.estimated_f1(np.array(rows)[:, 1], np.array(rows)[:, 2], most)
        if not given and rows[-1][1] > _MOST_EDGES_PER_NODE * len(names) and scores[-1] < scores.max() / 2:
            break
    table, best = pd.DataFrame(rows, columns=["penalty", "edges", "expected_false", "converged"]), scores.argmax()
    table = table.assign(estimated_f1=scores, selected=(table.index == best).astype(int))
    return Path(levels[best], {"penalties": table, "path": path_table(table["penalty"], correlations, names)}, entry)


def _penalty_rule(em: ClusterEM, level: float | None, risk: float) -> Callable[[Clustering], np.ndarray]:
    """Each pair's penalty given the clusters. With no ``level``, each block has its own error bound."""

    def by_block(clustering: Clustering) -> np.ndarray:
        bounds = penalties.error_bound(em.cov, em.n, risk, clustering.labels, len(clustering.scales))
        return em.pattern(clustering) * bounds[np.ix_(clustering.labels, clustering.labels)]

    return by_block if level is None else lambda clustering: level * em.pattern(clustering)


def _replicate(
    weights: Weights, problem: tuple[ClusterEM, np.ndarray, np.ndarray, Network]
) -> tuple[dict[str, Array], Array]:
    em, values, penalty, start = problem
    cov = np.asarray(weighted_moments(jnp.asarray(values), weights.rows)[1])
    own = ClusterEM(cov, em.n, em.known, rule=em.rule, tolerance=em.tolerance)
    network = own.network(penalty * float(weights.prior / weights.rows.mean()), start)
    return {"omega": jnp.asarray(network.precision)}, jnp.asarray(network.converged)


def _block_table(names: np.ndarray, clustering: Clustering, edges: np.ndarray, penalty: np.ndarray) -> pd.DataFrame:
    member, (first, second) = np.eye(len(names))[clustering.labels], np.triu_indices(len(names))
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


def run(dataset: Dataset, options: Options, settings: ClusterSettings, progress: Progress) -> Output:
    check_bootstrap(options, settings)
    if dataset.n < 3:
        raise InputError("The cluster model needs at least three rows.")
    values, scaling = standardize(dataset.values, options.standardize)
    own = settings.model_dump(include={"structure", "ratio", "rule", "tolerance"})
    own |= {"ratios": _ratios(dataset, options, settings), "seed": options.seed}
    em = ClusterEM(values.T @ values / dataset.n, dataset.n, _clusters.known_labels(dataset), **own)
    clustering, network, tables = _clusters.first_clusters(em, dataset, options)

    bound, path = penalties.error_bound(em.cov, em.n, settings.risk).item(), None
    if settings.penalty == "auto":
        path = _follow_path(em, em.pattern(clustering), settings.path, dataset.names, progress)
    named = {"auto": path and path.level, "bound": bound, "block-bound": None}
    level = named[settings.penalty] if isinstance(settings.penalty, str) else settings.penalty
    clustering, network, penalty, settled = em.alternate(_penalty_rule(em, level, settings.risk), clustering, network)

    failures = {
        f"The clusters still changed after {MAX_PASSES} passes. Try fewer clusters.": not (
            settled and clustering.converged
        ),
        "The M-step did not converge. Raise --set penalty.": not network.converged,
        "Some fits on the path did not converge; see penalties.csv.": path
        and not path.tables["penalties"]["converged"].all(),
    }
    warnings = [message for message, failed in failures.items() if failed]
    names = _clusters.cluster_names(dataset, clustering.memberships)
    diagnostics = {"converged": not warnings, "clusters": len(names), "penalty": level, "error_bound": bound}
    diagnostics |= {"largest_penalty": penalties.largest_level(em.cov, em.pattern(clustering))}
    diagnostics |= {"proportions": dict(zip(names, clustering.proportions)), "variational_bound": clustering.bound}
    if path:
        diagnostics |= {"path_label": "penalty ρ", "path_level": level}
    warnings += _clusters.empty_warnings(clustering.memberships)
    if unplaced := int((~clustering.placed).sum()):
        warnings.append(f"{unplaced} variables have no edge, so their cluster is only the most common one.")
    if settings.rule != "glasso" and np.linalg.eigvalsh(network.precision)[0] <= 0:
        warnings.append("Neighbourhood selection gave a matrix that is not positive definite; rely on its edges only.")

    replicates = resample(
        _replicate, (em, values, penalty, network), dataset, options, settings, progress, traced=False
    )
    summary = replicates.summaries["omega"] if replicates else None
    columns = bootstrap_columns(summary, network.edges, settings, scaling.precision)
    columns |= {"same_cluster": clustering.memberships @ clustering.memberships.T, "entry_penalty": path and path.entry}
    precision = scaling.precision(network.precision)
    tables["edges"] = edge_table(dataset.names, precision, **columns)
    tables["nodes"] = node_table(
        dataset.names, precision, **_clusters.membership_columns(names, clustering.memberships)
    )
    tables["blocks"] = _block_table(names, clustering, network.edges, penalty)
    draws = bootstrap_draws(replicates, dataset, omega=scaling.precision)
    return Output(
        tables | (path.tables if path else {}),
        draws,
        diagnostics,
        warnings + (replicates.warnings if replicates else []),
    )


METHOD = Method(run, _clusters.CLUSTER_OPTIONS | {"standardize", "bootstrap"}, ClusterSettings)

"""The posterior of the latent-cluster model."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from graphmodels.clusters import latent_clusters
from graphmodels.distributions.clusters import Structure
from graphmodels.distributions.pairs import pack
from inference.data.dataset import Dataset
from inference.methods import Method, Output, Progress, _clusters
from inference.modes.clusters_em import ClusterEM
from inference.options import Options
from inference.sampling import edges
from inference.sampling.advance import Record
from inference.sampling.imputed import imputed_table
from inference.sampling.posterior import sample_posterior
from inference.sampling.settings import SAMPLING_OPTIONS, SamplingSettings, observed, sampling_memory
from inference.tables import draws_dataset, edge_table, node_table
from samplers.families.clusters import ClusterSweep
from samplers.rows import Position
from samplers.steps.cells import MissingCells
from samplers.sweep import read_sweep


class ClusterSamplingSettings(SamplingSettings):
    structure: Structure = Field("affiliation", description="Two Laplace rates, or free: one for every two clusters.")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ClusterRecorder:
    """Convergence is judged on quantities that do not depend on how the clusters are numbered."""

    delta: float | None

    def __call__(self, sweep: ClusterSweep, position: Position) -> Record:
        cluster, omega, rows = position["cluster"], position["omega"], sweep.network.rows
        together = cluster[:, None] == cluster
        rates = pack(position["cluster_rate"][sweep.prior.blocks[cluster[:, None], cluster]])
        watched = {"probability_together": pack(together).astype(omega.dtype), "mean": position["mean"]}
        watched["typical_rate"] = jnp.log(rates).mean()
        averaged = {"incomplete": position[rows.name]} if isinstance(rows.cells, MissingCells) else {}
        kept = {name: position[name] for name in ("cluster", "cluster_rate", "proportions", "mean")}
        return edges.record_edges(omega, None, self.delta) | Record(watched, averaged, kept)


def aligned_memberships(draws: np.ndarray, reference: np.ndarray, named: int) -> np.ndarray:
    """The mean of cluster draws (..., p), each renumbered to agree with ``reference`` (p, Q). Known clusters stay."""
    total = np.zeros_like(reference)
    for draw in draws.reshape(-1, len(reference)):
        member = np.eye(reference.shape[1])[draw]
        order = linear_sum_assignment(reference[:, named:].T @ member[:, named:], maximize=True)[1]
        total += member[:, np.r_[:named, named + order]]
    return total / total.sum(1, keepdims=True)


def _describe(names: tuple[str, ...], name: str, index: tuple[int, ...]) -> str:
    if name != "probability_together":
        return edges.describe(names, name, index)
    return f"whether {names[index[0]]} and {names[(sum(index) + 1) % len(names)]} share a cluster"


def run(dataset: Dataset, options: Options, settings: ClusterSamplingSettings, progress: Progress) -> Output:
    table, observation, scaling = observed(dataset, options)
    known = _clusters.known_labels(dataset)
    arguments = {"structure": settings.structure, "observation": observation, "standardize": options.standardize}
    count = _clusters.possible_counts(dataset, options)[0]
    tables: dict[str, Any] = {}
    if options.clusters == "auto":
        rough = read_sweep(latent_clusters, (table, 1), arguments, settings.tuning)
        assert isinstance(rough, ClusterSweep)
        covariance = np.asarray(rough.network.rows.estimate.scatter) / dataset.n
        em = ClusterEM(covariance, dataset.n, known, settings.structure, seed=options.seed)
        pilot, _, tables = _clusters.first_clusters(em, dataset, options)
        count = len(pilot.scales)
    sweep = read_sweep(latent_clusters, (table, count), arguments | {"known": known}, settings.tuning)
    assert isinstance(sweep, ClusterSweep)
    recorder = ClusterRecorder(edges.threshold(options, has_spike=False))
    describe = partial(_describe, dataset.names)
    chains, diagnostics, warnings = sample_posterior(sweep, recorder, dataset, options, settings, progress, describe)
    diagnostics["clusters"] = count
    columns: dict[str, Any] = edges.edge_columns(chains, scaling, options.fdr, settings.signed)
    # One draw numbers the clusters, and the mean under that numbering is then a steadier reference.
    labels, named = chains.kept["cluster"], len(dataset.cluster_names)
    reference = aligned_memberships(labels, np.eye(count)[labels[0, -1]], named)
    memberships = aligned_memberships(labels, reference, named)
    names = _clusters.cluster_names(dataset, memberships)
    nodes = _clusters.membership_columns(names, memberships)
    nodes["mean"] = scaling.values(chains.watched["mean"].mean)
    together = edges.as_matrix(chains.watched["probability_together"].mean)
    tables["edges"] = edge_table(dataset.names, **columns, same_cluster=together)
    tables["nodes"] = node_table(dataset.names, columns["precision"], **nodes)
    if "incomplete" in chains.sums:
        filled = scaling.values(chains.averaged["incomplete"])
        tables["imputed"] = imputed_table(dataset, np.asarray(sweep.network.rows.index), filled)
    kept = chains.kept | {"mean": scaling.values(chains.kept["mean"])}
    kept["omega"] /= np.outer(scaling.scale, scaling.scale)
    dims = {"omega": ("source", "target"), "mean": ("node",), "cluster": ("node",)}
    dims |= {"proportions": ("cluster_index",), "cluster_rate": ("block",)}
    draws = draws_dataset(kept, dims, dict.fromkeys(("source", "target", "node"), dataset.names))
    return Output(tables, {"posterior": draws}, diagnostics, warnings + _clusters.empty_warnings(memberships))


METHOD = Method(
    run, SAMPLING_OPTIONS | _clusters.CLUSTER_OPTIONS, ClusterSamplingSettings, missing=True, memory=sampling_memory
)

"""The posterior of the joint spike-and-slab graphical lasso."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from graphmodels.distributions.joint import Form
from graphmodels.distributions.pairs import pack
from graphmodels.joint import joint_spike_and_slab
from inference.data.dataset import Dataset, Scaling, standardize
from inference.errors import InputError
from inference.graphs.selection import select_edges
from inference.methods import Method, Output, Progress
from inference.methods._groups import differences, group_probabilities, shared
from inference.modes.joint_sharing import share
from inference.options import Options
from inference.sampling import edges
from inference.sampling.advance import Record
from inference.sampling.chains import Chains
from inference.sampling.imputed import imputed_table
from inference.sampling.posterior import sample_posterior
from inference.sampling.settings import SAMPLING_OPTIONS, SamplingSettings, observed, sampling_memory
from inference.tables import draws_dataset, edge_table, node_table
from samplers.families.joint import JointSweep
from samplers.rows import Position
from samplers.steps.cells import MissingCells
from samplers.sweep import read_sweep


class JointSamplingSettings(SamplingSettings):
    form: Form = Field("double", description="The prior: double or single spike-and-slab, or plain with no spike.")
    lambda0: PositiveFloat = Field(1.0, description="λ₀, the penalty on the diagonal.")
    lambda1: PositiveFloat = Field(1.0, description="λ₁, the slab's penalty on each entry.")
    lambda2: NonNegativeFloat | None = Field(None, description="λ₂, on dissimilarity: 1, or 1/(groups − 1) if fused.")
    spike: float | None = Field(None, gt=0, le=1, description="v₀. By default λ₁/v₀ = 3 √(mean rows of a group).")
    share: bool = Field(True, description="Work out which groups hold each edge. If false, all have the pair's P(δ).")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class JointRecorder:
    """Two groups differ where ξδ = 1 or, with ``delta``, where their partial correlations are further apart."""

    delta: float | None

    def __call__(self, sweep: JointSweep, position: Position) -> Record:
        omega, edge = position["omega"], position.get("edge")
        record = edges.record_edges(omega, edge, self.delta)
        small: Position = {
            name: position[name] for name in ("edge_probability", "differ_probability") if name in position
        }
        small["mean"] = jnp.stack([mean.value(position) for mean in sweep.means])
        free = sweep.prior.cell_of(edge, position.get("differ")) == 2
        correlation = record.averaged["partial_correlation"]
        averaged = {
            "differs": pack(free) if self.delta is None else abs(correlation[:, None] - correlation) > self.delta
        }
        for group, rows in enumerate(sweep.rows):
            if isinstance(rows.cells, MissingCells):
                averaged[f"incomplete_{group}"] = position[rows.name]
        return record | Record(
            small, averaged, small | ({"differ": free.astype(jnp.int8)} if "differ" in position else {})
        )


def _by_group(chains: Chains, slab: np.ndarray, differs: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
    """Divide the slab's probability among the groups, from each entry's posterior mean and variance."""
    present, differs = slab.copy(), differs.copy()
    j, k = np.nonzero(np.triu(slab[0] > 0.5))
    if len(j):
        entries, diagonal = chains.watched["precision"], chains.watched["diagonal"].mean
        estimate, variance = (edges.as_matrix(band)[:, j, k] for band in (entries.mean, entries.variance))
        rows = sizes[:, None] * np.ones(len(j))
        sharing = share(estimate, variance * rows, rows, np.sqrt(diagonal[:, j] * diagonal[:, k]), None)
        for matrix, values in (present, sharing.present), (differs, sharing.differs):
            matrix[..., j, k] = matrix[..., k, j] = values * slab[0, j, k]
    return present, differs


def _describe(dataset: Dataset, name: str, index: tuple[int, ...]) -> str:
    return edges.describe(dataset.names, name, index) + (f" in {dataset.group_names[index[0]]}" if index else "")


def _check(options: Options, settings: JointSamplingSettings) -> None:
    if settings.node_blocks:
        raise InputError("--set node_blocks does not apply to the joint model, which has no such moves.")
    if settings.form == "plain" and settings.spike is not None:
        raise InputError("--set spike does not apply with form=plain, which has no spike.")
    if settings.signed and settings.share and settings.form != "plain" and options.delta is None:
        raise InputError("--set signed=true selects by the draws' signs, so it needs --set share=false or --delta.")


def run(dataset: Dataset, options: Options, settings: JointSamplingSettings, progress: Progress) -> Output:
    assert dataset.groups is not None
    _check(options, settings)
    table, observation, scaling = observed(dataset, options)
    if not dataset.counts:
        table, scaling = standardize(dataset.values, options.standardize, dataset.groups)
    arguments: dict[str, Any] = settings.model_dump(include={"form", "lambda0", "lambda1", "lambda2", "spike"})
    arguments |= {"penalty": options.penalty or "fused", "observation": observation, "standardize": options.standardize}
    sweep = read_sweep(joint_spike_and_slab, (table, dataset.groups), arguments, settings.tuning)
    assert isinstance(sweep, JointSweep)
    recorder = JointRecorder(edges.threshold(options, settings.form != "plain"))
    describe = partial(_describe, dataset)
    chains, diagnostics, warnings = sample_posterior(sweep, recorder, dataset, options, settings, progress, describe)
    diagnostics |= {"penalty": sweep.prior.penalty, "lambda2": np.asarray(sweep.prior.lambda2).item()}
    diagnostics |= {} if settings.form == "plain" else {"spike": np.asarray(sweep.prior.spike).item()}
    columns = edges.edge_columns(chains, scaling, options.fdr, settings.signed)
    groups, sizes = dataset.group_names, np.bincount(dataset.groups)
    differs = edges.as_matrix(chains.averaged["differs"]) * (1 - np.eye(len(groups)))[:, :, None, None]
    if recorder.delta is None:
        columns["probability_slab"] = columns["probability"]
        if settings.share:
            columns["probability"], differs = _by_group(chains, columns["probability"], differs, sizes)
            columns["selected"] = select_edges(columns["probability"], options.fdr)
            columns["probability_positive"] *= columns["probability"] / np.maximum(columns["probability_slab"], 1e-300)

    tables = {
        "edges": edge_table(dataset.names, groups=groups, **columns, shared=shared(columns["selected"])),
        "nodes": node_table(
            dataset.names, columns["precision"], groups=groups, mean=scaling.values(chains.watched["mean"].mean)
        ),
        "differences": differences(dataset, columns["precision"], differs, options.fdr),
    }
    if not dataset.counts and np.isnan(table).any():
        tables["imputed"] = imputed_table(
            dataset, np.arange(dataset.n), _filled(dataset, table, scaling, sweep, chains)
        )
    kept = chains.kept | {"mean": scaling.values(chains.kept["mean"])}
    kept["omega"] /= np.outer(scaling.scale, scaling.scale)
    pairs = ("source", "target")
    dims = {"omega": ("group", *pairs), "edge": pairs, "differ": pairs, "mean": ("group", "node")}
    coords = dict.fromkeys((*pairs, "node"), dataset.names) | {"group": groups}
    return Output(tables, {"posterior": draws_dataset(kept, dims, coords)}, diagnostics, warnings)


def _filled(dataset: Dataset, table: np.ndarray, scaling: Scaling, sweep: JointSweep, chains: Chains) -> np.ndarray:
    """The table in the user's units, with posterior means in its gaps."""
    filled, averaged = table.copy(), chains.averaged
    for group, rows in enumerate(sweep.rows):
        if rows.cells is not None:
            filled[np.flatnonzero(dataset.groups == group)[np.asarray(rows.index)]] = averaged[f"incomplete_{group}"]
    return scaling.values(filled, dataset.groups)


def _memory(dataset: Dataset, options: Options, settings: JointSamplingSettings) -> float:
    groups = len(dataset.group_names)
    return sampling_memory(dataset, options, settings) + 8.0 * dataset.p**2 * groups * (groups + 30) * options.chains


METHOD = Method(
    run,
    SAMPLING_OPTIONS | {"group", "penalty"},
    JointSamplingSettings,
    missing=True,
    memory=_memory,
    predict=group_probabilities,
)

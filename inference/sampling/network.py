"""A sampled fit of one network: the part that all models of one precision matrix share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import lax
from pydantic import Field, PositiveFloat

from graphmodels.distributions import GaussianRows
from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import jit
from inference.data.dataset import Dataset, Scaling
from inference.errors import InputError
from inference.graphs.count_check import count_check
from inference.methods import Output, Progress
from inference.options import Options
from inference.sampling import edges
from inference.sampling.advance import Record
from inference.sampling.chains import Chains
from inference.sampling.imputed import imputed_table
from inference.sampling.posterior import sample_posterior
from inference.sampling.settings import SAMPLING_OPTIONS, SamplingSettings, observed
from inference.sampling.slabs import slab_named
from inference.tables import draws_dataset, edge_table, node_table
from samplers.network import NetworkSweep
from samplers.rows import Position
from samplers.steps.cells import MissingCells
from samplers.sweep import read_sweep

NETWORK_OPTIONS = SAMPLING_OPTIONS | {"slab", "ordinal", "sample_size"}
# The pointwise log likelihood is stored unasked while it takes at most this many multiplications, and 50 MB.
LOG_LIKELIHOOD_WORK = 1.5e10
_DIMS = {"omega": ("source", "target"), "edge": ("source", "target"), "sparse": ("source", "target")}
_DIMS |= dict.fromkeys(("mean", "node_rate", "diagonal_rate"), ("node",)) | {"low_rank_eigenvalues": ("component",)}  # type: ignore[arg-type]


class NetworkSettings(SamplingSettings):
    slab_shape: tuple[float, ...] = Field((), description="The slab's own parameters, such as Student's df.")
    slab_precision: PositiveFloat | None = Field(None, description="Fix g², the slab's inverse squared width.")
    node_rate: PositiveFloat | None = Field(None, description="Fix every node's α² at this value.")
    log_likelihood: bool | Literal["auto"] = Field(
        "auto", description="Store each row's log likelihood, for az.loo. By default where that is quick."
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkRecorder:
    """Records a :class:`NetworkSweep`. The latent variance of ``ordinal`` columns is scaled to 1 in each draw."""

    delta: float | None
    ordinal: np.ndarray | None = None
    sites: tuple[str, ...] = field(
        default=("mean", "node_rate", "diagonal_rate", "slab_precision", "slab_mean", "edge_probability"),
        metadata={"static": True},
    )

    def __call__(self, sweep: NetworkSweep, position: Position) -> Record:
        omega, law = position["omega"], sweep.prior.law(position)
        small = {name: position[name] for name in self.sites if name in position}
        squared = jnp.ones(len(omega), omega.dtype)
        if self.ordinal is not None:
            # Binary data says nothing of its latent scale, nor therefore of its latent mean.
            squared = jnp.where(self.ordinal, jnp.diag(inverse(omega)), 1)
            small = {k: v / squared if k.endswith("_rate") else v for k, v in small.items() if k != "mean"}
        units = jnp.sqrt(squared[:, None] * squared)
        record = Record(small, {}, small)
        if isinstance(sweep.rows.cells, MissingCells):
            record |= Record({}, {"incomplete_rows": position[sweep.rows.name]}, {})
        low_rank = position.get("low_rank")
        if "low_rank_diagonal" in position and law.slab_mean is not None:
            low_rank = with_diagonal(position["low_rank_diagonal"], law.slab_mean)
        if low_rank is None:
            return record | edges.record_edges(omega * units, position.get("edge"), self.delta)
        spread = jnp.sqrt(jnp.diag(omega))
        common = low_rank / law.node_scales
        relative = common / (spread[:, None] * spread)
        kept = {"omega": omega * units, "low_rank_eigenvalues": jnp.linalg.eigvalsh(relative)[::-1]}
        record |= Record({}, {"low_rank": relative}, kept)
        return record | edges.record_edges((omega + common) * units, None, self.delta, "sparse")


class Network(NamedTuple):
    """A model that is ready to be sampled, and the way back to the user's units."""

    sweep: NetworkSweep
    table: np.ndarray
    scaling: Scaling


def prepare(
    model: Callable, dataset: Dataset, options: Options, settings: NetworkSettings, slab: str, **arguments: Any
) -> Network:
    """Read the sweep of ``model`` on the data. ``slab`` is the default, and ``arguments`` are the model's own."""
    if settings.log_likelihood is True and not _has_likelihood(dataset):
        raise InputError(
            "log_likelihood needs Gaussian rows: it has no closed form for counts or ordinal columns, and a "
            "covariance matrix has no rows."
        )
    table, observation, scaling = observed(dataset, options)
    arguments = {"slab_precision": settings.slab_precision, "node_rate": settings.node_rate} | arguments
    arguments |= {"slab": slab_named(options.slab or slab, settings.slab_shape), "observation": observation}
    sweep = read_sweep(model, (table,), arguments | {"standardize": options.standardize}, settings.tuning)
    assert isinstance(sweep, NetworkSweep)
    return Network(sweep, table, scaling)


def sample(
    network: Network,
    dataset: Dataset,
    options: Options,
    settings: NetworkSettings,
    progress: Progress,
    steps: Sequence[str] = (),
) -> Output:
    """Run the chains and label what they found. ``steps`` names the steps of a pair covariate."""
    sweep, scaling = network.sweep, network.scaling
    recorder = NetworkRecorder(edges.threshold(options, sweep.prior.edges is not None), dataset.ordinal)
    describe = partial(edges.describe, dataset.names)
    chains, diagnostics, warnings = sample_posterior(sweep, recorder, dataset, options, settings, progress, describe)
    diagnostics["node_blocks"] = 0 if sweep.blocks is None else int(sweep.blocks.moves)
    columns = edges.edge_columns(
        chains, scaling, options.fdr, settings.signed, "sparse" if "sparse" in chains.kept else "omega"
    )
    mean = scaling.values(chains.watched["mean"].mean) if "mean" in chains.watched else None
    tables = {
        "edges": edge_table(dataset.names, **columns),
        "nodes": node_table(dataset.names, columns["precision"], mean=mean),
    }
    if "low_rank" in chains.sums:
        tables["low_rank_eigenvalues"] = _eigenvalue_table(chains)
    if dataset.counts:
        check = count_check(dataset, chains.kept["mean"], chains.kept["omega"])
        tables, diagnostics, warnings = (
            tables | check.tables,
            diagnostics | check.diagnostics,
            warnings + check.warnings,
        )
    if "incomplete_rows" in chains.sums:
        tables["imputed"] = imputed_table(
            dataset, np.asarray(sweep.rows.index), scaling.values(chains.averaged["incomplete_rows"])
        )

    draws = {}
    if _wants_likelihood(dataset, settings, chains):
        draws["log_likelihood"] = draws_dataset(
            {"y": _log_likelihood(network, chains)}, {"y": ("row",)}, {"row": dataset.rows}
        )
    kept = _in_user_units(chains.kept, scaling)
    dims = {name: _DIMS.get(name, ("step",)[: value.ndim - 2]) for name, value in kept.items()}
    coords = dict.fromkeys(("source", "target", "node"), dataset.names) | {"step": tuple(steps)}
    prior_probability = None
    if recorder.delta is None:
        prior_probability = np.asarray(
            sweep.prior.edge_probabilities(
                {k: jnp.asarray(v.mean) for k, v in chains.watched.items() if k == "edge_probability"}
            )
        )
    return Output(
        tables, {"posterior": draws_dataset(kept, dims, coords)} | draws, diagnostics, warnings, prior_probability
    )


def _in_user_units(kept: dict[str, np.ndarray], scaling: Scaling) -> dict[str, np.ndarray]:
    """In place, since the draws may be most of the memory in use."""
    for name, draws in kept.items():
        if name in ("omega", "sparse"):
            draws /= scaling.scale[:, None] * scaling.scale
        elif name.endswith("_rate"):
            draws *= scaling.scale**2
        elif name == "mean":
            draws[...] = scaling.values(draws)
    return kept


def _eigenvalue_table(chains: Chains) -> pd.DataFrame:
    """Those of each draw of the low-rank part, and those of its mean, in which the noise of the draws cancels."""
    draws, of_mean = chains.kept["low_rank_eigenvalues"], np.linalg.eigvalsh(chains.averaged["low_rank"])[::-1]
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    columns = {"eigenvalue": draws.mean((0, 1)), "lower": lower, "upper": upper, "of_mean": of_mean}
    return pd.DataFrame({"component": np.arange(1, len(of_mean) + 1)} | columns)


def _has_likelihood(dataset: Dataset) -> bool:
    return not dataset.counts and dataset.ordinal is None and dataset.covariance is None


def _wants_likelihood(dataset: Dataset, settings: NetworkSettings, chains: Chains) -> bool:
    if settings.log_likelihood != "auto":
        return settings.log_likelihood
    values = dataset.n * chains.kept["omega"][..., 0, 0].size
    return _has_likelihood(dataset) and values * max(dataset.p**2, 2400) <= LOG_LIKELIHOOD_WORK


def _log_likelihood(network: Network, chains: Chains) -> np.ndarray:
    """Each row's log density in the user's units, with missing cells integrated out, (chain, draw, row)."""
    table, missing = network.table, np.isnan(network.table)
    gappy, (means, omegas) = missing.any(1), (chains.kept[name] for name in ("mean", "omega"))
    values, complete = np.empty((*means.shape[:2], len(table))), table[~gappy]
    for draw in np.ndindex(means.shape[:2]):
        root = np.linalg.cholesky(omegas[draw].astype(float))
        squares = np.square((complete - means[draw]) @ root).sum(1)
        values[draw][~gappy] = np.log(root.diagonal() / np.sqrt(2 * np.pi)).sum() - squares / 2
    if gappy.any():
        values[..., gappy] = [_marginal_densities(table[gappy], *draws) for draws in zip(means, omegas)]
    return values - ~missing @ np.log(network.scaling.scale)


@jit
def _marginal_densities(rows: jax.Array, means: jax.Array, omegas: jax.Array) -> jax.Array:
    return lax.map(lambda draw: GaussianRows(draw[0], draw[1], len(rows)).log_prob(rows), (means, omegas))

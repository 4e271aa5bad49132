"""``--model chain --method mcmc``: Gibbs sampling of a chain graph, for Gaussian outcomes or counts."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from graphmodels.chain import chain_graph
from graphmodels.numerics.algebra import inverse
from inference.data.dataset import Dataset, standardize
from inference.graphs.selection import select
from inference.methods import Method, Output, Progress
from inference.methods._chain import predict
from inference.options import Options
from inference.sampling import edges
from inference.sampling.advance import Record
from inference.sampling.imputed import imputed_table
from inference.sampling.posterior import sample_posterior
from inference.sampling.settings import SAMPLING_OPTIONS, SamplingSettings, observed, sampling_memory
from inference.tables import draws_dataset, edge_table, effect_table, node_table
from samplers.families.chain import ChainSweep
from samplers.rows import Position
from samplers.steps.cells import MissingCells
from samplers.sweep import read_sweep

_DIMS = dict.fromkeys(("omega", "edge"), ("source", "target")) | dict.fromkeys(
    ("psi", "effect"), ("predictor", "outcome")
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChainRecorder:
    """Records a :class:`ChainSweep`: its network, and its direct and marginal effects."""

    delta: float | None

    def __call__(self, sweep: ChainSweep, position: Position) -> Record:
        omega, psi, present = position["omega"], position["psi"], position["effect"]
        covariance = inverse(omega)
        shares = {name: position[name] for name in ("effect_probability", "edge_probability")}
        averaged = {"marginal": psi @ covariance, "variance": covariance.diagonal()}
        if isinstance(sweep.rows.cells, MissingCells):
            averaged["incomplete_rows"] = position[sweep.rows.name]
        watched = {"probability_effect": present.astype(psi.dtype), "mean": position["mean"]} | shares
        # An effect that is seldom present has too few non-zero draws to diagnose, so each outcome's are pooled.
        watched["effect_size"] = (psi**2).sum(0) ** 0.5
        kept = {"psi": psi, "effect": present.astype("int8")} | shares
        return Record(watched, averaged | {"psi": psi}, kept) | edges.record_edges(omega, position["edge"], self.delta)


def run(dataset: Dataset, options: Options, settings: SamplingSettings, progress: Progress) -> Output:
    assert dataset.predictors is not None
    (table, observation, scaling), (x, predictors) = observed(dataset, options), standardize(dataset.predictors)
    arguments = {"observation": observation, "standardize": options.standardize, "prior_edges": dataset.prior_edges}
    sweep = read_sweep(chain_graph, (table, x), arguments, settings.tuning)
    assert isinstance(sweep, ChainSweep)
    recorder = ChainRecorder(edges.threshold(options, has_spike=True))

    def describe(name: str, index: tuple[Any, ...]) -> str:
        if name == "probability_effect":
            return f"the probability that {dataset.predictor_names[index[0]]} acts on {dataset.names[index[1]]}"
        if name == "effect_size":
            return f"the size of the effects on {dataset.names[index[0]]}"
        return edges.describe(dataset.names, name, index)

    chains, diagnostics, warnings = sample_posterior(sweep, recorder, dataset, options, settings, progress, describe)
    columns = edges.edge_columns(chains, scaling, options.fdr, settings.signed)
    averaged, present = chains.averaged, chains.watched["probability_effect"]
    kept = chains.kept | {"omega": scaling.precision(chains.kept["omega"])}
    kept["psi"] = scaling.effects(kept["psi"], predictors)
    lower, upper = np.quantile(kept["psi"], [0.025, 0.975], axis=(0, 1))
    marginal = averaged["marginal"] * scaling.scale / predictors.scale[:, None]
    mean = scaling.values(chains.watched["mean"].mean)
    variance, intercept = averaged["variance"] * scaling.scale**2, mean - predictors.center @ marginal
    tables = {
        "edges": edge_table(dataset.names, **columns),
        "nodes": node_table(dataset.names, columns["precision"], mean=mean, intercept=intercept, variance=variance),
        "effects": effect_table(
            dataset.predictor_names,
            dataset.names,
            scaling.effects(averaged["psi"], predictors),
            probability=present.mean,
            selected=select(present.mean, options.fdr),
            lower=lower,
            upper=upper,
            marginal=marginal,
            mcse=present.mcse,
        ),
    }
    if "incomplete_rows" in averaged:
        tables["imputed"] = imputed_table(
            dataset, np.asarray(sweep.rows.index), scaling.values(averaged["incomplete_rows"])
        )
    coords = dict.fromkeys(("source", "target", "outcome"), dataset.names) | {"predictor": dataset.predictor_names}
    share: dict[str, Any] = {"edge_probability": chains.watched["edge_probability"].mean}
    prior_probability = np.asarray(sweep.prior.edge_probabilities(share)) if recorder.delta is None else None
    return Output(tables, {"posterior": draws_dataset(kept, _DIMS, coords)}, diagnostics, warnings, prior_probability)


METHOD = Method(
    run=run,
    options=SAMPLING_OPTIONS | {"predictors", "prior_edges"},
    settings=SamplingSettings,
    missing=True,
    memory=sampling_memory,
    predict=predict,
)

"""The NumPyro model that the options of a sampled fit state, with its arguments."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

import graphmodels as gm
from graphmodels import distributions as gd
from graphmodels.observations import Observation
from inference.dataset import Dataset, Scaling, standardize
from inference.errors import InputError, suggestion
from inference.options import Options
from inference.specify.combinations import DEFAULT_SLABS
from inference.specify.conflicts import check_settings
from inference.specify.covariate import SITES, Covariate
from inference.specify.factors import count_factors
from inference.specify.residuals import residuals_by_group, structure_of
from inference.specify.settings import (
    JOINT_PAPER_SETTINGS,
    AdjustedSettings,
    ChainSamplingSettings,
    ClusterSamplingSettings,
    CurveSettings,
    JointSamplingSettings,
    LowRankSamplingSettings,
    SamplingSettings,
    SlabSettings,
    SpikeSettings,
)
from inference.specify.units import in_own_units

Arguments = dict[str, Any]
SLABS: dict[str, type[gd.Slab]] = {
    "gaussian": gd.GaussianSlab,
    "laplace": gd.LaplaceSlab,
    "elastic-net": gd.ElasticNetSlab,
    "generalized-gamma": gd.GeneralizedGammaSlab,
    "student-t": gd.StudentTSlab,
    "exponential-power": gd.ExponentialPowerSlab,
    "horseshoe": gd.HorseshoeSlab,
}


class Model(NamedTuple):
    """``function(table, **arguments)`` is the model, on columns that ``scaling`` takes back to the user's units."""

    function: Callable
    table: np.ndarray
    arguments: Arguments
    scaling: Scaling
    predictors: Scaling | None = None
    covariate: Covariate | None = None

    def given(self, **arguments: object) -> "Model":
        return self._replace(arguments=self.arguments | arguments)


def state_model(dataset: Dataset, options: Options, settings: SamplingSettings) -> Model:
    """The rows as they are observed, and then the prior and the mean of ``options.model``."""
    check_settings(dataset, options, settings)
    table, observation, scaling = _observed(dataset, options, settings)
    model = Model(gm.spike_and_slab, table, {"observation": observation, "standardize": options.standardize}, scaling)
    if options.has_structure or options.compositional:
        least = settings.least_factors or 0
        factors = max(count_factors(dataset, options), least)
        compositional = False if dataset.compositions is None else dataset.compositions
        structure = structure_of(dataset, options)
        model = model.given(rows=replace(structure, factors=factors, least_factors=least, compositional=compositional))
    if isinstance(settings, SlabSettings):
        slab = _slab_named(options.slab or DEFAULT_SLABS.get(options.model, "gaussian"), settings.slab_shape)
        model = model.given(slab=slab, slab_precision=settings.slab_precision, node_rate=settings.node_rate)
    if isinstance(settings, SpikeSettings):
        spike = settings.spike_for(options)
        model = model.given(spike=spike, edge_probability=settings.edge_probability, prior_edges=dataset.prior_edges)
    match settings:
        case AdjustedSettings():
            return _adjusted(model, dataset, settings)
        case LowRankSamplingSettings():
            return _low_rank(model, dataset, settings)
        case JointSamplingSettings():
            return _joint(model, dataset, options, settings)
        case ClusterSamplingSettings():
            function = gm.latent_clusters if settings.prior == "paper" else gm.clustered_spike_and_slab
            return model._replace(function=function).given(structure=settings.structure)
        case ChainSamplingSettings():
            return _chain(model, dataset, options, settings)
    return model


def _slab_named(name: str, shape: Sequence[float] = ()) -> gd.Slab:
    """The slab ``name``, with ``shape`` as its arguments."""
    key = name.lower().replace("_", "-").replace("generalised", "generalized")
    if key not in SLABS:
        raise InputError(f"There is no slab {name!r}. {suggestion(name, SLABS)}")
    parameters = list(SLABS[key].arg_constraints)
    if len(shape) > len(parameters):
        raise InputError(f"slab_shape has {len(shape)} values, but the {key} slab takes {parameters or 'none'}.")
    try:
        return SLABS[key](*shape)
    except ValueError as error:
        raise InputError(f"slab_shape {list(shape)} does not suit the {key} slab: {error}") from None


def _observed(
    dataset: Dataset, options: Options, settings: SamplingSettings
) -> tuple[np.ndarray, Observation, Scaling]:
    """The table, how it is observed, and its units. The Gaussian rows behind counts and ordinal columns have none."""
    if dataset.counts:
        exposure = 1.0 if dataset.exposures is None else dataset.exposures
        shape = dataset.p if dataset.groups is None else (len(dataset.group_names), dataset.p)
        lost = _lost(dataset, exposure) if settings.zero_inflated else None
        counts = gm.Counts(exposure, settings.variance_floor or 0.0, lost)
        return dataset.values, counts, Scaling(np.zeros(shape), np.ones(dataset.p))
    # Logarithms of amounts have no units, and share their rows' scales only while they stay as they are.
    is_scaled = options.standardize and not options.compositional
    if is_scaled and isinstance(settings, JointSamplingSettings) and settings.compare == "partial":
        values, scaling = in_own_units(dataset, _independent_rows(dataset, options))
    else:
        values, scaling = standardize(dataset.values, is_scaled, dataset.groups)
    if options.compositional:
        # The means are reported about their average, so the centres must add none.
        average = scaling.center.mean(-1, keepdims=True)
        values = values + (average if dataset.groups is None else average[dataset.groups])
        scaling = scaling._replace(center=scaling.center - average)
    if dataset.ordinal is None:
        return values, gm.Gaussian() if dataset.below is None else gm.BelowLimit(dataset.below), scaling
    scaling = Scaling(np.where(dataset.ordinal, 0, scaling.center), np.where(dataset.ordinal, 1, scaling.scale))
    observation = (
        gm.Ordinal(dataset.ordinal) if dataset.below is None else gm.BelowLimit(dataset.below, dataset.ordinal)
    )
    return np.where(dataset.ordinal, dataset.values, values), observation, scaling


def _independent_rows(dataset: Dataset, options: Options) -> list[np.ndarray]:
    """What the options leave of each group's rows, with NaN in the missing cells."""
    groups = residuals_by_group(dataset.values, dataset, structure_of(dataset, options))
    is_missing = np.isnan(dataset.values)
    return [np.where(is_missing[rows[own.kept]], np.nan, own.rows) for rows, own in zip(dataset.members, groups)]


def _lost(dataset: Dataset, exposure: np.ndarray | float) -> np.ndarray:
    """Each cell's chance of being lost, from the rows of its group."""
    exposures = np.broadcast_to(exposure, dataset.values.shape)
    lost = np.empty(dataset.values.shape)
    for members in dataset.members:
        lost[members] = gm.loss_chances(dataset.values[members], exposures[members])
    return lost


def _with_curves(model: Model, dataset: Dataset, settings: CurveSettings) -> Model:
    covariate = Covariate(dataset, settings.steps, fine=settings.bins == "fine")
    return model._replace(covariate=covariate).given(
        covariate=covariate.step_matrix,
        steps=len(covariate.labels),
        varying=[function for function in SITES if getattr(settings, function) != "constant"],
        slab_mean=None if isinstance(settings.f, str) else settings.f,
    )


def _adjusted(model: Model, dataset: Dataset, settings: AdjustedSettings) -> Model:
    model = _with_curves(model._replace(function=gm.adjusted), dataset, settings)
    return model.given(diagonal_rate=dist.Gamma(0.5, 0.5)) if settings.diagonal == "free" else model


def _low_rank(model: Model, dataset: Dataset, settings: LowRankSamplingSettings) -> Model:
    model = model._replace(function=gm.sparse_low_rank).given(trace_rate=settings.trace_rate)
    if dataset.pair_covariate is None:
        return model
    covariate = Covariate(dataset, settings.steps)
    return model._replace(covariate=covariate).given(covariate=covariate.matrix, steps=covariate.steps)


def _joint(model: Model, dataset: Dataset, options: Options, settings: JointSamplingSettings) -> Model:
    model = model.given(group=dataset.groups, prior_edges=dataset.prior_edges)
    if settings.prior != "paper":
        return model._replace(function=gm.grouped_spike_and_slab).given(prevalence=bool(settings.prevalence))
    prior = settings.model_dump(include=set(JOINT_PAPER_SETTINGS))
    return model._replace(function=gm.joint_spike_and_slab).given(penalty=options.penalty or "fused", **prior)


def _chain(model: Model, dataset: Dataset, options: Options, settings: ChainSamplingSettings) -> Model:
    assert dataset.predictors is not None
    x, predictors = standardize(dataset.predictors)
    lagged = np.tile(model.scaling.scale, dataset.lagged_predictors)
    predictors = Scaling(np.append(predictors.center, 0 * lagged), np.append(predictors.scale, lagged))
    model = model._replace(function=gm.chain_graph, predictors=predictors).given(x=x, prior_edges=dataset.prior_edges)
    has_curves = settings.has_curves(options) and dataset.pair_covariate is not None
    return _with_curves(model, dataset, settings) if has_curves else model

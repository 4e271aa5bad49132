"""What a sampled fit remembers and reports of weights, covariates, people, lags and factors."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.structured import with_factors
from inference.dataset import Scaling
from inference.estimate import ENOUGH_PEOPLE, Entries, Estimate, FactorPart, RowParts
from inference.graphs.selection import select, select_edges
from inference.sampling.run.advance import Draw
from inference.sampling.run.chains import Chains
from inference.sampling.summaries.edges import as_matrix, record_edges
from samplers.means.structured import StructuredMean
from samplers.parts import Mean, Position
from samplers.sweep import Sweep


def record_structure(sweep: Sweep, position: Position, unit: Array) -> Draw:
    """Each quantity is named for its part and its group. The columns are divided by ``unit``, (p,) or (groups, p)."""
    draw = Draw({}, {}, {})
    for group, (mean, rows) in enumerate(sweep.groups):
        if not isinstance(mean, StructuredMean):
            continue
        own = _record_group(mean, position, unit[sweep.prior.index(group)])
        if mean.factors is not None:
            omega = sweep.precision(position, group)
            loadings = position[mean.factors.site]
            common = loadings.T @ loadings
            own.averaged["common_covariance"] = common
            own.averaged["common_map"] = with_factors(omega, loadings) @ common
            own.averaged["own_precision"] = omega
            own.averaged["innovation"] = mean.likelihood(position, rows, omega).innovation
        draw |= Draw(*({_name(name, sweep, group): value for name, value in part.items()} for part in own))
    return draw


def identified(mean: Mean, values: Array) -> Array:
    """Means or effects (..., p), less their average in each composition, of which the table says nothing."""
    if not isinstance(mean, StructuredMean) or mean.scales is None:
        return values
    members = mean.scales.members
    return values - (values @ members.T / members.sum(1)) @ members


def _record_group(mean: StructuredMean, position: Position, unit: Array) -> Draw:
    draw = Draw({}, {}, {})
    if mean.weights is not None:
        freedom = mean.weights.freedom.value(position)
        draw |= Draw({"tail_weight": 1 / freedom}, {"weight": position[mean.weights.site]}, {"freedom": freedom})
    if mean.adjustment.site is not None:
        effects = {"adjustment": identified(mean, position[mean.adjustment.site]) / unit}
        draw |= Draw(effects, {}, effects)
    if mean.people is not None:
        draw |= Draw({}, {"level": identified(mean, position[mean.people.site]) / unit}, {})
    if mean.people is not None and mean.people.count >= ENOUGH_PEOPLE:
        prior = mean.people.prior
        edges = record_edges(position[prior.omega] * jnp.outer(unit, unit), prior.in_slab(position), None)
        averaged = {"between_correlation": edges.averaged["partial_correlation"], "between": edges.kept["omega"]}
        draw |= Draw({"probability_between": edges.watched["probability"]}, averaged, {})
    if mean.lags is not None:
        slopes = position[mean.lags.site] * unit[:, None] / unit
        present = position[mean.lags.present].astype(slopes.dtype)
        draw |= Draw({"probability_lag": present}, {"lag": slopes}, {"lag": slopes})
    return draw


def _name(name: str, sweep: Sweep, group: int) -> str:
    return f"{name}_{group}" if len(sweep.prior.shape) == 3 else name


def add_structure(estimate: Estimate, chains: Chains, sweep: Sweep, scaling: Scaling, fdr: float | None) -> None:
    """Add each group's parts, and put their draws in the user's units."""
    for group, (mean, _) in enumerate(sweep.groups):
        if not isinstance(mean, StructuredMean):
            continue

        def own(name: str, group: int = group) -> str:
            return _name(name, sweep, group)

        scale = scaling.of_group(group).scale
        parts = RowParts()
        averaged = chains.averaged
        kept = chains.kept
        if mean.weights is not None:
            parts.weight = averaged[own("weight")]
            parts.freedom = float(np.median(kept[own("freedom")]))
        if mean.adjustment.site is not None:
            kept[own("adjustment")] *= scale
            interval = np.quantile(kept[own("adjustment")], [0.025, 0.975], axis=(0, 1))
            parts.adjustment = np.stack([chains.watched[own("adjustment")].mean * scale, *interval])
        if mean.people is not None:
            parts.levels = averaged[own("level")] * scale
        if own("between") in averaged:
            present = chains.watched[own("probability_between")]
            probability = as_matrix(present.mean)
            columns = {"partial_correlation": as_matrix(averaged[own("between_correlation")])}
            columns["mcse"] = as_matrix(present.mcse)
            precision = scaling.of_group(group).precision(averaged[own("between")])
            parts.between = Entries(precision, select_edges(probability, fdr), probability, columns)
        if mean.lags is not None:
            kept[own("lag")] *= scale / scale[:, None]
            lower, upper = np.quantile(kept[own("lag")], [0.025, 0.975], axis=(0, 1))
            present = chains.watched[own("probability_lag")]
            columns = {"lower": lower, "upper": upper, "mcse": present.mcse}
            slopes = averaged[own("lag")] * scale / scale[:, None]
            parts.temporal = Entries(slopes, _select_lags(present.mean, fdr), present.mean, columns)
        if mean.factors is not None:
            names = ("common_covariance", "common_map", "own_precision", "innovation")
            counted = np.asarray(mean.panel.mass) > 0
            parts.factors = _factors(mean.factors.count, counted, scale, *(averaged[own(name)] for name in names))
        estimate.parts.append(parts)


def _select_lags(probability: np.ndarray, fdr: float | None) -> np.ndarray:
    """Own pasts are nearly sure, and would pay for false links between variables if both shared one error rate."""
    own = np.broadcast_to(np.eye(probability.shape[-1], dtype=bool), probability.shape)
    selected = np.zeros(probability.shape, bool)
    for kind in (own, ~own):
        selected[kind] = select(probability[kind], fdr)
    return selected


def _factors(
    most: int,
    counted: np.ndarray,
    scale: np.ndarray,
    common: np.ndarray,
    common_map: np.ndarray,
    omega: np.ndarray,
    innovation: np.ndarray,
) -> FactorPart:
    """The principal axes of the mean of LᵀL, which does not depend on how each draw's factors are turned."""
    spread = np.sqrt(np.diag(np.linalg.inv(omega) + common))
    values, vectors = np.linalg.eigh(common / np.outer(spread, spread))
    standard = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1][:most]
    # A vanished factor has the size of noise, which is about p/n. One that pulls the way the network does is weak
    # beside that, and yet may take much of the variance.
    strength = ((standard * spread) @ omega * (standard * spread)).sum(1)
    size = np.maximum(strength, (standard**2).sum(1))
    standard = standard[size > 0.5 + 2 * len(omega) / counted.sum()]
    standard *= np.where(standard.sum(1) < 0, -1, 1)[:, None]
    scores = (innovation @ common_map / spread) @ np.linalg.pinv(standard)
    scores = np.where(counted[:, None], scores, np.nan)
    return FactorPart(standard * spread * scale, standard**2, scores, most, float(values.mean()))

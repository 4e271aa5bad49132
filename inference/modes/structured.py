"""A point estimate of rows that are not plain: take their structure out, run the method, and put the parts together."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import stats

from graphmodels import RowStructure
from graphmodels.numerics.quick_fit import sums_by, take_out_means
from inference.data.prepare.covariance import stand_in_rows
from inference.dataset import FEWEST_UNITS, Dataset
from inference.estimate import ENOUGH_PEOPLE, Entries, Estimate, RowParts
from inference.options import Options
from inference.specify.residuals import Fitted, Residuals, residuals_by_group, structure_of

Fit = Callable[[Dataset], Estimate]


def fit_residuals(dataset: Dataset, options: Options, fit: Fit, fit_between: Fit) -> Estimate:
    """The estimate that ``fit`` makes of what the options leave of the table."""
    structure = structure_of(dataset, options)
    groups = residuals_by_group(dataset.values, dataset, structure)
    kept = np.concatenate([members[group.kept] for members, group in zip(dataset.members, groups, strict=True)])
    is_chain = options.model == "chain"
    rows = np.vstack([group.outcomes if is_chain else group.rows for group in groups])
    units = resampling_units(dataset, options)
    left = replace(
        dataset,
        values=np.where(np.isnan(dataset.values[kept]), np.nan, rows),
        rows=tuple(dataset.rows[row] for row in kept),
        groups=None if dataset.groups is None else dataset.groups[kept],
        predictors=groups[0].regressors if is_chain else None,
        predictor_names=dataset.effect_names,
        lagged_predictors=0,
        units=None if units is None else np.unique(units[kept], return_inverse=True)[1],
    )
    estimate = fit(left)

    completed = np.empty_like(dataset.values)
    weight = np.empty(dataset.n)
    for members, group in zip(dataset.members, groups, strict=True):
        own = structure.of_rows(members, dataset.n)
        completed[members] = group.completed
        weight[members] = group.fit.weight
        direct = _given_predictors(group.fit, estimate, dataset, own)
        parts = _parts(group, direct, own, np.arange(len(members)) if units is None else units[members], is_chain)
        if own.num_people >= ENOUGH_PEOPLE:
            parts.between = _between(group._replace(fit=direct), own, dataset, fit_between)
        if "intercept" in estimate.nodes:
            estimate.nodes["intercept"] = direct.centre
        estimate.parts.append(parts)
    if np.isnan(dataset.values).any():
        if estimate.filled is not None:
            completed[kept] += (estimate.filled - rows) / np.sqrt(weight[kept, None])
        estimate.filled = completed
    # The method saw centred rows.
    if "mean" in estimate.nodes:
        centres = np.stack([group.fit.centre for group in groups])
        estimate.nodes["mean"] = centres if dataset.groups is not None else centres[0]
    return estimate


def resampling_units(dataset: Dataset, options: Options) -> np.ndarray | None:
    """For each row, the person or block of time with which the bootstrap resamples it; None for single rows."""
    if dataset.people is not None and len(dataset.person_names) >= FEWEST_UNITS:
        return dataset.people
    if not (options.lag or options.time):
        return dataset.units
    return np.arange(dataset.n) // int(np.ceil(dataset.n ** (1 / 3)))


def _parts(group: Residuals, fit: Fitted, structure: RowStructure, units: np.ndarray, is_chain: bool) -> RowParts:
    """The margins count what any predictors explain as noise, since the uncertainty of their effects is left out."""
    p = group.rows.shape[1]
    parts = RowParts()
    if structure.robust:
        parts.weight = fit.weight
        parts.freedom = group.freedom
    if structure.covariates is not None:
        margin = _margin(group, structure, units)
        parts.adjustment = np.stack([fit.adjustment, fit.adjustment - margin, fit.adjustment + margin])
    if structure.person is not None:
        parts.levels = fit.levels
    if structure.lag and not is_chain:
        slopes = fit.slopes.reshape(-1, p, p)
        parts.temporal = Entries(slopes, slopes != 0)
    return parts


def _margin(group: Residuals, structure: RowStructure, units: np.ndarray) -> np.ndarray:
    """Half the 95% interval of each covariate's effect, from the sandwich estimate over the resampling ``units``."""
    assert structure.covariates is not None
    weight = group.fit.weight
    covariates = structure.covariates
    design = covariates - weight @ covariates / weight.sum()
    residual = group.fit.deviation
    instrument = design
    if structure.person is not None:
        person = structure.person
        people = structure.num_people
        pooled = sums_by(person, weight[:, None] * design, people) / (np.bincount(person, weight)[:, None] + 1)
        instrument = design - pooled[person]
        if all(len(set(units[person == own])) == 1 for own in range(min(people, FEWEST_UNITS))):
            residual = residual + group.fit.levels[person]
    spread = np.where(design.std(0) > 0, design.std(0), 1)
    inverse = np.linalg.pinv((weight * (instrument / spread).T) @ (design / spread)) / np.outer(spread, spread)
    influence = weight[:, None] * instrument @ inverse
    labels, unit = np.unique(units, return_inverse=True)
    variance = [(sums_by(unit, own[:, None] * residual, len(labels)) ** 2).sum(0) for own in influence.T]
    freedom = max(min(len(labels) - 1, len(units) - design.shape[1] - 1), 1)
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(np.array(variance) * len(labels) / freedom)
    return np.where(design.std(0)[:, None] > 0, margin, np.nan)


def _between(group: Residuals, structure: RowStructure, dataset: Dataset, fit: Fit) -> Entries | None:
    """The network of the people's means, less the noise that their few rows leave in them."""
    assert structure.person is not None
    person = structure.person
    people = structure.num_people
    weight = group.fit.weight
    deviation = group.fit.deviation
    sizes = np.bincount(person, weight)
    offsets = sums_by(person, weight[:, None] * deviation, people) / sizes[:, None]
    means = group.fit.levels + offsets
    # A mean of dependent rows is as noisy as the sum of what their slopes pass on.
    slopes = group.fit.slopes[len(group.fit.slopes) - structure.lag * dataset.p :]
    echo = np.linalg.pinv(np.eye(dataset.p) - slopes.reshape(-1, dataset.p, dataset.p).sum(0))
    noise = np.cov((group.rows @ echo).T) * (1 / sizes).mean()
    spread = means.std(0, ddof=1)
    reliability = 1 - np.diag(noise) / np.maximum(spread**2, 1e-300)
    size = int(people * np.median(reliability.clip(0)) ** 2)
    if size < ENOUGH_PEOPLE // 2:
        return None
    units = np.outer(spread, spread)
    values, vectors = np.linalg.eigh((np.cov(means.T) - noise) / units)
    covariance = (vectors * np.maximum(values, 0.05)) @ vectors.T * units
    rows = stand_in_rows(covariance, size, "the people's means") if size > dataset.p else means
    labels = tuple(map(str, range(len(rows))))
    return fit(Dataset(dataset.names, rows, labels, compositions=dataset.compositions)).edges


def _given_predictors(fit: Fitted, estimate: Estimate, dataset: Dataset, structure: RowStructure) -> Fitted:
    """The means were fitted without a chain graph's predictors, and so took up what those pass on to them."""
    if estimate.effects is None or dataset.predictors is None:
        return fit
    passed = dataset.predictors @ estimate.effects.columns["marginal"][: dataset.predictors.shape[1]]
    design = passed[:, :0] if structure.covariates is None else structure.covariates
    taken = take_out_means(passed, design, structure.person, structure.num_people, fit.weight)
    names = "centre", "adjustment", "levels", "deviation"
    return fit._replace(**{name: getattr(fit, name) - own for name, own in zip(names, taken)})

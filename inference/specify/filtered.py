"""``--filtered``: the table of a series' independent components, which the fit then takes for plain rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from graphmodels import RowStructure
from graphmodels.band import MOST_MISSING, SHORTEST_RUN, find_band
from inference.dataset import FEWEST_UNITS, Dataset
from inference.errors import InputError, listing
from inference.options import Options

_FEWEST_COMPONENTS = 10
# A filter has removed a band if this share of the frequencies has less than this share of the greatest power.
_STOPPED_SHARE, _STOPPED_POWER = 0.15, 0.02


class BandTable(NamedTuple):
    """What is fitted in the place of a series."""

    dataset: Dataset
    options: Options  # without those whose work is done
    notes: list[str]
    has_stop_band: bool


def components_of(dataset: Dataset, options: Options) -> BandTable:
    """Each group's components have its own means, of the variables and of any covariates and predictors."""
    runs = _runs(dataset)
    given = [own for own in (dataset.covariates, dataset.predictors) if own is not None]
    regressors = np.hstack([dataset.values[:, :0], *given])
    tables = []
    sources = []
    stopped = []
    for members in dataset.members:
        own = [run for run in runs if np.isin(run[0], members)]
        band = find_band(dataset.values, own, regressors) if own else None
        if band is None or len(band.rows) < _FEWEST_COMPONENTS:
            where = (
                "" if dataset.groups is None else f" in the group {dataset.group_names[dataset.groups[members[0]]]!r}"
            )
            raise InputError(
                f"--filtered leaves under {_FEWEST_COMPONENTS} independent rows{where}. It needs long series, and uses "
                f"only runs of {SHORTEST_RUN} rows or more with no gap and at most {MOST_MISSING:.0%} of a column "
                "missing."
            )
        _refuse_unmoving(band.regressors, regressors, dataset)
        means = np.nanmean(np.hstack([dataset.values, regressors])[members], axis=0)
        table = np.hstack([band.rows, band.regressors])
        tables.append(table - table.mean(0) + means)
        sources.append(np.array([run[0] for run in own])[band.run])
        stopped.append(np.quantile(band.power, _STOPPED_SHARE) < _STOPPED_POWER)

    source = np.concatenate(sources)
    ends = np.cumsum([dataset.p, len(dataset.covariate_names)])
    values, covariates, predictors = np.split(np.vstack(tables), ends, axis=1)
    people = np.zeros(len(source)) if dataset.people is None else dataset.people[source]
    persons, units = np.unique(people, return_inverse=True)
    components = replace(
        dataset,
        values=values,
        rows=tuple(f"component {number + 1}" for number in range(len(values))),
        groups=None if dataset.groups is None else dataset.groups[source],
        covariates=None if dataset.covariates is None else covariates,
        predictors=None if dataset.predictors is None else predictors,
        people=None,
        person_names=(),
        follows=None,
        places=None,
        units=units if len(persons) >= FEWEST_UNITS else None,
    )
    notes = [
        f"Within their band, the {dataset.n:,} rows hold {len(values):,} independent ones. The fit rests on those."
    ]
    if unused := dataset.n - sum(map(len, runs)):
        notes.append(
            f"{unused:,} rows were left out. They are in runs of under {SHORTEST_RUN} rows between gaps, or in runs "
            f"that lack over {MOST_MISSING:.0%} of a column."
        )
    if missing := sum(int(np.isnan(dataset.values[run]).sum()) for run in runs):
        notes.append(f"{missing:,} missing cells were interpolated in time.")
    done = options.model_copy(update={"subject": None, "time": ()})
    return BandTable(components, done, notes, all(stopped))


def looks_filtered(dataset: Dataset, options: Options) -> bool:
    """Whether some frequencies are all but absent, and ``--filtered`` would serve this table."""
    if not dataset.has_exact_rows or (options.model == "chain" and not dataset.predictor_names):
        return False
    try:
        return components_of(dataset, options).has_stop_band
    except InputError:
        return False


def _refuse_unmoving(components: np.ndarray, regressors: np.ndarray, dataset: Dataset) -> None:
    names = np.array([*dataset.covariate_names, *dataset.predictor_names], object)
    if unmoving := list(names[components.std(0) <= 1e-8 * regressors.std(0)]):
        raise InputError(
            f"--filtered takes out each series' mean, and leaves nothing of {listing(unmoving)}, which does not change "
            "within a series. Leave it out."
        )


def _runs(dataset: Dataset) -> list[np.ndarray]:
    """The stretches of one person in one group that have no gap, and are long and complete enough."""
    runs = []
    for members in dataset.members:
        structure = RowStructure(subject=dataset.people, follows=dataset.follows).of_rows(members, dataset.n)
        runs += np.split(members, np.flatnonzero(~structure.linked(len(members))))
    long = (run for run in runs if len(run) >= SHORTEST_RUN)
    return [run for run in long if np.isnan(dataset.values[run]).mean(0).max() <= MOST_MISSING]

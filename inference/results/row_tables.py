"""The tables of weights, covariates, people, lags and factors."""

import math
from typing import Any

import numpy as np
import pandas as pd

from inference.dataset import Dataset
from inference.estimate import ENOUGH_PEOPLE, Entries, Estimate, FactorPart, RowParts
from inference.results.tables import edge_table, entry_columns, long_table

# A row of less weight than this counts as an outlier.
LOW_WEIGHT = 0.25
# The other networks that give the same ratios as a sparse one link half of the pairs or more.
TOO_DENSE = 0.35


def structure_tables(estimate: Estimate, dataset: Dataset) -> dict[str, pd.DataFrame]:
    """With groups, each table has a first column that names them."""
    collected: dict[str, list[pd.DataFrame]] = {}
    for group, parts in enumerate(estimate.parts):
        for name, table in _of_group(parts, dataset, dataset.members[group]).items():
            if dataset.groups is not None:
                table.insert(0, "group", dataset.group_names[group])
            collected.setdefault(name, []).append(table)
    tables = {name: pd.concat(own) for name, own in collected.items()}
    for name in tables.keys() & {"rows", "factor_scores"}:
        tables[name] = tables[name].sort_index(kind="stable")
    if dataset.lagged_predictors and estimate.effects is not None:
        tables["temporal"] = _chain_temporal(estimate.effects, dataset)
    return tables


def _of_group(parts: RowParts, dataset: Dataset, members: np.ndarray) -> dict[str, pd.DataFrame]:
    """Tables of rows are indexed by the rows' places in the file."""
    names = dataset.names
    rows = [dataset.rows[row] for row in members]
    places = members if dataset.places is None else dataset.places[members]
    tables = {}
    if parts.weight is not None:
        tables["rows"] = pd.DataFrame({"row": rows, "weight": parts.weight}, index=places)
    if parts.adjustment is not None:
        columns = dict(zip(("effect", "lower", "upper"), parts.adjustment, strict=True))
        tables["adjustments"] = long_table({"covariate": dataset.covariate_names, "node": names}, columns)
    if parts.levels is not None and dataset.people is not None:
        people = [dataset.person_names[person] for person in np.unique(dataset.people[members])]
        tables["people"] = long_table({"person": people, "node": names}, {"level": parts.levels})
    if (between := parts.between) is not None:
        tables["between_edges"] = edge_table(names, between.value, **entry_columns(between))
    if parts.temporal is not None:
        tables["temporal"] = _temporal(parts.temporal, dataset, "coefficient")
    if parts.factors is not None:
        tables |= _factor_tables(parts.factors, dataset, rows)
        tables["factor_scores"].index = pd.Index(np.repeat(places, len(parts.factors.loadings)))
    return tables


def _temporal(entries: Entries, dataset: Dataset, selection_of: str) -> pd.DataFrame:
    """``selection_of`` names the column that is zero where an entry is absent."""
    axes = {"lag": list(range(1, len(entries.value) + 1)), "source": dataset.names, "target": dataset.names}
    probability = np.nan if entries.probability is None else entries.probability
    columns = {"coefficient": entries.value, "probability": probability, "selected": entries.selected}
    return long_table(axes, columns | entries.columns).assign(selection_of=selection_of)


def _chain_temporal(effects: Entries, dataset: Dataset) -> pd.DataFrame:
    """A chain graph selects among the direct effects Ψ = BΩ. The lag matrix B is their marginal effect."""

    def lagged(values: np.ndarray) -> np.ndarray:
        return np.asarray(values)[-dataset.lagged_predictors * dataset.p :].reshape(-1, dataset.p, dataset.p)

    probability = None if effects.probability is None else lagged(effects.probability)
    slopes = lagged(effects.columns["marginal"])
    direct = {"direct_effect": lagged(effects.value)}
    return _temporal(Entries(slopes, lagged(effects.selected), probability, direct), dataset, "direct_effect")


def _factor_tables(factors: FactorPart, dataset: Dataset, rows: list[str]) -> dict[str, pd.DataFrame]:
    numbers = list(range(1, len(factors.loadings) + 1))
    columns = {"loading": factors.loadings, "variance_share": factors.shares}
    return {
        "factors": long_table({"factor": numbers}, {"variance_share": factors.shares.mean(1)}),
        "factor_loadings": long_table({"factor": numbers, "node": dataset.names}, columns),
        "factor_scores": long_table({"row": rows, "factor": numbers}, {"score": factors.scores}),
    }


def no_factors(dataset: Dataset) -> dict[str, pd.DataFrame]:
    """The empty tables of a fit that looked for factors and found none."""
    nothing = np.zeros((0, dataset.p))
    return _factor_tables(FactorPart(nothing, nothing, np.zeros((0, 0)), 0, 0.0), dataset, [])


def composition_warnings(estimate: Estimate, dataset: Dataset) -> list[str]:
    """Ratios leave p entries of Ω open, and only a sparse network settles them."""
    if dataset.compositions is None:
        return []
    edges = estimate.edges
    present = np.asarray(edges.selected if edges.probability is None else edges.probability, float)
    shares = []
    for composition in np.unique(dataset.compositions):
        columns = np.flatnonzero(dataset.compositions == composition)
        if estimate.pairs is not None:
            shares.append(present[np.isin(estimate.pairs, columns).all(0)].sum() / math.comb(len(columns), 2))
            continue
        first, second = np.triu_indices(len(columns), 1)
        shares.append(present[..., columns[first], columns[second]].mean(-1).max())
    if max(shares) < TOO_DENSE:
        return []
    return [
        f"About {max(shares):.0%} of the pairs of a composition are edges. Ratios tell the network of the amounts only "
        "if it is sparse, so other networks fit as well as this one. Keep more columns, or take out hidden causes."
    ]


def structure_notes(estimate: Estimate, options: dict[str, Any]) -> list[str]:
    """What the parts found, in a sentence each. With groups, there is a number for each."""
    notes = []
    if options["robust"]:
        freedom = " and ".join(f"{parts.freedom:.3g}" for parts in estimate.parts)
        low = sum(int((parts.weight < LOW_WEIGHT).sum()) for parts in estimate.parts if parts.weight is not None)
        notes.append(f"The rows have about {freedom} degrees of freedom, and {low} have a weight under {LOW_WEIGHT}.")
    lacks_between = any(parts.levels is not None and parts.between is None for parts in estimate.parts)
    if lacks_between and estimate.pairs is None:
        notes.append(f"A network between people needs at least {ENOUGH_PEOPLE} people who differ from each other.")
    factors = [parts.factors for parts in estimate.parts if parts.factors is not None]
    if factors:
        counts = " and ".join(str(len(own.shares)) for own in factors)
        taken = " and ".join(f"{own.taken:.0%}" for own in factors)
        if all(len(own.shares) == own.given for own in factors):
            notes.append(f"Hidden factors found: {counts}. They take {taken} of the variance.")
        else:
            notes.append(
                f"Hidden factors found: {counts}. The sampler had {factors[0].given}, and shrank the rest to the size "
                f"of noise. Together they take {taken} of the variance."
            )
    elif options["factors"]:
        notes.append("No hidden factor reaches most of the variables, so none was taken out.")
    return notes

"""Columns, or whole tables, of which the options for rows leave nothing to fit."""

from dataclasses import replace

import numpy as np

from graphmodels import RowStructure
from inference.data.feedback import Doubt, named, verb
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption, as_arguments, flag, listing
from inference.options import Options
from inference.specify.combinations import is_sampled
from inference.specify.residuals import structure_of, take_out

FEWEST_INDEPENDENT = 3
# The share of a column's spread that counts as nothing.
_NOTHING_LEFT = 1e-6
# Lags regress every column on all others. Tiles hold no such matrix, so they are checked in blocks of this many.
_TILED_COLUMNS = 64


def check_explained(dataset: Dataset, options: Options) -> list[Doubt]:
    """Refuse a measured column that people, covariates, predictors or lags explain wholly.

    A latent one gets a warning, since its sampler stays finite.
    """
    structure = replace(structure_of(dataset, options), robust=False)
    if structure.is_plain and dataset.predictors is None:
        return []
    predictors = dataset.values[:, :0] if dataset.predictors is None else dataset.predictors
    is_explained = np.zeros(dataset.p, bool)
    width = _TILED_COLUMNS if options.method == "tiles" else dataset.p
    for rows in dataset.members:
        own = structure.of_rows(rows, dataset.n)
        for first in range(0, dataset.p, width):
            block = slice(first, first + width)
            is_explained[block] |= _explained(dataset.values[rows, block], own, predictors[rows], options)
    if not is_explained.any():
        return []
    names = np.array(dataset.names)[is_explained].tolist()
    causes = " and ".join(flag(name) for name in ("subject", "adjust", "predictors", "lag") if name in options.given)
    remedy = {"drop": named(names)}
    text = (
        f"Nothing of {verb(names, 'the column', 'the columns')} {listing(names)} is left by {causes}"
        f"{'' if dataset.groups is None else ' in one of the groups'}, as with a trait that never changes within a "
        f"person. Its edges would be noise. Add {as_arguments(remedy)}."
    )
    is_latent = dataset.counts or (dataset.ordinal is not None and dataset.ordinal[is_explained].all())
    if not is_latent:
        raise NeedsOption(text, remedy)
    return [Doubt(text, remedy)]


def _explained(values: np.ndarray, structure: RowStructure, predictors: np.ndarray, options: Options) -> np.ndarray:
    left = take_out(values, structure, predictors).rows
    if len(left) < FEWEST_INDEPENDENT:
        if not is_sampled(options):
            raise InputError("The people, covariates and lags leave fewer than three independent rows to fit.")
        return np.zeros(values.shape[1], bool)
    spread = np.sqrt((left**2).mean(0))
    # A filled cell leaves a little of any column, so one with gaps is judged by its own rows.
    for column in np.flatnonzero(np.isnan(values).any(0)):
        seen = np.flatnonzero(~np.isnan(values[:, column]))
        without_lags = replace(structure, lag=0).of_rows(seen, len(values))
        own = take_out(values[seen][:, [column]], without_lags, predictors[seen]).rows
        spread[column] = np.sqrt((own**2).mean()) if len(own) >= FEWEST_INDEPENDENT else np.inf
    return spread < _NOTHING_LEFT * np.nanstd(values, axis=0)

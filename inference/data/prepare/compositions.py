"""Rows that are known only up to a scale: --compositional.

Any scale would do for the fit. A rough one is taken out here, so that the checks and the starts see nearly plain rows.
"""

from dataclasses import replace

import numpy as np

from inference.data.prepare.transforms import refuse_cells
from inference.data.table import LabelledTable
from inference.dataset import Dataset
from inference.errors import InputError, NeedsOption, listing

FEWEST_PARTS = 3


def as_composition(dataset: Dataset, table: LabelledTable) -> Dataset:
    """Amounts become logarithms less a rough scale. Counts get that scale as their exposure."""
    from graphmodels.numerics.quick_fit import members_of, rough_depths, rough_scales

    compositions = _compositions(dataset)
    members = members_of(compositions)
    if dataset.counts:
        # With no read in a composition, a row says nothing of it. Zeros keep its scale from wandering upwards.
        has_reads = np.nan_to_num(dataset.values) @ members.T @ members > 0
        values = np.where(has_reads, dataset.values, 0)
        values[~has_reads.any(1)] = np.nan
        exposures = rough_depths(values, members, 1.0 if dataset.exposures is None else dataset.exposures)
        return replace(dataset, values=values, exposures=np.asarray(exposures), compositions=compositions)
    _check_amounts(dataset.values, table)
    logs = np.log(dataset.values)
    measured = np.where(dataset.unknown, np.nan, logs)
    scales = np.asarray(rough_scales(measured, members))
    # Limits alone bound a row's scale on one side only, and then say nothing of its ratios.
    is_measured = ~np.isnan(measured).all(1, keepdims=True)
    values = np.where(is_measured, logs - scales, np.nan)
    return replace(dataset, values=values, compositions=compositions, rough_scales=scales[:, 0])


def _compositions(dataset: Dataset) -> np.ndarray:
    """Columns share a scale if their offsets are the same, or in proportion."""
    compositions = np.zeros(dataset.p, int)
    if dataset.exposures is not None:
        logs = np.where(np.isnan(dataset.values), np.nan, np.log(dataset.exposures))
        compositions[:] = -1
        while (left := np.flatnonzero(compositions < 0)).size:
            ratios = logs[:, left] - logs[:, left[:1]]
            is_alike = (np.fmax.reduce(ratios) - np.fmin.reduce(ratios) < 1e-4) | (left == left[0])
            compositions[left[is_alike]] = compositions.max() + 1
    is_few = np.bincount(compositions)[compositions] < FEWEST_PARTS
    if is_few.any():
        names = listing(np.array(dataset.names)[is_few], 4)
        sharing = "" if dataset.exposures is None else " that share their offsets"
        raise InputError(f"--compositional needs {FEWEST_PARTS} columns or more{sharing}, which {names} are not.")
    return compositions


def _check_amounts(values: np.ndarray, table: LabelledTable) -> None:
    refuse_cells(values < 0, values, table, "--compositional takes amounts, and not their logarithms")
    try:
        refuse_cells(values == 0, values, table, "--compositional needs positive amounts")
    except InputError as error:
        if not np.any(np.floor(values) < values):
            raise NeedsOption(
                f"{error} If these are counts, add --counts, which the sampler takes.", {"counts": True}
            ) from None
        advice = "If zero means too little to detect, add --below-limit 0, which the sampler takes."
        raise NeedsOption(f"{error} {advice}", {"below_limit": "0"}) from None

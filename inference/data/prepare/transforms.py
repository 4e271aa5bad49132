"""Transforms that bring skewed or compositional columns nearer to a Gaussian."""

import numpy as np

from inference.data.table import LabelledTable
from inference.errors import InputError


def transform(
    values: np.ndarray, name: str, table: LabelledTable, below: np.ndarray | None = None
) -> tuple[np.ndarray, list[str]]:
    """Transform the columns of `table`, given as `values`. Missing cells stay missing, and limits stay limits."""
    if name == "normal-scores":
        from scipy.special import ndtri
        from scipy.stats import rankdata

        ranks = rankdata(values, axis=0, nan_policy="omit")
        if below is not None:
            # A limit lies above all the cells that are under it, and under a value that equals it.
            lowered = np.where(below, np.nextafter(values, -np.inf), values)
            ranks = rankdata(lowered, axis=0, nan_policy="omit")
            ranks[below] = rankdata(lowered, "max", axis=0, nan_policy="omit")[below] + 0.5
        observed = np.sum(~np.isnan(values), axis=0)
        return ndtri(ranks / (observed + 1)), []
    refuse_cells(values < 0, values, table, f"--transform {name} needs values that are not negative")
    if name == "sqrt":
        return np.sqrt(values), []
    if name == "log1p":
        return np.log1p(values), []
    if name == "log":
        refuse_cells(
            values == 0, values, table, "--transform log needs positive values; log1p or --below-limit 0 takes zeros"
        )
        return np.log(values), []
    refuse_cells(np.isnan(values), values, table, "--transform clr needs every part of a row")
    notes = []
    if np.any(values == 0):
        half = values[values > 0].min() / 2
        notes.append(f"For the log-ratios, {np.sum(values == 0)} zeros became {half:g}, half the smallest value.")
        values = np.where(values == 0, half, values)
    logs = np.log(values)
    return logs - logs.mean(axis=1, keepdims=True), notes


def refuse_cells(wrong: np.ndarray, values: np.ndarray, table: LabelledTable, reason: str) -> None:
    """Raise an error that names the first wrong cell, if there is one."""
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        value = "missing" if np.isnan(values[row, column]) else f"{values[row, column]:.12g}"
        others = f" (as with {wrong.sum() - 1} other cells)" if wrong.sum() > 1 else ""
        raise InputError(f"{table.cell(row, table.names[column])} is {value}, but {reason}{others}.")

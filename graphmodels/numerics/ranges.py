"""Which columns a floating-point type can hold, together with their precision matrix."""

from typing import NamedTuple

import numpy as np
from jax.typing import DTypeLike

# Ω is in inverse squared units, and needs room for sums over rows and for collinear columns besides.
_SHARE_OF_EXPONENT = 0.37
# Rounding a column to this many steps, and its mean likewise, changes its variance by under one percent.
_FEWEST_STEPS = 40


class Unheld(NamedTuple):
    """A column that a type cannot hold, its smallest and largest values, and what to do about it."""

    column: int
    low: float
    high: float
    remedy: str


def unheld_column(table: np.ndarray, dtype: DTypeLike) -> Unheld | None:
    """The first column of an (n, p) table that is too large, too small or too far from zero for ``dtype``."""
    low = np.fmin.reduce(table).astype(float)
    high = np.fmax.reduce(table).astype(float)
    span = high - low
    size = np.maximum(high, -low)
    info = np.finfo(np.dtype(dtype))
    limit = float(info.max) ** _SHARE_OF_EXPONENT
    out_of_range = (span > limit) | ((span > 0) & (span < 1 / limit)) | (size > limit / info.eps)
    too_coarse = (span > 0) & (span < _FEWEST_STEPS * float(info.eps) * size)
    for wrong, remedy in (out_of_range, "Rescale it"), (too_coarse, "Subtract its mean"):
        if wrong.any():
            column = int(wrong.argmax())
            return Unheld(column, low[column], high[column], remedy)
    return None


def check_range(table: np.ndarray, dtype: DTypeLike, name: str) -> None:
    """Refuse an (n, p) table with a column that is infinite, or that ``dtype`` cannot hold."""
    if table.dtype.kind not in "iuf" or not table.size:
        return
    if np.isinf(table).any():
        row, column = np.argwhere(np.isinf(table))[0]
        raise ValueError(f"Row {row}, column {column} of {name} is infinite. Mark a missing cell with NaN.")
    if found := unheld_column(table, dtype):
        held = np.dtype(dtype)
        wider = ', or give float64 values after jax.config.update("jax_enable_x64", True)' if held.itemsize < 8 else ""
        raise ValueError(
            f"Column {found.column} of {name} runs from {found.low:.10g} to {found.high:.10g}, and {held} "
            f"cannot hold its mean and precision. {found.remedy}{wider}."
        )

"""Which columns a floating-point type can hold, together with their precision matrix."""

import numpy as np
from jax.typing import DTypeLike

# Ω is in inverse squared units, and needs room for sums over rows and for collinear columns besides.
_SHARE_OF_EXPONENT = 0.37
# Rounding a column to this many steps, and its mean likewise, changes its variance by under one percent.
_FEWEST_STEPS = 40


def check_range(table: np.ndarray, dtype: DTypeLike, name: str) -> None:
    """Refuse an (n, p) table with a column that is infinite, or too large, small or far from zero for ``dtype``."""
    if table.dtype.kind not in "iuf" or not table.size:
        return
    if np.isinf(table).any():
        row, column = np.argwhere(np.isinf(table))[0]
        raise ValueError(f"Row {row}, column {column} of {name} is infinite. Mark a missing cell with NaN.")
    low, high = np.fmin.reduce(table).astype(float), np.fmax.reduce(table).astype(float)
    span, size, info = high - low, np.maximum(high, -low), np.finfo(np.dtype(dtype))
    limit = float(info.max) ** _SHARE_OF_EXPONENT
    out_of_range = (span > limit) | ((span > 0) & (span < 1 / limit)) | (size > limit / info.eps)
    too_coarse = (span > 0) & (span < _FEWEST_STEPS * float(info.eps) * size)
    for wrong, remedy in (out_of_range, "Rescale it"), (too_coarse, "Subtract its mean"):
        if wrong.any():
            column = int(wrong.argmax())
            wider = ', or give float64 values after jax.config.update("jax_enable_x64", True)' * (info.bits < 64)
            raise ValueError(
                f"Column {column} of {name} runs from {low[column]:.10g} to {high[column]:.10g}, and {info.dtype} "
                f"cannot hold its mean and precision. {remedy}{wider}."
            )

"""Each module `<model>_<method>.py` here holds one method, as `METHOD`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from inference.method import Method, Progress, Settings

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

__all__ = ["Method", "Output", "Progress", "Settings"]


@dataclass
class Output:
    """What a method found, in the user's units and labels.

    `tables` holds at least "edges" and "nodes". `draws` has the groups of posterior.nc. `prior_probability` is the
    prior probability of an edge, one number or one per entry of the precision matrix; it turns the posterior
    probabilities into Bayes factors.
    """

    tables: dict[str, pd.DataFrame]
    draws: dict[str, xr.Dataset] = field(default_factory=dict)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    prior_probability: ArrayLike | None = None

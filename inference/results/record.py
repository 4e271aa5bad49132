"""A fit as plain tables: what a result folder holds, and what the plots and the report draw."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, repr=False, eq=False)
class FitRecord:
    """Tables, draws and the record of a run."""

    tables: dict[str, pd.DataFrame]
    """Every table, under the name of its CSV file."""
    run: dict[str, Any]
    """The content of run.json."""
    draws: dict[str, xr.Dataset] = field(default_factory=dict)
    """The groups of posterior.nc."""

    @property
    def edges(self) -> pd.DataFrame:
        """A row for every pair of variables, in every group."""
        return self.tables["edges"]

    @property
    def nodes(self) -> pd.DataFrame:
        """A row for every variable, in every group."""
        return self.tables["nodes"]

    @property
    def effects(self) -> pd.DataFrame | None:
        """A chain graph's row for every predictor and outcome."""
        return self.tables.get("effects")

    @property
    def differences(self) -> pd.DataFrame | None:
        """A joint model's row for every two groups and pair of variables."""
        return self.tables.get("differences")

    @property
    def model(self) -> str:
        return self.run["model"]

    @property
    def method(self) -> str:
        return self.run["method"]

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self.run["diagnostics"]

    @property
    def warnings(self) -> list[str]:
        return self.run["warnings"]

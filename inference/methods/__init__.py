"""What a method is. Each module `<model>_<method>.py` here holds one, as `METHOD`."""

from __future__ import annotations

from collections.abc import Callable, Set
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

    from inference.data.dataset import Dataset
    from inference.options import Options
    from inference.result import Result

Progress = Callable[[str, int, int], None]
"""Called from the host with the name of a stage, the steps done and the steps in all."""


class Settings(BaseModel):
    """The base of a method's own `--set` names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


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


@dataclass(frozen=True)
class Method:
    """One way to fit one model.

    `options` are those that it honours, and `missing` says whether it handles missing cells: the front door refuses
    anything else. `memory` estimates its peak in bytes, and `predict` serves `Result.predict`.
    """

    run: Callable[[Dataset, Options, Any, Progress], Output]
    options: Set[str] = frozenset()
    settings: type[BaseModel] = Settings
    missing: bool = False
    memory: Callable[[Dataset, Options, Any], float] | None = None
    predict: Callable[[Result, pd.DataFrame], pd.DataFrame] | None = None

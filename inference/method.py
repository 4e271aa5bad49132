"""What a method is: one way to fit one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    from inference.data.dataset import Dataset
    from inference.estimate import Estimate
    from inference.options import Options

Progress = Callable[[str, int, int], None]
"""Called from the host with the name of a stage, the steps done and the steps in all."""


class Settings(BaseModel):
    """The base of a method's own `--set` names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Method:
    """One way to fit one model. `run` takes an instance of `settings`, and `memory` estimates its peak in bytes."""

    run: Callable[[Dataset, Options, Any, Progress], Estimate]
    settings: type[BaseModel] = Settings
    memory: Callable[[Dataset, Options, Any], float] | None = None

"""What a method is: one way to fit one model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from pydantic import BaseModel, ConfigDict

if TYPE_CHECKING:
    from inference.dataset import Dataset
    from inference.estimate import Estimate
    from inference.options import Options

Progress = Callable[[str, int, int], None]
"""Called from the host with the name of a stage, the steps done and the steps in all."""


class Settings(BaseModel):
    """The base of a method's own `--set` names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def for_fit(self, dataset: Dataset, options: Options) -> Self:
        """These settings, with a value for each one whose default depends on the data or on the options."""
        return self

    def without_defaults(self) -> Self:
        """A copy in which the settings that are at their defaults do not count as given by the user."""
        fields = type(self).model_fields
        changed = {name for name in self.model_fields_set if getattr(self, name) != fields[name].default}
        return self.model_construct(changed, **dict(self))

    def record(self, options: Options) -> dict[str, Any]:
        """The settings as run.json keeps them. Given back, they repeat the fit."""
        return self.model_dump()

    def filled(self, **values: Any) -> Self:
        """A copy with these values, which do not count as given by the user."""
        return self.model_construct(self.model_fields_set, **dict(self) | values)

    @classmethod
    def formerly(cls) -> dict[str, Any]:
        """How releases without a setting behaved, for the settings whose default behaves otherwise."""
        extras = {name: field.json_schema_extra for name, field in cls.model_fields.items()}
        return {name: extra["formerly"] for name, extra in extras.items() if isinstance(extra, dict)}


@dataclass(frozen=True)
class Method:
    """One way to fit one model. `run` takes an instance of `settings`, and `memory` estimates its peak in bytes."""

    run: Callable[[Dataset, Options, Any, Progress], Estimate]
    settings: type[Settings] = Settings
    memory: Callable[[Dataset, Options, Any], float] | None = None

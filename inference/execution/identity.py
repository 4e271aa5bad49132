"""What makes two fits the same fit, in terms that a later release with more options arrives at too."""

import json
from dataclasses import MISSING, fields
from typing import Any

from pydantic import BaseModel

from inference.dataset import Dataset
from inference.execution.checkpoint import digest
from inference.method import Settings
from inference.options import FILE_OPTIONS, PLACE_OPTIONS, Options
from inference.storage.checkpoint_folder import Identity

# Format 1 counts these fields of a dataset even at their defaults.
_ALWAYS_COUNTED = ("counts",)


def identify(dataset: Dataset, options: Options, settings: Settings) -> Identity:
    # Files count by what was read from them, so they may be moved.
    ignored = FILE_OPTIONS + PLACE_OPTIONS
    own_options = {name: value for name, value in options.record().items() if name not in ignored}
    own_settings = {f"--set {name}": value for name, value in settings.model_dump(mode="json").items()}
    values = {"data": _fingerprint(dataset)} | own_options | own_settings

    chosen_options = _not_at_default(options) & own_options.keys()
    chosen_settings = {f"--set {name}" for name in _not_at_default(settings)}
    formerly = {f"--set {name}": value for name, value in settings.formerly().items()}
    # The values are compared with those read from a manifest, in which a tuple is a list.
    return Identity(json.loads(json.dumps(values)), frozenset(chosen_options | chosen_settings), formerly)


def _not_at_default(model: BaseModel) -> set[str]:
    defaults = {name: field.get_default(call_default_factory=True) for name, field in type(model).model_fields.items()}
    return {name for name, default in defaults.items() if not _is_default(getattr(model, name), default)}


def _fingerprint(dataset: Dataset) -> str:
    """A digest of the data. A field at its default is left out, so that a new field changes no earlier digest."""
    counted = {}
    for field in fields(dataset):
        value = getattr(dataset, field.name)
        default = field.default if field.default_factory is MISSING else field.default_factory()
        if field.name in _ALWAYS_COUNTED or not _is_default(value, default):
            counted[field.name] = value
    return digest(counted)


def _is_default(value: Any, default: Any) -> bool:
    # An array or a frame is never a default, and == would compare its cells.
    return not hasattr(value, "shape") and value == default

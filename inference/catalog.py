"""Find the code of a method, and check its settings."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pydantic import TypeAdapter, ValidationError

from inference.errors import InputError, suggestion
from inference.method import Method, Settings
from inference.options import Options, validate


def load_method(model: str, method: str) -> Method:
    """Import a method, and JAX with it."""
    if method == "mcmc":
        return import_module("inference.sampling.methods").METHODS[model]
    if method == "tiles":
        return import_module("inference.sampling.tiles.method").METHOD
    if method == "empirical-bayes":
        return import_module("inference.sampling.empirical_bayes.method").METHOD
    return import_module(f"inference.modes.methods.{model}_{method}".replace("-", "_")).METHOD


def parse_settings(options: Options, method: Method) -> Settings:
    """Check the `--set` values against the method's own settings."""
    fields = method.settings.model_fields
    values = {name.replace("-", "_"): value for name, value in options.set.items()}
    for name in values:
        if name not in fields:
            owner = f"--model {options.model} --method {options.method}"
            raise InputError(f"{owner} has no setting {name!r}. {suggestion(name, fields)}")
    types = {name: fields[name].annotation for name in values}
    settings = validate(method.settings, _with_lists(values, types), prefix="--set ")
    return settings.without_defaults() if options.is_record else settings


def _with_lists(values: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    """Read a lone value as a list of one where only a list will do: the command line cannot tell them apart."""

    def fits(value: Any, annotation: Any) -> bool:
        try:
            TypeAdapter(annotation).validate_python(value)
        except ValidationError:
            return False
        return True

    return {
        name: [value] if not fits(value, types[name]) and fits([value], types[name]) else value
        for name, value in values.items()
    }

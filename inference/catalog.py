"""The models and their methods, and which options each accepts."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from inference.errors import InputError, flag, listing, suggestion
from inference.method import Method
from inference.options import Options, validate

# The first model, and each model's first method, is the default.
MODELS = {
    "spike-and-slab": ("mcmc", "map"),
    "bayesian-glasso": ("mcmc", "map"),
    "horseshoe": ("mcmc",),
    "adjusted": ("mcmc", "empirical-bayes"),
    "sparse-low-rank": ("mcmc", "map"),
    "joint": ("map", "mcmc"),
    "clusters": ("map", "mcmc"),
    "chain": ("map", "dcpe", "mcmc"),
}

# Each of these models needs one of its options, and is implied by it. Positions come last: any model can be drawn at
# them.
_DEFINING_OPTIONS = {
    "joint": ("group",),
    "chain": ("predictors",),
    "clusters": ("clusters", "known_clusters"),
    "adjusted": ("positions", "pair_covariate"),
}

# The front door honours these itself, whatever the method.
_COMMON_OPTIONS = frozenset(
    {"model", "method", "seed", "set", "max_memory", "positions", "device", "precision", "checkpoint", "resume"}
    | {"drop", "id", "transpose", "header", "sheet", "encoding", "decimal", "transform"}
)


def methods_of(model: str) -> tuple[str, ...]:
    if model not in MODELS:
        raise InputError(f"There is no model {model!r}. {suggestion(model, MODELS)}")
    return MODELS[model]


def resolve(options: Options) -> Options:
    """Fill in the model and the method."""
    implied = [model for model, names in _DEFINING_OPTIONS.items() if options.given.intersection(names)]
    model = options.model or [*implied, *MODELS][0]
    methods = methods_of(model)
    if model in _DEFINING_OPTIONS and model not in implied:
        raise InputError(f"The {model} model needs {' or '.join(map(flag, _DEFINING_OPTIONS[model]))}.")
    method = options.method or methods[0]
    if method not in methods:
        raise InputError(f"The {model} model has no method {method!r}. Its methods are {listing(methods)}.")
    return options.model_copy(update={"model": model, "method": method})


def load_method(model: str, method: str) -> Method:
    """Import a method, and JAX with it."""
    if method == "mcmc":
        return import_module("inference.sampling.methods").METHODS[model]
    return import_module(f"inference.methods.{model}_{method}".replace("-", "_")).METHOD


def check_honoured(options: Options, method: Method) -> None:
    """Refuse any option that the method would have to ignore, and say which method takes it."""
    if "scheduler" in options.given and "chains" not in method.options and not options.bootstrap:
        raise InputError("--scheduler shares out chains or bootstrap replicates, and this fit has neither.")
    for name in sorted(options.given - _COMMON_OPTIONS - set(method.options) - {"scheduler"}):
        message = f"{flag(name)} does not apply to --model {options.model} --method {options.method}."
        owners = [f"--model {model}" for model, names in _DEFINING_OPTIONS.items() if name in names]
        others = [other for other in MODELS[options.model] if name in load_method(options.model, other).options]
        ways = [f"--method {other}" for other in others] or owners
        raise InputError(f"{message} Leave it out{', or use ' + ' or '.join(ways) if ways else ''}.")


def parse_settings(options: Options, method: Method) -> BaseModel:
    """Check the `--set` values against the method's own settings."""
    fields = method.settings.model_fields
    values = {name.replace("-", "_"): value for name, value in options.set.items()}
    for name in values:
        if name not in fields:
            owner = f"--model {options.model} --method {options.method}"
            raise InputError(f"{owner} has no setting {name!r}. {suggestion(name, fields)}")
    types = {name: fields[name].annotation for name in values}
    return validate(method.settings, _with_lists(values, types), prefix="--set ")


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

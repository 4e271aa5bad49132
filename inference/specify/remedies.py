"""Add a piece of advice to the options that a user has, so that the two run together."""

from typing import Any

from inference.data.feedback import Doubt
from inference.errors import InputError
from inference.options import Options, parse_options
from inference.specify.combinations import COMMON_OPTIONS, MODELS, resolve

_REPEATED = ("drop", "drop_row", "missing", "below_limit", "adjust", "time")
# A column that is given to one of these need not be dropped as well.
_ROLES = ("adjust", "subject", "time")


def amended(keywords: dict[str, Any], remedy: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `fit` with a ``remedy``, in which None takes an option away. Refuses what cannot be combined.

    If only the sampler takes the remedy, the method changes too.
    """
    changed = dict(keywords)
    for name, value in remedy.items():
        changed[name] = _as_list(keywords.get(name)) + _as_list(value) if name in _REPEATED else value
    if "set" in remedy:
        changed["set"] = (keywords.get("set") or {}) | remedy["set"]
    with_role = [name for option in _ROLES for name in _as_list(remedy.get(option))]
    dropped = [_without(names, with_role) for names in _as_list(changed.get("drop"))]
    changed["drop"] = list(filter(None, dropped)) or None
    changed = {name: value for name, value in changed.items() if value is not None}
    try:
        resolve(parse_options(changed))
    except InputError:
        # The settings of one method mean nothing to another.
        if changed.get("set"):
            raise
        changed["method"] = "mcmc"
        resolve(parse_options(changed))
    return changed


def with_conditions(doubt: Doubt, options: Options) -> Doubt:
    """The doubt, with a word on the method if that of the fit does not take its remedy."""
    added = {name for name, value in doubt.remedy.items() if value is not None} - COMMON_OPTIONS
    methods = MODELS[options.model]
    if added <= methods[options.method] or not added <= methods["mcmc"]:
        return doubt
    return doubt._replace(text=f"{doubt.text} That needs --method mcmc.")


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list | tuple) else [value]


def _without(names: str, gone: list[str]) -> str:
    """One value of --drop, which may be a list with commas."""
    return "" if names in gone else ",".join(name for name in names.split(",") if name not in gone)

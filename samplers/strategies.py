"""Starting values from NumPyro's ``init_strategy`` functions."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from jax import Array
from numpyro import handlers
from numpyro.infer import init_to_sample, init_to_value

from samplers.parts import Position


def values_by(
    strategy: Callable,
    key: Array,
    model: Callable,
    args: tuple,
    kwargs: dict[str, Any],
    names: Collection[str] | None = None,
) -> Position:
    """The value that ``strategy`` gives each latent site, or each of ``names``. It gives none to a discrete site."""
    strategy = strategy if isinstance(strategy, partial) else strategy()
    found = {}

    def choose(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["is_observed"] or site["value"] is not None:
            return None
        value = strategy(site) if names is None or site["name"] in names else None
        if value is None:
            return init_to_sample(site)
        found[site["name"]] = value
        return value

    handlers.substitute(handlers.seed(model, key), substitute_fn=choose)(*args, **kwargs)
    return found


def stated_values(strategy: Callable | None) -> Position | None:
    """The values of ``init_to_value``, or None for any other strategy."""
    if isinstance(strategy, partial) and strategy.func is init_to_value:
        return dict(strategy.keywords["values"])
    return None

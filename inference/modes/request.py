"""What the caller of ``find_mode`` asks for, read and checked."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial, wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike
from numpyro.primitives import Messenger

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.algebra import log_det
from graphmodels.numerics.backend import full_precision
from graphmodels.numerics.trees import register_record
from inference.modes.em import Parts
from inference.modes.from_model import Layout, ModeReader
from inference.modes.maximise import Limits
from inference.modes.priors.base import Beliefs
from inference.modes.priors.clusters import Clusters
from inference.modes.priors.joint import Joint
from inference.modes.priors.spike_slab import SpikeSlab
from inference.modes.schedules import Ladder, Route
from inference.modes.search import Search
from inference.solvers.minimise import Optimizer

_TOLERANCES = {32: 1e-4, 64: 1e-6}
_OPTIMIZER_STEPS = 2000
_OPTIONS = {"optimizer", "ladder", "init_params", "max_steps", "return_path", "conditional"}
Function = TypeVar("Function", bound=Callable)


@register_record
@dataclass(frozen=True)
class Request:
    """A search, whose route holds only what was asked for, and the starting values under our own models' names."""

    search: Search
    given: Beliefs
    has_path: bool = field(metadata={"static": True})


def leaving_declared_keywords(function: Function) -> Function:
    """``function``, whose options go to its ``model`` instead where that has a parameter of the same name."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        bound = inspect.signature(function).bind(*args, **kwargs)
        model = inner = bound.arguments["model"]
        if not _OPTIONS & kwargs.keys():
            return function(*args, **kwargs)
        while isinstance(inner, Messenger):
            inner = inner.fn
        declared = _OPTIONS & kwargs.keys() & inspect.signature(inner).parameters.keys()
        bound.arguments["model"] = partial(model, **{name: bound.arguments.pop(name) for name in declared})
        return function(*bound.args, **bound.kwargs)

    return cast(Function, call)


@full_precision
def read_request(
    model: Callable,
    args: tuple,
    kwargs: dict[str, Any],
    weights: ArrayLike | None,
    optimizer: optax.GradientTransformation | Callable | None,
    ladder: Mapping[str, ArrayLike] | ArrayLike | None,
    init_params: Mapping[str, ArrayLike] | None,
    max_steps: int | None,
    has_path: bool,
    conditional: bool,
) -> tuple[Request, Layout]:
    if not (optimizer is None or isinstance(optimizer, optax.GradientTransformation) or callable(optimizer)):
        raise ValueError(f"optimizer must be an optax transformation, such as optax.adam(0.01), not {optimizer!r}.")
    if max_steps is not None and is_concrete(max_steps) and max_steps < 1:
        raise ValueError(f"max_steps must be at least 1, not {max_steps}.")
    # What depends on concrete arguments alone, such as where cells are missing, stays known under `jit`.
    with jax.ensure_compile_time_eval():
        reader = ModeReader(model, args, kwargs)
        rows = reader.rows()
        if weights is not None:
            order = slice(None) if len(reader.tables) == 1 else _row_order(reader, model, args, kwargs)
            rows = rows.weighted(_checked_weights(weights, len(rows.values))[order])
        rungs = _checked_ladder(ladder, reader.parts)
        if conditional and "edge_spike" in rungs:
            rungs.move_to_end("edge_spike")
        route = Route(rungs, conditional)
        given = _checked_start(init_params or {}, reader)
    has_ladders = {"effect_spike", "edge_spike"} <= set(
        route.ladder or (() if "omega" in given else reader.parts.ladders)
    )
    if conditional and not has_ladders:
        raise ValueError("conditional=True needs a chain graph, and ladders of both effect_spike and edge_spike.")

    def as_float(leaf: ArrayLike) -> Array:
        return jnp.asarray(leaf, float if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else None)

    parts, rows = jax.tree.map(as_float, (reader.parts, rows))
    limits = Limits(_TOLERANCES[jnp.finfo(rows.values.dtype).bits])
    if optimizer is not None:
        limits = limits._replace(solver_steps=_OPTIMIZER_STEPS, optimizer=Optimizer(optimizer))
    if max_steps is not None:
        limits = limits._replace(solver_steps=max_steps)
    return Request(Search(parts, rows, limits, route), given, has_path), reader.layout


def _checked_ladder(ladder: Mapping[str, ArrayLike] | ArrayLike | None, parts: Parts) -> Ladder:
    if ladder is None:
        return OrderedDict()
    if not isinstance(ladder, Mapping):
        ladder = dict.fromkeys([name for name in parts.ladders if name.endswith("spike")] or parts.ladders[:1], ladder)
    if len(ladder) > 2:
        raise ValueError(f"A ladder has one name or two, not {list(ladder)}.")
    checked: Ladder = OrderedDict()
    for name, values in ladder.items():
        is_alias = name == "edge_spike" and "spike" in parts.ladders
        if name not in parts.ladders and not is_alias:
            raise ValueError(f"This model has no ladder of {name!r}. It takes {', '.join(map(repr, parts.ladders))}.")
        rungs = jnp.asarray(values, float)
        if rungs.ndim != 1 and not (name == "cluster_rate" and rungs.ndim == 2) or not rungs.size:
            raise ValueError(f"The ladder of {name!r} must be a list of rungs, but has the shape {rungs.shape}.")
        mixture = getattr(parts.effects if name == "effect_spike" else parts.prior, "mixture", None)
        least = mixture.slab if mixture is not None and is_concrete(mixture.slab) else 0
        if is_concrete(rungs) and not (np.isfinite(rungs) & (rungs > 0) & (rungs >= least)).all():
            bound = f"at least the slab's rate {float(least):.4g}" if least else "positive"
            raise ValueError(f"The rungs of {name!r} must be finite and {bound}, but are {rungs.tolist()}.")
        if isinstance(parts.prior, Joint) and name.endswith("spike") and is_concrete(rungs) and np.max(rungs) > 1:
            raise ValueError(
                f"The joint model's spike is a width: its rungs fall from at most 1, not {rungs.tolist()}."
            )
        checked[name] = list(rungs)
    return checked


def _checked_start(init_params: Mapping[str, ArrayLike], reader: ModeReader) -> Beliefs:
    """The means are left out: they follow from the other sites."""
    roles = {name: role for role, name in reader.layout.names.items()}
    given = {}
    for name, value in init_params.items():
        if name in reader.layout.means:
            continue
        if name not in roles:
            raise ValueError(f"init_params has {name!r}, but the model's latent sites are {list(reader.latent)}.")
        role = roles[name]
        like = reader.value(reader.layout.names["omega"] if role == "sparse" else name)
        start = given[role] = jnp.asarray(value, jnp.result_type(like if role == "cluster" else float))
        if start.shape != like.shape:
            raise ValueError(f"init_params[{name!r}] has the shape {start.shape}, but the site has {like.shape}.")
        if not is_concrete(start):
            continue
        if not np.isfinite(start).all():
            raise ValueError(f"init_params[{name!r}] must be finite.")
        if role in ("omega", "sparse") and not (np.allclose(start, start.mT) and np.isfinite(log_det(start)).all()):
            raise ValueError(f"init_params[{name!r}] must be symmetric and positive definite.")
        if jnp.issubdtype(like.dtype, jnp.floating) and start.ndim < 2 and not np.all(reader.law(name).support(start)):
            raise ValueError(f"init_params[{name!r}] is outside the support of that site.")
    prior = reader.parts.prior
    # Without a graph to start from, these models find their other sites anew.
    if given and "omega" not in given and (isinstance(prior, Joint | Clusters) or "sparse" in roles):
        raise ValueError(f"init_params needs {reader.layout.names['omega']!r} too, for this model.")
    if isinstance(prior, SpikeSlab) and "omega" in given:
        forbidden = (prior.known == 0) & (jnp.triu(given["omega"], 1) != 0)
        if is_concrete(forbidden) and forbidden.any():
            raise ValueError(
                f"init_params has an edge at {np.argwhere(forbidden)[0].tolist()}, which the prior forbids."
            )
    return given


def _checked_weights(row_weights: ArrayLike, rows: int) -> Array:
    weights = jnp.asarray(row_weights, float)
    if weights.shape != (rows,):
        raise ValueError(f"row_weights has shape {weights.shape}, but the model has {rows} rows.")
    if is_concrete(weights) and not (np.isfinite(weights).all() and np.min(weights) >= 0 and np.any(weights)):
        raise ValueError("row_weights must be finite and not negative, and not all zero.")
    return weights


def _row_order(reader: ModeReader, model: Callable, args: tuple, kwargs: dict[str, Any]) -> np.ndarray:
    """Which row of the user's table each row of the groups is, found by running the model on row numbers.

    If no argument is that table, the groups' rows count one group after another.
    """
    shapes = [jnp.shape(reader.value(site)) for site in reader.tables]
    n = sum(shape[0] for shape in shapes)
    p = shapes[0][1]
    numbers = np.tile(np.arange(n, dtype=float)[:, None], p)

    def tagged(argument: object) -> object:
        return numbers if getattr(argument, "shape", None) == (n, p) else argument

    if not any(tagged(argument) is numbers for argument in (*args, *kwargs.values())):
        return np.arange(n)
    numbered = ModeReader(model, tuple(map(tagged, args)), {name: tagged(value) for name, value in kwargs.items()})
    found = np.concatenate([numbered.value(site)[:, 0] for site in numbered.tables])
    if not np.array_equal(np.sort(found), np.arange(n)):
        raise ValueError("row_weights cannot be matched to the groups' rows, as the model changes its table first.")
    return found.astype(int)

"""The mode of a NumPyro model, and its weighted Bayesian bootstrap."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import by_platform, full_precision, jit
from graphmodels.numerics.batching import in_turn
from inference.modes.bootstrap import replicate_weights
from inference.modes.em import Parts, State, begin, log_density
from inference.modes.from_model import Layout, Reader
from inference.modes.maximise import Limits
from inference.modes.means import level_of
from inference.modes.rows import WeightedRows
from inference.modes.schedules import default_schedule
from inference.modes.walk import walk_to_end

_TOLERANCES = {32: 1e-4, 64: 1e-6}
_ACCELERATOR_BATCH = 16


class Mode(NamedTuple):
    """A local maximum of a model's density.

    ``sites`` has the value of every latent site; a discrete one has its most probable value. ``log_density`` is the
    model's, with the rows' weights, and with missing cells and discrete sites summed out; for clusters it is the
    variational lower bound on that. ``converged`` says whether the optimality conditions hold.
    """

    sites: dict[str, Array]
    log_density: Array
    converged: Array


def find_mode(model: Callable, *args: Any, row_weights: ArrayLike | None = None, **kwargs: Any) -> Mode:
    """Find a mode of ``model(*args, **kwargs)`` by EM, along a ladder of spikes that ends at the model's own.

    The model may be ``spike_and_slab_lasso``, ``bayesian_glasso``, ``joint_spike_and_slab``, ``latent_clusters``,
    ``chain_graph`` with ``lasso``, or your own of the same distributions. A site that no step serves raises a
    ValueError with its name. ``row_weights`` (n,) multiply the rows' log likelihoods. It works under ``jit`` and
    ``vmap``.

    Args:
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        row_weights: (n,), or None for equal weights.
        **kwargs: its keywords.

    >>> import graphmodels as gm, inference
    >>> y = np.random.default_rng(0).normal(size=(300, 3)).cumsum(1)
    >>> mode = inference.find_mode(gm.spike_and_slab_lasso, y)
    >>> (mode.sites["omega"] != 0).tolist(), bool(mode.converged)
    ([[True, True, False], [True, True, True], [False, True, True]], True)
    """
    parts, rows, layout = _read(model, args, kwargs, row_weights)
    return named(_search(parts, rows), layout)


def bootstrap(key: Array, model: Callable, *args: Any, replicates: int = 200, **kwargs: Any) -> Mode:
    """:func:`find_mode` under independent Gamma(1, 1) weights on the rows, as a Mode with a leading axis.

    A replicate's weights depend only on the key and its number. Any ``row_weights`` multiply them.

    Args:
        key: a random key of JAX.
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        replicates: the length of the leading axis.
        **kwargs: the model's keywords, and ``row_weights`` (n,).

    >>> import graphmodels as gm, inference
    >>> y = np.random.default_rng(0).normal(size=(300, 3)).cumsum(1)
    >>> inference.bootstrap(jax.random.key(0), gm.spike_and_slab_lasso, y, replicates=5).sites["omega"].shape
    (5, 3, 3)
    """
    if replicates < 1:
        raise ValueError(f"replicates must be at least 1, not {replicates}.")
    row_weights = kwargs.pop("row_weights", None)
    parts, rows, layout = _read(model, args, kwargs, row_weights)
    return named(_replicate(key, jnp.arange(replicates), parts, rows), layout)


def _climb(parts: Parts, rows: WeightedRows) -> Mode:
    """The mode of a model that has been read."""
    start = begin(parts, rows)
    limits = Limits(_TOLERANCES[jnp.finfo(rows.values.dtype).bits])
    return mode_at(parts, walk_to_end(default_schedule(parts, start.evidence, limits), rows, start))


def mode_at(parts: Parts, state: State) -> Mode:
    """An iterate as a mode. Its sites have our own models' names, and "mean" is (groups, p)."""
    sites = parts.prior.sites(state.beliefs)
    sites |= {"omega": state.network.precision, "mean": level_of(state.centre, state.network)}
    if state.network.effects is not None:
        sites["psi"] = state.network.effects
    return Mode(sites, log_density(parts, state), state.converged)


# On a CPU a batch would wait for its slowest member at every step, so the members of a vmap always take turns.
_search = jit(in_turn(_climb, np.inf))


@jit
def _replicate(key: Array, numbers: Array, parts: Parts, rows: WeightedRows) -> Mode:
    def one(number: Array) -> Mode:
        return _search(parts, rows.weighted(replicate_weights(key, number, len(rows.values)).rows))

    return by_platform(lambda: lax.map(one, numbers), lambda: lax.map(one, numbers, batch_size=_ACCELERATOR_BATCH))


def named(mode: Mode, layout: Layout) -> Mode:
    """The mode with the latent sites of the user's model, under their own names."""
    sites = {name: mode.sites[role] for role, name in layout.names.items()}
    sites |= {name: mode.sites["mean"][..., group, :] for group, name in enumerate(layout.means) if name}
    return mode._replace(sites=sites)


@full_precision
def _read(
    model: Callable, args: tuple, kwargs: dict[str, Any], weights: ArrayLike | None
) -> tuple[Parts, WeightedRows, Layout]:
    # What depends on concrete arguments alone, such as where cells are missing, stays known under `jit`.
    with jax.ensure_compile_time_eval():
        reader = Reader(model, args, kwargs)
        rows = reader.rows()
        if weights is not None:
            weights = _checked(weights, len(rows.values))
            rows = rows.weighted(
                weights if len(reader.tables) == 1 else weights[_row_order(reader, model, args, kwargs)]
            )

    def as_float(leaf: ArrayLike) -> Array:
        return jnp.asarray(leaf, float if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else None)

    return jax.tree.map(as_float, reader.parts), jax.tree.map(as_float, rows), reader.layout


def _checked(row_weights: ArrayLike, rows: int) -> Array:
    weights = jnp.asarray(row_weights, float)
    if weights.shape != (rows,):
        raise ValueError(f"row_weights has shape {weights.shape}, but the model has {rows} rows.")
    if is_concrete(weights) and not (np.isfinite(weights).all() and np.min(weights) >= 0 and np.any(weights)):
        raise ValueError("row_weights must be finite and not negative, and not all zero.")
    return weights


def _row_order(reader: Reader, model: Callable, args: tuple, kwargs: dict[str, Any]) -> np.ndarray:
    """Which row of the user's table each row of the groups is, found by running the model on row numbers.

    If no argument is that table, the groups' rows count one group after another.
    """
    shapes = [jnp.shape(reader.value(site)) for site in reader.tables]
    n = sum(shape[0] for shape in shapes)
    p = shapes[0][1]
    numbers = np.tile(np.arange(n, dtype=float)[:, None], p)

    def tagged(argument: Any) -> Any:
        return numbers if getattr(argument, "shape", None) == (n, p) else argument

    if not any(tagged(argument) is numbers for argument in (*args, *kwargs.values())):
        return np.arange(n)
    numbered = Reader(model, tuple(map(tagged, args)), {name: tagged(value) for name, value in kwargs.items()})
    found = np.concatenate([numbered.value(site)[:, 0] for site in numbered.tables])
    if not np.array_equal(np.sort(found), np.arange(n)):
        raise ValueError("row_weights cannot be matched to the groups' rows, as the model changes its table first.")
    return found.astype(int)

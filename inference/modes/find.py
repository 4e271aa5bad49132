"""The mode of a NumPyro model, the path to it, and its weighted Bayesian bootstrap."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import ArrayLike

from graphmodels.numerics.backend import jit
from graphmodels.numerics.batching import in_turn
from inference.modes.bootstrap import Weights, all_replicates
from inference.modes.em import Parts, State, ascend, begin_at, log_density
from inference.modes.from_model import Layout
from inference.modes.means import level_of
from inference.modes.request import Request, leaving_declared_keywords, read_request
from inference.modes.schedules import default_route, schedule_of
from inference.modes.walk import walk_at_once


class Mode(NamedTuple):
    """A local maximum of a model's density.

    ``sites`` has the value of every latent site; a discrete one has its most probable value. ``log_density`` is the
    model's, with the rows' weights, and with missing cells and discrete sites summed out; for clusters it is the
    variational lower bound on that. ``converged`` says whether the optimality conditions hold.
    """

    sites: dict[str, Array]
    log_density: Array
    converged: Array

    @property
    def path(self) -> "Mode | None":
        """With ``return_path``, the mode at each rung, with a leading axis for each name of the ladder."""
        return getattr(self, "_path", None)

    @property
    def ladder(self) -> Mapping[str, Array] | None:
        """With ``return_path``, the rungs of each spike or penalty."""
        return getattr(self, "_ladder", None)


@jax.tree_util.register_pytree_node_class
class _ModeWithPath(Mode):
    """It still unpacks into three fields."""

    def tree_flatten(self) -> tuple[tuple, None]:
        return (*self, self.path, self.ladder), None

    @classmethod
    def tree_unflatten(cls, _: None, children: tuple) -> Mode:
        mode = cls(*children[:3])
        vars(mode).update(_path=children[3], _ladder=children[4])
        return mode


@leaving_declared_keywords
def find_mode(
    model: Callable,
    *args: Any,
    row_weights: ArrayLike | None = None,
    optimizer: optax.GradientTransformation | Callable | None = None,
    ladder: Mapping[str, ArrayLike] | ArrayLike | None = None,
    init_params: Mapping[str, ArrayLike] | None = None,
    max_steps: int | None = None,
    return_path: bool = False,
    conditional: bool = False,
    **kwargs: Any,
) -> Mode:
    """Find a mode of ``model(*args, **kwargs)`` by EM, along a ladder of spikes or penalties.

    The model may be ``spike_and_slab_lasso``, ``bayesian_glasso``, ``sparse_low_rank``, ``joint_spike_and_slab``,
    ``latent_clusters``, ``chain_graph`` with ``lasso``, or your own of the same distributions. A site that no step
    serves raises a ValueError with its name. It works under ``jit`` and ``vmap``.

    Args:
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        row_weights: (n,), which multiply the rows' log likelihoods.
        optimizer: an optax optimiser for the M-steps, which starts anew at each and works in units of correlation. Or
            a function from a loss and a penalty to a transformation, as ``solvers.proximal_newton`` is.
        ladder: the rungs (k,) of one or two of the model's spikes or penalties, by name. Two names make DPE's grid.
            The last rung takes the place of the model's own value, at which the default ends. A plain list serves each
            of the model's spikes.
        init_params: values of latent sites to start from, such as another mode's ``sites``. With a precision matrix
            among them, there is no ladder unless you give one.
        max_steps: the bound on updates in each M-step. By default 300, or 2,000 with an ``optimizer``.
        return_path: also find the mode of every rung, as ``path``.
        conditional: climb a chain graph's two ladders one after the other (DCPE).
        **kwargs: the model's keywords. One of the names above also goes to a model that declares it.

    >>> import graphmodels as gm, inference
    >>> y = np.random.default_rng(0).normal(size=(300, 3)).cumsum(1)
    >>> mode = inference.find_mode(gm.spike_and_slab_lasso, y)
    >>> (mode.sites["omega"] != 0).tolist(), bool(mode.converged)
    ([[True, True, False], [True, True, True], [False, True, True]], True)
    """
    options = row_weights, optimizer, ladder, init_params, max_steps, return_path, conditional
    request, layout = read_request(model, args, kwargs, *options)
    return named(_search(request), layout)


@leaving_declared_keywords
def bootstrap(
    key: Array,
    model: Callable,
    *args: Any,
    replicates: int = 200,
    row_weights: ArrayLike | None = None,
    optimizer: optax.GradientTransformation | Callable | None = None,
    ladder: Mapping[str, ArrayLike] | ArrayLike | None = None,
    init_params: Mapping[str, ArrayLike] | None = None,
    max_steps: int | None = None,
    return_path: bool = False,
    conditional: bool = False,
    **kwargs: Any,
) -> Mode:
    """:func:`find_mode`, whose options it takes, under independent Gamma(1, 1) weights on the rows.

    The result is a Mode with a leading axis. A replicate's weights depend only on the key and its number.

    Args:
        key: a random key of JAX.
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        replicates: the length of the leading axis.
        row_weights: (n,), which multiply the random weights.
        **kwargs: the model's keywords.

    >>> import graphmodels as gm, inference
    >>> y = np.random.default_rng(0).normal(size=(300, 3)).cumsum(1)
    >>> inference.bootstrap(jax.random.key(0), gm.spike_and_slab_lasso, y, replicates=5).sites["omega"].shape
    (5, 3, 3)
    """
    if replicates < 1:
        raise ValueError(f"replicates must be at least 1, not {replicates}.")
    options = row_weights, optimizer, ladder, init_params, max_steps, return_path, conditional
    request, layout = read_request(model, args, kwargs, *options)
    return named(all_replicates(_replicate, request, key, len(request.search.rows.values), replicates), layout)


def _replicate(weights: Weights, request: Request) -> Mode:
    return _search(replace(request, search=request.search.under(weights)))


def _climb(request: Request) -> Mode:
    """The mode of a model that has been read, with the defaults that depend on its weighted rows filled in."""
    parts, rows, limits, asked, _ = request.search
    start = begin_at(parts, rows, request.given)
    if limits.optimizer is not None:
        start = start._replace(lagged=jnp.array(False))
    route = replace(default_route(parts, start.evidence), conditional=asked.conditional)
    if "omega" in request.given:
        route = replace(asked, restart=False, ridge=None)
    elif asked.ladder:
        route = replace(route, ladder=asked.ladder)
    if parts.effects is not None and "edge_spike" in parts.ladders and route.ladder and not route.conditional:
        limits = limits._replace(max_condition=10 * start.evidence.sizes[0])
    schedule = schedule_of(parts, route, limits)
    rungs = list(schedule.rungs)

    def record(own: Parts, state: State) -> Mode | None:
        # A lower rung is left as soon as it gives a start. Finishing it aside keeps the walk as it is without a path.
        return mode_at(own, ascend(own, rows, state, rungs[-1].limits)) if request.has_path else None

    end, records = walk_at_once(schedule._replace(rungs=rungs), rows, start, record)
    mode = mode_at(rungs[-1].parts, end)
    if records is None:
        return mode
    shown = np.flatnonzero([rung.shown for rung in rungs])
    path = jax.tree.map(lambda own, last: own[shown].at[-1].set(last).reshape(route.shape + last.shape), records, mode)
    ladder = OrderedDict((name, jnp.asarray(values)) for name, values in route.ladder.items())
    return _ModeWithPath.tree_unflatten(None, (*mode, path, ladder))


@jit
def _search(request: Request) -> Mode:
    """On a CPU a batch would wait for its slowest member at every step, so the members of a vmap always take turns."""
    if request.search.limits.optimizer is None:
        return in_turn(_climb, np.inf)(request)
    # An optimiser may hold traced values, such as a learning rate under vmap.
    traced, shape = jax.make_jaxpr(_climb, return_shape=True)(request)

    def climb(held: list, leaves: list) -> list:
        return jax.core.eval_jaxpr(traced.jaxpr, held, *leaves)

    found = in_turn(climb, np.inf)(traced.consts, jax.tree.leaves(request))
    return jax.tree.unflatten(jax.tree.structure(shape), found)


def mode_at(parts: Parts, state: State) -> Mode:
    """An iterate as a mode. Its sites have our own models' names, and "mean" is (groups, p)."""
    network = state.network
    sites = parts.prior.sites(state.beliefs) | {"omega": network.precision, "mean": level_of(state.centre, network)}
    optional = {"psi": network.effects, "sparse": network.sparse}
    sites |= {name: value for name, value in optional.items() if value is not None}
    return Mode(sites, log_density(parts, state), state.converged)


def named(mode: Mode, layout: Layout) -> Mode:
    """The mode with the latent sites of the user's model, under their own names."""
    sites = {name: mode.sites[role] for role, name in layout.names.items()}
    sites |= {name: mode.sites["mean"][..., group, :] for group, name in enumerate(layout.means) if name}
    if mode.path is None:
        return mode._replace(sites=sites)
    return _ModeWithPath.tree_unflatten(None, (sites, *mode[1:], named(mode.path, layout), mode.ladder))

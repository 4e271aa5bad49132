"""The sweep as a NumPyro kernel."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
from jax import Array, random
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import identity, is_prng_key

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import jit
from graphmodels.numerics.keys import split_like
from samplers import engine, script_sweep
from samplers.columns.dense import Update
from samplers.discards import Discards
from samplers.likelihood import ForArviz
from samplers.parts import Position
from samplers.script_sweep import DISCARDS, ScriptedSweep, unwatched, watched
from samplers.strategies import stated_values, values_by
from samplers.trace.probes import substituted
from samplers.tuning import CountStep, Tuning


class _Remembered(NamedTuple):
    """A sweep that was read from traced arguments. Reading it inside the loop would repeat that work in each step."""

    arguments: tuple
    sweep: ScriptedSweep

    def serves(self, arguments: tuple, auxiliary: Position) -> bool:
        return _identities(self.arguments) == _identities(arguments) and self.sweep.suits(auxiliary)


def _identities(tree: object) -> tuple[object, list[int]]:
    leaves, structure = jax.tree.flatten(tree)
    return structure, [id(leaf) for leaf in leaves]


class GraphGibbsState(NamedTuple):
    """``z`` holds the latent sites, and ``auxiliary`` the sweep's own latent variables."""

    z: Position
    auxiliary: Position
    diverging: Array
    rng_key: Array


class GraphGibbs(MCMCKernel):
    """A Gibbs kernel for models made of :mod:`graphmodels.distributions`. It reads the prior from the model's trace.

    A site that it cannot draw is refused by name. :func:`with_nuts` lets NUTS draw such sites, and the kernel can also
    be a block of ``numpyro.infer.Gibbs``. Starting values (``init_params``) are on the sites' own scale, and may be
    partial. A run that discards sweeps gives a ``RuntimeWarning``.

    Args:
        model: the NumPyro model.
        update: "collapsed" draws each indicator with its entry integrated out. "block" is the papers' update, which
            draws a whole column at once; it needs a Gaussian spike, or none.
        node_blocks: how many joint moves on sets of nodes a sweep makes; they mix on very collinear data.
            None chooses from the data for the collapsed update, and makes none for the block update.
        column_passes: how many more passes a sweep makes, which swap edges with each column's entries integrated out;
            they mix on dense and collinear networks, and need a spike. None chooses for each column from the data.
        count_step: how the log rates of counts are drawn. "metropolis" makes one proposal for each, and gives more
            effective draws a second. "rejection" draws each exactly, as :func:`samplers.kernels.draw_log_rate` does.
        init_strategy: one of NumPyro's, such as ``init_to_median``. By default, and at the sites that
            ``init_to_value`` does not name, a chain starts near a sparse estimate.

    >>> import graphmodels as gm
    >>> from jax import random
    >>> from numpyro.infer import MCMC
    >>> mcmc = MCMC(GraphGibbs(gm.spike_and_slab), num_warmup=50, num_samples=100, progress_bar=False)
    >>> mcmc.run(random.key(0), random.normal(random.key(1), (40, 3)))
    >>> mcmc.get_samples()["edge"].shape
    (100, 3, 3)
    """

    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(
        self,
        model: Callable,
        *,
        update: Update = "collapsed",
        node_blocks: int | None = None,
        column_passes: int | None = None,
        count_step: CountStep = "metropolis",
        init_strategy: Callable | None = None,
    ) -> None:
        self._model = model
        self._tuning = Tuning(update, node_blocks, column_passes, count_step)
        self._strategy = init_strategy
        self._shared = False
        # An entry lasts as long as its chain's first state, and so never outlives the trace that made both.
        self._remembered: WeakKeyDictionary[Discards, _Remembered] = WeakKeyDictionary()

    @property
    def model(self) -> Callable:
        """The model, as ArviZ should see it for each row's log likelihood."""
        return ForArviz(self._model)

    @model.setter
    def model(self, model: Callable) -> None:
        self._model = model
        self._remembered = WeakKeyDictionary()

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Position | None,
        model_args: tuple,
        model_kwargs: dict[str, Any] | None,
    ) -> GraphGibbsState:
        kwargs = model_kwargs or {}
        sweep = self._read(model_args, kwargs)
        given = self._by_strategy(rng_key, model_args, kwargs) | dict(init_params or {})
        sweep.check_start(given)
        state = _start(sweep, rng_key, given)
        auxiliary = watched(state.auxiliary, is_new=True)
        self._remembered.clear()
        if not all(map(is_concrete, jax.tree.leaves(sweep))):
            self._remembered[auxiliary[DISCARDS]] = _Remembered((model_args, dict(kwargs)), sweep)
        return state._replace(auxiliary=auxiliary)

    def sample(self, state: GraphGibbsState, model_args: tuple, model_kwargs: dict[str, Any] | None) -> GraphGibbsState:
        arguments = (model_args, model_kwargs or {})
        auxiliary = unwatched(state.auxiliary)
        known = [own.sweep for own in self._remembered.values() if own.serves(arguments, auxiliary)]
        sweep = known[0] if known else self._read(*arguments, auxiliary)
        moved = _advance(sweep, state._replace(auxiliary=auxiliary))
        return moved._replace(auxiliary=watched(moved.auxiliary))

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict[str, Any] | None) -> Callable[[Position], Position]:
        return partial(with_deterministic, self._model, model_args, model_kwargs or {})

    def get_constrain_fn(self, model_args: tuple, model_kwargs: dict[str, Any] | None) -> Callable:
        return identity

    def refresh(
        self, state: GraphGibbsState, model_args: tuple, model_kwargs: dict[str, Any] | None
    ) -> GraphGibbsState:
        """Nothing is cached: each sweep of a block reads the arguments, and draws the missing cells, anew."""
        return state

    def wrap_model(self, wrapper: Callable) -> "GraphGibbs":
        """NumPyro calls this to make the kernel a block of ``Gibbs``."""
        kernel = copy.copy(self)
        kernel.model = wrapper(self._model)
        kernel._shared = True
        return kernel

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_remembered"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _remembered=WeakKeyDictionary())

    def _read(self, args: tuple, kwargs: dict[str, Any], auxiliary: Position | None = None) -> ScriptedSweep:
        return ScriptedSweep.read(self._model, args, kwargs, self._tuning, self._shared, auxiliary)

    def _by_strategy(self, keys: Array, args: tuple, kwargs: dict[str, Any]) -> Position:
        """Each chain's starting values from ``init_strategy``."""
        strategy = self._strategy
        if strategy is None:
            return {}

        def one_chain(key: Array) -> Position:
            stated = stated_values(strategy)
            if stated is None:
                return values_by(strategy, random.fold_in(key, 1), self._model, args, kwargs)
            return values_by(strategy, key, self._model, args, kwargs, stated)

        return one_chain(keys) if is_prng_key(keys) else jax.vmap(one_chain)(keys)


@jit
def _start(sweep: ScriptedSweep, keys: Array, given: Position) -> GraphGibbsState:
    def one_chain(key: Array, given: Position) -> GraphGibbsState:
        key, init_key = split_like(key)
        state = script_sweep.init(sweep, init_key, given)
        return GraphGibbsState(state.position, state.auxiliary, jnp.array(False), key)

    return one_chain(keys, given) if is_prng_key(keys) else jax.vmap(one_chain)(keys, given)


@jit
def _advance(sweep: ScriptedSweep, state: GraphGibbsState) -> GraphGibbsState:
    def one_chain(state: GraphGibbsState) -> GraphGibbsState:
        key, step_key = split_like(state.rng_key)
        moved, info = script_sweep.step(sweep, step_key, engine.GibbsState(state.z, state.auxiliary))
        return GraphGibbsState(moved.position, moved.auxiliary, info.diverging, key)

    return one_chain(state) if is_prng_key(state.rng_key) else jax.vmap(one_chain)(state)


def with_deterministic(model: Callable, args: tuple, kwargs: dict[str, Any], values: Position) -> Position:
    """``values`` of the latent sites, and the deterministic sites that follow from them."""
    trace = handlers.trace(substituted(model, data=values)).get_trace(*args, **kwargs)
    return values | {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}

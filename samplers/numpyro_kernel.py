"""The sweep as a NumPyro kernel."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.primitives import Messenger
from numpyro.util import identity, is_prng_key

from graphmodels.distributions import CensoredRows
from graphmodels.numerics.backend import jit
from graphmodels.numerics.keys import split_like
from samplers import engine, script_sweep
from samplers.columns.dense import Update
from samplers.parts import Position
from samplers.trace.probes import substituted, unwrapped
from samplers.tuning import Tuning


class WithoutCensoredLikelihood(Messenger):
    """A model whose :class:`CensoredRows` sites are hidden from NumPyro's ``log_likelihood``.

    Such a site has the density 1 at every draw, which says nothing of how well a row is predicted, and the row's
    probability has no closed form. A seeded run of the model, from which ArviZ takes the observed data, hides nothing.
    It equals the model that it wraps, since ``numpyro.infer.Gibbs`` requires its kernels' models to be equal.
    """

    _seeded = False

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and not msg["is_observed"]:
            self._seeded = msg["kwargs"].get("rng_key") is not None

    def process_message(self, msg: dict[str, Any]) -> None:
        censored = msg["type"] == "sample" and msg["is_observed"] and isinstance(unwrapped(msg["fn"]), CensoredRows)
        if censored and not self._seeded:
            msg["stop"] = True

    def __eq__(self, other: object) -> bool:
        return bool(self.fn == (other.fn if isinstance(other, WithoutCensoredLikelihood) else other))

    def __hash__(self) -> int:
        return hash(self.fn)


class GraphGibbsState(NamedTuple):
    """``z`` holds the latent sites, and ``auxiliary`` the sweep's own latent variables."""

    z: Position
    auxiliary: Position
    diverging: Array
    rng_key: Array


class GraphGibbs(MCMCKernel):
    """A Gibbs kernel for models made of :mod:`graphmodels.distributions`. It reads the prior from the model's trace.

    A site that it cannot draw is refused by name. To sample such a site, make this kernel one block of
    ``numpyro.infer.Gibbs``. Starting values (``init_params``) are on the sites' own scale, and may be partial.
    A run that discards sweeps gives a ``RuntimeWarning``.

    Args:
        model: the NumPyro model.
        update: "collapsed" draws each indicator with its entry integrated out. "block" is the papers' update, which
            draws a whole column at once; it needs a Gaussian spike, or none.
        node_blocks: how many joint moves on sets of nodes a sweep makes; they mix on very collinear data.
            None chooses from the data for the collapsed update, and makes none for the block update.
        column_passes: how many more passes a sweep makes with each column's entries integrated out; they mix on dense
            and collinear networks, and need a point-mass spike. None chooses from the data.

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
    ) -> None:
        self._model = model
        self._tuning = Tuning(update, node_blocks, column_passes)
        self._shared = False

    @property
    def model(self) -> Callable:
        """The model, from which ArviZ gets no log likelihood for ordinal data."""
        return WithoutCensoredLikelihood(self._model)

    @model.setter
    def model(self, model: Callable) -> None:
        self._model = model

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Position | None,
        model_args: tuple,
        model_kwargs: dict[str, Any] | None,
    ) -> GraphGibbsState:
        sweep = self._read(model_args, model_kwargs)
        sweep.check_start(init_params or {})
        return _start(sweep, rng_key, dict(init_params or {}))

    def sample(self, state: GraphGibbsState, model_args: tuple, model_kwargs: dict[str, Any] | None) -> GraphGibbsState:
        return _advance(self._read(model_args, model_kwargs, state.auxiliary), state)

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
        kernel._model = wrapper(self._model)
        kernel._shared = True
        return kernel

    def _read(
        self, args: tuple, kwargs: dict[str, Any] | None, auxiliary: Position | None = None
    ) -> script_sweep.ScriptedSweep:
        return script_sweep.ScriptedSweep.read(self._model, args, kwargs or {}, self._tuning, self._shared, auxiliary)


@jit
def _start(sweep: script_sweep.ScriptedSweep, keys: Array, given: Position) -> GraphGibbsState:
    def one_chain(key: Array, given: Position) -> GraphGibbsState:
        key, init_key = split_like(key)
        state = script_sweep.init(sweep, init_key, given)
        return GraphGibbsState(state.position, state.auxiliary, jnp.array(False), key)

    return one_chain(keys, given) if is_prng_key(keys) else jax.vmap(one_chain)(keys, given)


@jit
def _advance(sweep: script_sweep.ScriptedSweep, state: GraphGibbsState) -> GraphGibbsState:
    def one_chain(state: GraphGibbsState) -> GraphGibbsState:
        key, step_key = split_like(state.rng_key)
        moved, info = script_sweep.step(sweep, step_key, engine.GibbsState(state.z, state.auxiliary))
        return GraphGibbsState(moved.position, moved.auxiliary, info.diverging, key)

    return one_chain(state) if is_prng_key(state.rng_key) else jax.vmap(one_chain)(state)


def with_deterministic(model: Callable, args: tuple, kwargs: dict[str, Any], values: Position) -> Position:
    """``values`` of the latent sites, and the deterministic sites that follow from them."""
    trace = handlers.trace(substituted(model, data=values)).get_trace(*args, **kwargs)
    return values | {name: site["value"] for name, site in trace.items() if site["type"] == "deterministic"}

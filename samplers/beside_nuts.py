"""The sweep in turn with NUTS, which draws whatever the sweep cannot."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, random
from numpyro.distributions import biject_to
from numpyro.infer import NUTS, Gibbs, init_to_uniform
from numpyro.infer.gibbs import GibbsState, prototype_trace
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from samplers.likelihood import ForArviz
from samplers.numpyro_kernel import GraphGibbs
from samplers.parts import Position
from samplers.reading import sites_for_nuts
from samplers.strategies import stated_values, values_by
from samplers.tuning import Tuning


def with_nuts(model: Callable, **nuts_options: Any) -> MCMCKernel:
    """A kernel in which :class:`GraphGibbs` draws every site that it can, and NUTS draws the rest.

    The two take turns, as blocks of ``numpyro.infer.Gibbs``. All of NumPyro's chain methods work. The field
    ``diverging`` marks NUTS's divergences and the discarded sweeps, and ``extra_fields=("nuts.num_steps",)`` collects
    any other field of NUTS's state. After a run, the kernel's ``nuts_sites`` lists the sites that NUTS drew.
    ``init_params`` holds values on the sites' own scale, for any of them.

    Args:
        model: the NumPyro model.
        **nuts_options: the keywords of ``numpyro.infer.NUTS``. Its ``init_strategy`` starts its own sites, and
            ``init_to_value`` may name any site. The keywords that tune :class:`GraphGibbs` go to that kernel.

    >>> import graphmodels as gm
    >>> with_nuts(gm.spike_and_slab, target_accept_prob=0.9).sample_field
    'z'
    """
    tuning = {field.name: nuts_options.pop(field.name) for field in fields(Tuning) if field.name in nuts_options}
    return WithNuts(model, Tuning(**tuning), nuts_options)


class WithNutsState(NamedTuple):
    """``z`` holds the latent sites, of which those of NUTS are unconstrained, and ``blocks`` each kernel's state."""

    z: Position
    blocks: tuple
    diverging: Array
    rng_key: Array

    @property
    def nuts(self) -> Any:
        """The state of NUTS."""
        return self.blocks[-1]


class _OwnStart(GraphGibbs):
    """A block that starts from its own estimate, but at the ``named`` sites. ``Gibbs`` offers it prior draws."""

    named: frozenset[str] = frozenset()

    def init(self, rng_key: Array, num_warmup: int, init_params: Position | None, *arguments: Any) -> Any:  # type: ignore[override]
        given = {name: value for name, value in (init_params or {}).items() if name in self.named}
        return super().init(rng_key, num_warmup, given, *arguments)


class WithNuts(MCMCKernel):
    """See :func:`with_nuts`. The sites are assigned when a run starts, since they depend on the model's arguments."""

    sample_field = "z"
    default_fields = ("z", "diverging")

    def __init__(self, model: Callable, tuning: Tuning, nuts_options: dict[str, Any]) -> None:
        self._model = model
        self._tuning = tuning
        self._nuts = NUTS(model, **nuts_options)
        self._strategy = nuts_options.get("init_strategy", init_to_uniform)
        self._gibbs: Gibbs = None
        self.nuts_sites: list[str] = []

    @property
    def model(self) -> Callable:
        return ForArviz(self._model)

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: Position | None,
        model_args: tuple,
        model_kwargs: dict[str, Any] | None,
    ) -> WithNutsState:
        kwargs = model_kwargs or {}
        stated = stated_values(self._strategy) or {}
        self.nuts_sites = sites_for_nuts(self._model, model_args, kwargs, self._tuning)
        trace = prototype_trace(self._model, random.key(0), model_args, kwargs)
        latent = [name for name, site in trace.items() if site["type"] == "sample" and not site["is_observed"]]
        own_sites = [name for name in latent if name not in self.nuts_sites]
        sweep = _OwnStart(self._model, **asdict(self._tuning))
        sweep.named = frozenset(stated | (init_params or {}))
        blocks = [(sweep, own_sites), (self._nuts, self.nuts_sites)]
        self._gibbs = Gibbs([(kernel, sites) for kernel, sites in blocks if sites])

        def one_chain(key: Array, given: Position) -> WithNutsState:
            key, value_key, block_key = random.split(key, 3)
            # The sweep's start suits the values of the other sites, so NUTS must start from those same values.
            values = values_by(self._strategy, value_key, self._model, model_args, kwargs, self.nuts_sites)
            values |= {name: value for name, value in stated.items() if name in latent} | given
            for name in self.nuts_sites:
                values[name] = biject_to(trace[name]["fn"].support).inv(jnp.asarray(values[name]) * 1.0)
            state = self._gibbs.init(block_key, num_warmup, values, model_args, kwargs)
            return WithNutsState(state.z, state.block_states, jnp.array(False), key)

        return (one_chain if is_prng_key(rng_key) else jax.vmap(one_chain))(rng_key, dict(init_params or {}))

    def sample(self, state: WithNutsState, model_args: tuple, model_kwargs: dict[str, Any] | None) -> WithNutsState:
        def one_chain(state: WithNutsState) -> WithNutsState:
            key, *block_keys = random.split(state.rng_key, 1 + len(state.blocks))
            blocks = tuple(block._replace(rng_key=own) for block, own in zip(state.blocks, block_keys))
            moved = self._gibbs.sample(GibbsState(state.z, blocks, key), model_args, model_kwargs)
            diverging = jnp.stack([block.diverging for block in moved.block_states]).any()
            return WithNutsState(moved.z, moved.block_states, diverging, key)

        return (one_chain if is_prng_key(state.rng_key) else jax.vmap(one_chain))(state)

    def postprocess_fn(self, model_args: tuple, model_kwargs: dict[str, Any] | None) -> Callable[[Position], Position]:
        return self._gibbs.postprocess_fn(model_args, model_kwargs)

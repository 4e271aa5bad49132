"""Draws from the prior that a fit really uses, and the tables that they give."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array, lax, random
from numpyro import handlers
from numpyro.infer import MCMC
from numpyro.primitives import Messenger

from graphmodels.distributions import CensoredRows, RestrictedPrior
from samplers.beside_nuts import with_nuts
from samplers.parts import Position, Sites
from samplers.trace.probes import unwrapped

WARMUP = 500
# Without data, the share of edges and the slab's width are held only by each other, and move slowly.
THINNING = 10


def prior_predictive(key: Array, model: Callable, *args: Any, num_samples: int, **kwargs: Any) -> dict[str, Array]:
    """Draw every site of ``model(*args, **kwargs)`` from its prior, the observed tables included.

    The model gets the arguments of the fit, so priors that are stated in a table's units are the fit's own. A prior on
    Ω is restricted to positive definite matrices, jointly with its hyperparameters, so no forward run can draw it.
    Those sites come from a thinned chain of :func:`with_nuts` that sees no data. The others are then drawn forward.

    An observed site on which a prior of Ω depends, such as a given graph, stays as it is. Every other one is data.

    Args:
        key: a random key.
        model: the NumPyro model.
        *args: its arguments, such as the table (n, p).
        num_samples: the number of draws.
        **kwargs: the model's keywords.

    Returns:
        Each sample site and deterministic site by name, with a first axis of ``num_samples``.

    >>> import graphmodels as gm
    >>> prior_predictive(random.key(0), gm.horseshoe, np.eye(3), num_samples=5)["y"].shape  # doctest: +SKIP
    (5, 3, 3)
    """
    if not isinstance(num_samples, int | np.integer) or num_samples < 1:
        raise ValueError(f"num_samples must be a positive whole number, not {num_samples!r}.")
    chain_key, forward_key = random.split(key)
    with jax.ensure_compile_time_eval():
        written = Sites(model, args, kwargs)
        restricted = _restricted_sites(Sites(_AllLatent(model), args, kwargs), written)

    draws: Position = {}
    if restricted.intersection(written.latent):
        hidden = {name: written.value(name) for name in written.latent if name not in restricted} | written.empty
        is_hidden = partial(_is_outside, restricted)
        prior = handlers.block(handlers.substitute(model, hidden), is_hidden)
        sweeps = THINNING * num_samples
        mcmc = MCMC(with_nuts(prior), num_warmup=WARMUP, num_samples=sweeps, thinning=THINNING, progress_bar=False)
        mcmc.run(chain_key, *args, **kwargs)
        draws = mcmc.get_samples()

    def forward(inputs: tuple[Array, Position]) -> Position:
        own_key, draw = inputs
        simulated = handlers.seed(_Simulated(handlers.substitute(model, draw), restricted), own_key)
        trace = handlers.trace(simulated).get_trace(*args, **kwargs)
        return {name: site["value"] for name, site in trace.items() if site["type"] in ("sample", "deterministic")}

    return lax.map(forward, (random.split(forward_key, num_samples), draws))


def _restricted_sites(all_latent: Sites, written: Sites) -> frozenset[str]:
    """The latent sites with a restricted prior, and all sites from which they descend."""
    waiting = [name for name in written.latent if isinstance(written.law(name), RestrictedPrior)]
    found = set[str]()
    while waiting:
        name = waiting.pop()
        found.add(name)
        waiting.extend(all_latent.all_parents(name) - found)
    return frozenset(found)


def _is_outside(names: frozenset[str], site: dict[str, Any]) -> bool:
    return site["type"] == "deterministic" or (site["type"] == "sample" and site["name"] not in names)


class _AllLatent(Messenger):
    """Each observed site passes for a latent one, so that a trace shows what depends on it."""

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample":
            msg["is_observed"] = False


class _Simulated(Messenger):
    """Each observed site that is not among ``kept`` is drawn."""

    def __init__(self, fn: Callable, kept: frozenset[str]) -> None:
        super().__init__(fn)
        self.kept = kept

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or not msg["is_observed"] or msg["name"] in self.kept:
            return
        law = unwrapped(msg["fn"])
        observed = msg["value"]
        if isinstance(law, CensoredRows):
            msg["value"] = jax.vmap(_censored, 1, 1)(law.latent, law.lower, law.upper, jnp.asarray(observed))
            return
        missing_axes = jnp.shape(observed)[: max(jnp.ndim(observed) - len(msg["fn"].shape()), 0)]
        msg["value"] = msg["fn"].sample(numpyro.prng_key(), missing_axes)


def _censored(latent: Array, lower: Array, upper: Array, observed: Array) -> Array:
    """One column as the table would record it: by the code of the interval that holds a value, or else exactly."""
    is_interval = (lower < upper) & (jnp.isfinite(lower) | jnp.isfinite(upper))
    starts = jnp.where(is_interval, lower, jnp.inf)
    order = jnp.argsort(starts)
    row = order[jnp.searchsorted(starts[order], latent, side="right") - 1]
    is_inside = is_interval[row] & (lower[row] <= latent) & (latent <= upper[row])
    return jnp.where(is_inside, observed[row], latent)

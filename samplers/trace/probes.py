"""Running a NumPyro model twice: at probe values, for its constants, and abstractly, for what depends on what."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer import init_to_sample

from graphmodels import distributions
from graphmodels.distributions import Cells, Edges, Memberships, Patterns, PrecisionPrior
from graphmodels.distributions.base import is_concrete
from samplers.trace.dataflow import Node, trace_nodes

# The density of these classes depends on their pytree leaves alone. Any other class may keep a site out of sight.
_TRANSPARENT = set(
    {dist.BernoulliProbs, dist.Beta, dist.Dirichlet, dist.Gamma, dist.MultivariateNormal, dist.Normal}
    | {getattr(distributions, name) for name in distributions.__all__ if name != "ScaleMixtureSlab"}
)

Trace = dict[str, dict[str, Any]]
"""NumPyro's record of each sample site."""


class Inputs(NamedTuple):
    """All that a site's density depends on: arrays in a run of the model, or their nodes."""

    parameters: list  # of its distribution
    others: list  # its observed value, its scale, and the densities of classes whose parameters are not known


class Use(NamedTuple):
    """An input of a site that depends on latent sites. ``array`` is the parameter at the probes, if it is one."""

    array: Any
    node: Node


class BranchError(Exception):
    """The model's Python code looks at the value of the latent site ``args[0]``."""


def declare_transparent(*families: type) -> None:
    """Record that the densities of these distributions depend on their pytree leaves alone."""
    _TRANSPARENT.update(families)


def unwrapped(law: Any) -> Any:
    """A distribution without the wrappers that only change its shape."""
    while type(law) in (dist.Independent, dist.ExpandedDistribution):
        law = law.base_dist
    return law


def substituted(model: Callable, **substitution: Any) -> Callable:
    """``handlers.substitute``, with a seed for the rest. A site that is given its value splits no key."""
    key = jax.random.wrap_key_data(jax.device_put(np.zeros(2, np.uint32)), impl="threefry2x32")
    return handlers.seed(handlers.substitute(model, **substitution), key)


def trace_model(model: Callable, args: tuple, kwargs: dict[str, Any]) -> tuple[Trace, dict[str, list[Use]]]:
    """The model's sites at probe values, and the uses that each makes of latent sites."""
    rng = np.random.default_rng(0)

    def run(**substitution: Any) -> Trace:
        trace = handlers.trace(substituted(model, **substitution)).get_trace(*args, **kwargs)
        return {name: _unmasked(site) for name, site in trace.items() if site["type"] == "sample"}

    trace = run(substitute_fn=lambda site: _probe(site, rng))
    probes = {name: site["value"] for name, site in trace.items() if not site["is_observed"]}

    def inputs_at(values: dict[str, Any]) -> dict[str, Inputs]:
        return {name: Inputs(_parameters(site), _others(site)) for name, site in run(data=probes | values).items()}

    try:
        nodes = trace_nodes(inputs_at, probes)
    except jax.errors.JAXTypeError as error:
        if not _traceable(inputs_at, {}):
            raise
        culprit = next(name for name in probes if not _traceable(inputs_at, {name: probes[name]}))
        raise BranchError(culprit) from error
    return trace, {name: _uses(_parameters(site), nodes[name]) for name, site in trace.items()}


def _unmasked(site: dict[str, Any]) -> dict[str, Any]:
    """An observed site with its mask as a scale of zeros and ones."""
    law = site["fn"]
    if type(law) is not dist.MaskedDistribution or not site["is_observed"]:
        return site
    scale = jnp.asarray(law._mask) * (1.0 if site["scale"] is None else site["scale"])
    return _unmasked(site | {"fn": law.base_dist, "scale": scale})


def _traceable(function: Callable, values: dict[str, Any]) -> bool:
    try:
        trace_nodes(function, values)
    except jax.errors.JAXTypeError:
        return False
    return True


def _uses(parameters: list, nodes: Inputs) -> list[Use]:
    """If the two runs gave a distribution different structures, none of its uses is matched with a parameter."""
    arrays = parameters if len(parameters) == len(nodes.parameters) else [None] * len(nodes.parameters)
    uses = [*map(Use, arrays, nodes.parameters), *(Use(None, node) for node in nodes.others)]
    return [use for use in uses if use.node.sites]


def _parameters(site: dict[str, Any]) -> list:
    law = unwrapped(site["fn"])
    if type(law) is dist.MultivariateNormal:
        # Its density reads `scale_tril`, which it has derived from the other two matrices if one was given.
        return [law.loc, law.scale_tril, *jax.tree.leaves(vars(law).get("precision_matrix"))]
    return jax.tree.leaves(law) if type(law) in _TRANSPARENT else []


def _others(site: dict[str, Any]) -> list:
    law = unwrapped(site["fn"])
    others = [site["scale"], site["value"] if site["is_observed"] else None]
    if type(law) not in _TRANSPARENT:
        others.append(site["fn"].log_prob(site["value"]))
    elif type(law) is PrecisionPrior and type(law.slab) not in _TRANSPARENT:
        others.append(law.slab.log_prob(jnp.ones(())))
    elif type(law) is Cells and site["is_observed"]:
        # Its function may read a site that is not among its parameters.
        others.append(law.of_cells(jnp.full(law.latent.shape, 0.5), site["value"]))
    return [leaf for leaf in jax.tree.leaves(others) if not is_concrete(leaf)]


def _probe(site: dict, rng: np.random.Generator) -> jax.Array | None:
    """A valid value. Made on the host where possible, since that compiles nothing."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    if site["value"] is not None:
        return site["value"]
    law = unwrapped(site["fn"])
    shape = site["fn"].shape(site["kwargs"].get("sample_shape", ()))
    value = rng.uniform(0.3, 0.7, shape)
    support = law.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if isinstance(law, Edges | Patterns):
        return jnp.asarray(np.broadcast_to(1 - np.eye(shape[-1], dtype=np.int32), shape))
    if isinstance(law, Memberships) and is_concrete(law.known):
        known = np.asarray(law.known)
        labels = rng.permutation(shape[-1]) % len(law.proportions)
        return jnp.asarray(np.broadcast_to(np.where(known < 0, labels, known).astype(np.int32), shape))
    if support is constraints.simplex:
        return jnp.asarray(value / value.sum(-1, keepdims=True))
    if support is constraints.positive_definite:
        return jnp.asarray((value + np.swapaxes(value, -1, -2)) / (2 * value.shape[-1]) + np.eye(value.shape[-1]))
    if any(support is plain for plain in (constraints.real, constraints.positive, constraints.unit_interval)):
        return jnp.asarray(value)
    key = jax.random.key(rng.integers(2**31))
    return init_to_sample(site | {"kwargs": site["kwargs"] | {"rng_key": key}})

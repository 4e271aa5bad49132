"""Describe the public names and the models' sites as plain values, which JSON can hold."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pkgutil import resolve_name
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro import handlers

import graphmodels as gm

# These hand their **options on to spike_and_slab, so its keywords are theirs too.
FORWARDERS = ("graphmodels:bayesian_glasso", "graphmodels:horseshoe")


def parameters(name: str) -> list[dict[str, str]] | None:
    """The parameters of ``module:attribute``, or None if it has no signature of ours."""
    target = resolve_name(name)
    if not callable(target) or (isinstance(target, type) and issubclass(target, Exception)):
        return None
    function = target.__init__ if isinstance(target, type) else target
    if getattr(function, "__module__", "").startswith("numpyro."):
        return None
    found = dict(inspect.signature(target).parameters)
    if name in FORWARDERS and any(one.kind is one.VAR_KEYWORD for one in found.values()):
        own = {key: one for key, one in found.items() if one.kind is not one.VAR_KEYWORD}
        found = dict(inspect.signature(gm.spike_and_slab).parameters) | own
    return [_describe(one) for one in found.values()]


def _describe(parameter: inspect.Parameter) -> dict[str, str]:
    described = {"name": parameter.name, "kind": parameter.kind.name}
    if parameter.default is not parameter.empty:
        described["default"] = repr(parameter.default)
    return described


def model_calls(first_only: bool = False) -> Iterator[tuple[str, Callable[[], None]]]:
    """Each model, in each form that has sites of its own, under each observation law.

    With ``first_only``, they are those that the first release has.
    """
    y = np.array([[0.0, 2, 1], [1, 0, 3], [4, 1, 0], [2, 3, 2], [3, 5, 4], [1, 1, 6]])
    x = np.array([[0.0, 1], [1, 3], [2, 2], [3, 0], [4, 5], [5, 4]])
    distance = np.array([[0.0, 1, 2], [1, 0, 1], [2, 1, 0]])
    group = np.array([0, 0, 0, 1, 1, 1])
    models = {
        "spike_and_slab": partial(gm.spike_and_slab, y),
        "bayesian_glasso": partial(gm.bayesian_glasso, y),
        "horseshoe": partial(gm.horseshoe, y),
        "adjusted": partial(gm.adjusted, y, distance),
        "adjusted, free diagonal": partial(gm.adjusted, y, distance, diagonal_rate=dist.Gamma(1.0)),
        "sparse_low_rank": partial(gm.sparse_low_rank, y),
        "sparse_low_rank, covariate": partial(gm.sparse_low_rank, y, distance),
        "joint_spike_and_slab": partial(gm.joint_spike_and_slab, y, group),
        "joint_spike_and_slab, single": partial(gm.joint_spike_and_slab, y, group, form="single"),
        "joint_spike_and_slab, plain": partial(gm.joint_spike_and_slab, y, group, form="plain"),
        "latent_clusters": partial(gm.latent_clusters, y),
        "latent_clusters, free": partial(gm.latent_clusters, y, structure="free"),
        "chain_graph": partial(gm.chain_graph, y, x),
        "chain_graph, lasso": partial(gm.chain_graph, y, x, lasso=gm.LassoRates(10.0, 1.0, 10.0, 1.0, 1.0)),
    }
    if not first_only:
        structure = gm.RowStructure(robust=True, adjust=x, subject=group, lag=1, factors=1)
        models |= {
            "spike_and_slab, rows": partial(gm.spike_and_slab, y, rows=structure),
            "grouped_spike_and_slab": partial(gm.grouped_spike_and_slab, y, group),
            "clustered_spike_and_slab": partial(gm.clustered_spike_and_slab, y),
        }
        yield "spike_and_slab_lasso", partial(gm.spike_and_slab_lasso, y)
    for (name, model), law in product(models.items(), (gm.Gaussian, gm.Counts, gm.Ordinal)):
        yield f"{name}, {law.__name__}", partial(model, observation=law())


def sites(call: Callable[[], None], values: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The sample and deterministic sites of a model, with ``values`` at its latent ones."""
    given = {name: np.asarray(value) for name, value in values.items()}
    trace = handlers.trace(handlers.substitute(handlers.seed(call, 0), given)).get_trace()
    return {name: site for name, site in trace.items() if site["type"] in ("sample", "deterministic")}

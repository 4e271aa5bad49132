"""Each row's likelihood with its own latent variables integrated out, which is what leave-one-out needs.

A row's weight and its factors go in closed form. Latent cells go by importance sampling.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax, random
from numpyro import handlers
from numpyro.primitives import Messenger

from graphmodels.distributions import CensoredRows, GaussianRows, RowScales, RowWeights, StructuredRows
from graphmodels.distributions.structured import StudentRows
from graphmodels.numerics.backend import full_precision, limit_blas_threads
from samplers.conditionals.integrals import RowLaw, integrate_intervals, integrate_smooth
from samplers.parts import LatentRows, Position, Sites
from samplers.parts.parameters import changed
from samplers.parts.rows import read_rows
from samplers.trace.probes import Trace, substituted, unwrapped


class RowLikelihoods(NamedTuple):
    """For each observed site, an array with the axes of the draws and then that of the rows.

    Attributes:
        values: each row's log likelihood.
        errors: the Monte Carlo standard error of each value, which is 0 where there is a closed form.
    """

    values: dict[str, Array]
    errors: dict[str, Array]


class _Layer(NamedTuple):
    """The latent ``site`` behind an observed one, the ``parameter`` that holds it, and values that suit the table."""

    site: str
    parameter: str
    guess: Array


@full_precision
def log_likelihood(
    key: Array, model: Callable, samples: Mapping[str, Array], *args: Any, num_particles: int = 128, **kwargs: Any
) -> RowLikelihoods:
    """Each row's log likelihood at each draw, with its latent cells, its weight and its factors integrated out.

    Gaussian rows have a closed form, also with missing cells, heavy tails, covariates and factors. The latent cells
    behind counts, ordinal items and :class:`Cells` are integrated out by importance sampling. An estimate of a
    logarithm is too low by about half its squared error, so raise ``num_particles`` if errors pass about 0.3.

    A person's level is not a row's own, so the likelihood is conditional on it. With lags it is conditional on the
    earlier rows, which latent cells do not allow.

    Args:
        key: a random key.
        model: the NumPyro model.
        samples: the draws of its sites, with any leading axes, as from ``get_samples(group_by_chain=True)``. The
            sites that are integrated out may be absent.
        *args: the model's arguments, such as the table (n, p).
        num_particles: the number of importance draws for each row and each draw of the sites.
        **kwargs: the model's keywords.

    >>> import graphmodels as gm
    >>> draws = {"omega": jnp.eye(2)[None], "mean": jnp.zeros((1, 2))}
    >>> log_likelihood(random.key(0), gm.horseshoe, draws, np.eye(2)).values["y"].round(2).tolist()  # doctest: +SKIP
    [[-2.34, -2.34]]
    """
    if not isinstance(num_particles, int | np.integer) or num_particles < 2:
        raise ValueError(f"num_particles must be a whole number, 2 or more, not {num_particles!r}.")
    sites, layers = _read(model, args, kwargs)
    tables = list(layers)
    draws, shape = _flat_draws(sites, samples, _needed(sites, layers))
    probes = {name: sites.value(name) for name in sites.latent}
    limit_blas_threads(max((np.shape(sites.value(name))[-1] for name in tables), default=0))

    def at_draw(inputs: tuple[Array, Position]) -> RowLikelihoods:
        own_key, draw = inputs
        trace = handlers.trace(substituted(model, data=probes | draw)).get_trace(*args, **kwargs)
        found = RowLikelihoods({}, {})
        for number, name in enumerate(tables):
            site_key = random.fold_in(own_key, number)
            found.values[name], found.errors[name] = _of_table(site_key, trace, name, layers[name], num_particles)
        return found

    flat = lax.map(at_draw, (random.split(key, int(np.prod(shape))), draws))
    return jax.tree.map(lambda values: values.reshape(*shape, *values.shape[1:]), flat)


def sites_of_likelihood(model: Callable, args: tuple, kwargs: dict[str, Any]) -> list[str]:
    """The sites whose draws :func:`log_likelihood` needs."""
    return _needed(*_read(model, args, kwargs))


def _read(model: Callable, args: tuple, kwargs: dict[str, Any]) -> tuple[Sites, dict[str, _Layer | None]]:
    """The model's sites, and the latent layer of each table. An observed site without rows, like a graph, is none."""
    with jax.ensure_compile_time_eval():
        sites = Sites(model, args, kwargs)
        if scales := sites.find(RowScales):
            raise ValueError(f"A row has no likelihood under the flat prior of its scale, the site '{scales[0]}'.")
        tables = [name for name in sites.observed if sites.all_parents(name) and _has_rows(sites, name)]
        return sites, {name: _layer_of(sites, name) for name in tables}


def _has_rows(sites: Sites, name: str) -> bool:
    return np.ndim(sites.value(name)) > sites.law(name).event_dim


def _layer_of(sites: Sites, name: str) -> _Layer | None:
    law = sites.law(name)
    hidden = [site for site in sites.all_parents(name) if isinstance(sites.law(site), GaussianRows)]
    kind = next((kind for kind in LatentRows.kinds() if type(law) in kind.reads), None)
    if kind is None:
        if hidden and not isinstance(law, StructuredRows):
            raise ValueError(
                f"The latent rows '{hidden[0]}' can be integrated out only if '{name}' is stated as Cells."
            )
        return None
    site = sites.source(name, getattr(law, kind.parameter))
    if site is None:
        return None
    if not isinstance(sites.law(site), GaussianRows | dist.MultivariateNormal):
        raise ValueError(f"The latent rows '{site}' can be integrated out only if they are Gaussian.")
    if getattr(sites.law(site), "num_lags", 0):
        raise ValueError(f"With lags, a row of '{name}' has no likelihood of its own: its latent cells reach the next.")
    return _Layer(site, kind.parameter, read_rows(sites, site).init({})[site])


def _needed(sites: Sites, layers: dict[str, _Layer | None]) -> list[str]:
    """The parents of the tables, in which each site that is integrated out gives way to its own."""
    hidden = {layer.site for layer in layers.values() if layer is not None}
    parents = frozenset[str]().union(*map(sites.all_parents, [*layers, *hidden]))
    weights = parents.intersection(sites.find(RowWeights))
    return sorted(parents.union(*map(sites.all_parents, weights)) - hidden - weights)


def _flat_draws(sites: Sites, samples: Mapping[str, Array], needed: list[str]) -> tuple[Position, tuple[int, ...]]:
    """The draws of the ``needed`` sites along one axis, and the axes that they had."""
    shapes = {}
    for name in needed:
        if name not in samples:
            raise ValueError(f"The likelihood depends on the site '{name}', which is not among the samples.")
        given = np.shape(samples[name])
        wanted = np.shape(sites.value(name))
        shapes[name] = given[: max(len(given) - len(wanted), 0)]
        if shapes[name] + wanted != given or shapes[name] != shapes[needed[0]]:
            raise ValueError(f"The samples of '{name}' have shape {given}, not {shapes[needed[0]] + wanted}.")
    draws = {name: jnp.reshape(samples[name], (-1, *np.shape(sites.value(name)))) for name in needed}
    return draws, shapes[needed[0]] if needed else ()


def _of_table(key: Array, trace: Trace, name: str, layer: _Layer | None, particles: int) -> tuple[Array, Array]:
    law = unwrapped(trace[name]["fn"])
    observed = trace[name]["value"]
    if layer is None:
        values = _without_weights(trace, trace[name]["fn"]).log_prob(observed)
        return values, jnp.zeros_like(values)
    rows = _row_law(trace, layer.site)
    if isinstance(law, CensoredRows):
        return integrate_intervals(key, rows, law.lower, law.upper, particles)

    def of_rows(latent: Array) -> Array:
        return changed(law, **{layer.parameter: latent}).log_prob(observed)

    return integrate_smooth(key, rows, of_rows, layer.guess.astype(rows.mean.dtype), particles)


def _without_weights(trace: Trace, stated: dist.Distribution) -> dist.Distribution:
    """The law of Student's t, if these are rows whose weights are a site of the ``trace``."""
    law = unwrapped(stated)
    if isinstance(law, StructuredRows):
        for site in trace.values():
            if site["type"] == "sample" and isinstance(site["fn"], RowWeights) and site["value"] is law.weight:
                return StudentRows(law, site["fn"].freedom)
    return stated


def _row_law(trace: Trace, site: str) -> RowLaw:
    law = unwrapped(trace[site]["fn"])
    shape = trace[site]["value"].shape
    if isinstance(law, dist.MultivariateNormal):
        return RowLaw(jnp.broadcast_to(law.loc, shape), law.precision_matrix.reshape(shape[1], shape[1]))
    if not isinstance(law, StructuredRows):
        return RowLaw(jnp.broadcast_to(law.loc, shape), law.precision)
    marginal = _without_weights(trace, law)
    if law.weight is not None and not isinstance(marginal, StudentRows):
        raise ValueError(f"The weights of the latent rows '{site}' can be integrated out only as a RowWeights site.")
    return RowLaw(law.means, law.innovation_precision, getattr(marginal, "freedom", None))


class ForArviz(Messenger):
    """A model as NumPyro's ``log_likelihood``, and so ArviZ, should see it.

    The weights of heavy-tailed rows are integrated out. A :class:`CensoredRows` site is hidden, since its density is 1
    at every draw. A seeded run of the model, from which ArviZ takes the observed data, is left as it is. This equals
    the model that it wraps, since ``numpyro.infer.Gibbs`` requires its kernels' models to be equal.
    """

    _seeded = False

    def __enter__(self) -> None:
        self._latent: Trace = {}
        super().__enter__()

    def __exit__(self, *failure: object) -> None:
        del self._latent
        super().__exit__(*failure)

    def postprocess_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] == "sample" and not msg["is_observed"]:
            self._seeded = msg["kwargs"].get("rng_key") is not None
            self._latent[msg["name"]] = msg

    def process_message(self, msg: dict[str, Any]) -> None:
        if msg["type"] != "sample" or not msg["is_observed"] or self._seeded:
            return
        if isinstance(unwrapped(msg["fn"]), CensoredRows):
            msg["stop"] = True
        msg["fn"] = _without_weights(self._latent, msg["fn"])

    def __eq__(self, other: object) -> bool:
        return bool(self.fn == (other.fn if isinstance(other, ForArviz) else other))

    def __hash__(self) -> int:
        return hash(self.fn)

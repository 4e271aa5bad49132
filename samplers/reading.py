"""Reading a NumPyro model: which sites there are, and which site feeds which parameter of which distribution."""

from collections import Counter
from collections.abc import Callable
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.distributions import constraints
from numpyro.infer import init_to_sample
from numpyro.ops.provenance import eval_provenance

from graphmodels.distributions import Edges
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.clusters import Memberships


def refuse(site: str, reason: str) -> NoReturn:
    """Raise the error for a site that the kernel cannot serve."""
    raise ValueError(
        f"GraphGibbs cannot serve the site '{site}': {reason}. Change the model, or give that site to another block "
        "of numpyro.infer.Gibbs."
    )


class Sites:
    """A model's sample sites, traced at arbitrary probe values, and a record of what the sweep has taken on.

    A reader asks where each parameter that it understands comes from. :meth:`check_all_served` then refuses any
    latent site, and any use of one, that no reader asked about: the sweep would ignore it, and sample another model.
    """

    def __init__(self, model: Callable, args: tuple, kwargs: dict[str, Any], auxiliary: dict | None = None) -> None:
        self.auxiliary = auxiliary
        rng = np.random.default_rng(0)

        def run(**substitution: Any) -> dict[str, dict]:
            trace = handlers.trace(handlers.substitute(handlers.seed(model, 0), **substitution)).get_trace(
                *args, **kwargs
            )
            return {name: site for name, site in trace.items() if site["type"] == "sample"}

        def leaves(trace: dict[str, dict]) -> dict[str, list]:
            return {
                name: jax.tree.leaves((site["fn"], site["value"] if site["is_observed"] else None))
                for name, site in trace.items()
            }

        trace = run(substitute_fn=lambda site: _probe(site, rng))
        self._trace = trace
        self.latent = tuple(name for name, site in self._trace.items() if not site["is_observed"])
        parents = eval_provenance(
            lambda **values: leaves(run(data=values)), **{name: self.value(name) for name in self.latent}
        )
        self._parents = {
            name: [(id(leaf), origin) for leaf, origin in zip(own, parents[name]) if origin]
            for name, own in leaves(trace).items()
        }
        self._asked: Counter[tuple[str, int]] = Counter()
        self._claimed: set[str] = set()

    def value(self, name: str) -> jax.Array:
        """The observed value of a site, or the probe value of a latent one."""
        return self._trace[name]["value"]

    def law(self, name: str) -> Any:
        """A site's distribution, without the wrappers that only change its shape."""
        law = self._trace[name]["fn"]
        while isinstance(law, dist.Independent | dist.ExpandedDistribution):
            law = law.base_dist
        return law

    def find(self, *families: type) -> list[str]:
        """The sites whose distribution is exactly of one of ``families``."""
        return [name for name in self._trace if type(self.law(name)) in families]

    def parents(self, name: str, parameter: Any) -> frozenset[str]:
        """The latent sites that an array in the distribution of site ``name`` depends on."""
        return next((origin for leaf, origin in self._parents[name] if leaf == id(parameter)), frozenset())

    def serve(self, name: str, parameter: Any) -> None:
        """Record that the sweep accounts for how this array of site ``name`` depends on latent sites."""
        self._asked[name, id(parameter)] += 1

    def source(self, name: str, parameter: Any, sign: int = 1) -> str | None:
        """The latent site whose value, times ``sign``, is this array of site ``name``. None if the array is fixed."""
        origin = sorted(self.parents(name, parameter))
        if not origin:
            return None
        if len(origin) > 1 or not same_values(parameter, sign * np.asarray(self.value(origin[0]))):
            refuse(origin[0], f"it reaches '{name}' through a computation, not as a parameter of its own")
        self.serve(name, parameter)
        return origin[0]

    def claim(self, name: str, *families: type) -> Any:
        """Take on the drawing of latent site ``name``; its distribution, which must be of one of ``families``."""
        if type(self.law(name)) not in families:
            wanted = " or ".join(family.__name__ for family in families)
            refuse(name, f"its conditional is known for a {wanted} prior, not for {type(self.law(name)).__name__}")
        if name in self._claimed:
            refuse(name, "it plays two parts in the model")
        self._claimed.add(name)
        return self.law(name)

    def check_all_served(self) -> None:
        """Refuse the model if the sweep does not account for all of it."""
        for name in self.latent:
            if name not in self._claimed:
                refuse(name, "there is no Gibbs step for it")
        for name, parents in self._parents.items():
            if self._trace[name]["scale"] is not None and (parents or name in self.latent):
                refuse(name, "its density is scaled")
            for (leaf, origin), uses in Counter(parents).items():
                if self._asked[name, leaf] < uses:
                    refuse(min(origin), f"the site '{name}' depends on it in a way that no Gibbs step covers")


def same_values(first: Any, second: Any) -> bool:
    """Whether two arrays are known to agree, up to broadcasting and rounding."""
    if not (is_concrete(first) and is_concrete(second)):
        return False
    try:
        return bool(np.allclose(first, second, rtol=1e-5, atol=0))
    except ValueError:
        return False


def _probe(site: dict, rng: np.random.Generator) -> jax.Array | None:
    """A valid value that no other site shares. Made on the host where possible, since that compiles nothing."""
    if site["type"] != "sample" or site["is_observed"]:
        return None
    law = site["fn"]
    value, support = rng.uniform(0.3, 0.7, law.shape(site["kwargs"].get("sample_shape", ()))), law.support
    while isinstance(support, constraints.independent):
        support = support.base_constraint
    if isinstance(law, Edges):
        return jnp.asarray((1 - np.eye(len(value))).astype(np.int32))
    if isinstance(law, Memberships) and is_concrete(law.known):
        known, labels = np.asarray(law.known), rng.permutation(len(value)) % len(law.proportions)
        return jnp.asarray(np.where(known < 0, labels, known).astype(np.int32))
    if support is constraints.simplex:
        return jnp.asarray(value / value.sum(-1, keepdims=True))
    if support is constraints.positive_definite:
        return jnp.asarray((value + np.swapaxes(value, -1, -2)) / (2 * value.shape[-1]) + np.eye(value.shape[-1]))
    if any(support is plain for plain in (constraints.real, constraints.positive, constraints.unit_interval)):
        return jnp.asarray(value)
    return init_to_sample(site)

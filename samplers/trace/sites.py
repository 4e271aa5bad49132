"""Reading a NumPyro model: which sites there are, and which site feeds which parameter of which distribution."""

from collections.abc import Callable
from typing import Any, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import constraints

from graphmodels.distributions import Edges
from graphmodels.distributions.base import is_concrete
from samplers.trace.dataflow import Node
from samplers.trace.probes import BranchError, Use, trace_model, unwrapped

_BESIDE_NUTS = "Change the model, or use samplers.with_nuts(model), in which NUTS draws this site."
_DISCRETE = (
    "NUTS cannot draw a discrete site, so use this one only as it is, as a parameter of a prior from "
    "graphmodels.distributions. Edges(known=...) forces or forbids edges, and numpyro.deterministic records any "
    "function of them."
)
_MATRIX = (
    "Use it only as it is, as the precision of GaussianRows sites, which Cells can observe through any law. "
    "For anything else, choose a prior with no indicators, so that NUTS can draw this site."
)
_OBSERVED = "Change the model, or choose a prior with no indicators and sample all of it with NUTS."


class Refusal(ValueError):
    """The sweep cannot serve ``site``. If NUTS could draw it, ``probe`` is a value that it may take."""

    def __init__(self, message: str, site: str = "", probe: jax.Array | None = None) -> None:
        super().__init__(message)
        self.site = site
        self.probe = probe

    @classmethod
    def of(cls, site: str, reason: str, remedy: str, probe: jax.Array | None = None) -> Self:
        return cls(f"GraphGibbs cannot serve the site '{site}': {reason}. {remedy}", site, probe)


class Sites:
    """A model's sample sites, traced at arbitrary probe values, and a record of what the sweep has taken on.

    A reader asks where each parameter that it understands comes from. :meth:`check_all_served` then refuses any
    latent site, and any use of one, that no reader asked about: the sweep would ignore it, and sample another model.

    Args:
        model: the NumPyro model.
        args: its arguments, such as the table (n, p).
        kwargs: its keywords.
        auxiliary: that part of a running chain's state, if the model is read again in a step.
    """

    def __init__(self, model: Callable, args: tuple, kwargs: dict[str, Any], auxiliary: dict | None = None) -> None:
        self.auxiliary = auxiliary
        try:
            self._trace, self._uses = trace_model(model, args, kwargs)
        except BranchError as error:
            reason = "the model's Python code looks at its value, which JAX cannot trace"
            raise Refusal.of(error.args[0], reason, "Use jax.numpy in the place of that code.") from error.__cause__
        latent = {name: site["value"] for name, site in self._trace.items() if not site["is_observed"]}
        # A table with no rows has no density, and nothing to draw.
        self.empty = {name: value for name, value in latent.items() if not jnp.size(value)}
        for name in self.empty:
            del self._trace[name], self._uses[name]
        self.latent = tuple(name for name in latent if name not in self.empty)
        self.observed = tuple(name for name in self._trace if name not in latent)
        self._unserved = {name: list(uses) for name, uses in self._uses.items()}
        self._claimed: set[str] = set()
        self._tables: set[str] = set()
        self._scaled: set[str] = set()

    def refuse(self, name: str, reason: str) -> NoReturn:
        """Raise the error for a site that the kernel cannot serve, with the way out that suits the site."""
        if name not in self.latent:
            raise Refusal.of(name, reason, _OBSERVED)
        if self._support(name).is_discrete:
            raise Refusal.of(name, reason, _DISCRETE)
        has_indicators = any(self._support(parent).is_discrete for parent in self.all_parents(name))
        if getattr(self.law(name), "has_point_mass", False) or (has_indicators and self._is_matrix(name)):
            raise Refusal.of(name, reason, _MATRIX if self._is_matrix(name) else _OBSERVED)
        raise Refusal.of(name, reason, _BESIDE_NUTS, self.value(name))

    @property
    def needs_start(self) -> bool:
        """Whether the sweep is read for a chain that has yet to start."""
        return self.auxiliary is None

    def is_free(self, name: str) -> bool:
        """Whether a site is latent, and no reader has taken on its drawing."""
        return name in self.latent and name not in self._claimed

    def value(self, name: str) -> jax.Array:
        """The observed value of a site, or the probe value of a latent one."""
        return self._trace[name]["value"]

    def law(self, name: str) -> Any:
        """A site's distribution, without the wrappers that only change its shape."""
        return unwrapped(self._trace[name]["fn"])

    def find(self, *families: type) -> list[str]:
        """The sites whose distribution is exactly of one of ``families``."""
        return [name for name in self._trace if type(self.law(name)) in families]

    def parents(self, name: str, parameter: Any) -> frozenset[str]:
        """The latent sites that an array in the distribution of site ``name`` depends on."""
        return self._node(name, parameter).sites

    def all_parents(self, name: str) -> frozenset[str]:
        """The latent sites on which the density of site ``name`` depends."""
        return frozenset[str]().union(*(use.node.sites for use in self._uses[name])).intersection(self.latent)

    def is_used(self, name: str) -> bool:
        """Whether the density of any site depends on the latent site ``name``."""
        return any(name in self.all_parents(other) for other in self._trace)

    def is_scaled(self, name: str) -> bool:
        """Whether ``handlers.scale`` or ``handlers.mask`` raises a site's density to some power."""
        return self._trace[name]["scale"] is not None

    def power(self, name: str, shape: tuple[int, ...] = ()) -> jax.Array | None:
        """Take on that power, which must broadcast to ``shape``. None if the site is not scaled."""
        if not self.is_scaled(name):
            return None
        scale = jnp.asarray(self._trace[name]["scale"]) * 1.0
        if scale.shape not in ((), (1,) * len(shape), shape):
            self.refuse(name, f"its density is scaled by an array of shape {scale.shape}, where {shape} is needed")
        self._scaled.add(name)
        return jnp.broadcast_to(scale, shape)

    def given(self, value: Any, *families: type) -> str | None:
        """The observed site, of one of ``families``, that holds ``value`` and depends on latent sites."""
        for name in self.find(*families):
            own = self.value(name)
            is_same = own is value or (is_concrete(own) and is_concrete(value) and np.array_equal(own, value))
            if name in self.observed and is_same and self._uses[name] and name not in self._claimed:
                return name
        return None

    def serve(self, name: str, parameter: Any) -> None:
        """Record that the sweep accounts for how this array of site ``name`` depends on latent sites."""
        uses = self._unserved[name]
        place = next((place for place, use in enumerate(uses) if _is_of(use, parameter)), None)
        if place is not None:
            del uses[place]

    def source(self, name: str, parameter: Any, shape: tuple[int, ...] | None = None, sign: int = 1) -> str | None:
        """The latent site whose value, times ``sign``, is this array of site ``name``. None if the array is fixed.

        The site must have the array's shape, or else ``shape``, from which the array may be broadcast.
        """
        node = self._node(name, parameter)
        if not node.sites:
            return None
        origin = min(node.sites, key=self._blame)
        if not self._equals(node, lambda value: sign * value):
            self.refuse(origin, f"it reaches '{name}' through a computation, not as a parameter of its own")
        wanted = jnp.shape(parameter) if shape is None else shape
        if jnp.shape(self.value(origin)) != wanted:
            self.refuse(origin, f"it has shape {jnp.shape(self.value(origin))}, but '{name}' needs {wanted}")
        self.serve(name, parameter)
        return origin

    def latent_source(self, name: str, parameter: str) -> str:
        """The site that is this parameter of site ``name``, which must not be fixed."""
        source = self.source(name, getattr(self.law(name), parameter))
        return source or self.refuse(name, f"its {parameter} must be a latent site")

    def rows_with(self, omega: str, index: int | tuple[()], *families: type) -> str | None:
        """The next site of Gaussian rows, of one of ``families``, whose precision matrix is ``omega[index]``."""
        for name in self._new_tables(*families):
            law = self.law(name)
            if type(law) is not dist.MultivariateNormal:
                node = self._node(name, law.precision)
                parameters = [law.precision]
            elif "precision_matrix" in vars(law):
                node = self._node(name, law.precision_matrix)
                parameters = [law.precision_matrix, law.scale_tril]
            else:
                covariance = self._node(name, law.scale_tril).argument_of(jnp.linalg.cholesky) or Node()
                node = covariance.argument_of(jnp.linalg.inv) or Node()
                parameters = [law.scale_tril]
            if node.sites == {omega} and self._equals(node, lambda value: value[index]):
                for parameter in parameters:
                    self.serve(name, parameter)
                self._tables.add(name)
                return name
        return None

    def rows_of_fixed_precision(self, *families: type) -> str | None:
        """The next site of Gaussian rows whose precision matrix is fixed, and which is latent or has latent parents."""
        for name in self._new_tables(*families):
            law = self.law(name)
            matrix = law.scale_tril if type(law) is dist.MultivariateNormal else law.precision
            is_open = self.is_free(name) or (name in self.observed and self._uses[name])
            if is_open and not self.parents(name, matrix):
                self._tables.add(name)
                return name
        return None

    def _new_tables(self, *families: type) -> list[str]:
        return [name for name in self.find(*families) if name not in self._tables]

    def claim(self, name: str, *families: type) -> Any:
        """Take on the drawing of latent site ``name``; its distribution, which must be of one of ``families``."""
        law = self.law(name)
        if type(law) not in families:
            wanted = " or ".join(family.__name__ for family in families)
            self.refuse(name, f"its conditional is known for a {wanted} prior, not for {type(law).__name__}")
        if name in self._claimed:
            self.refuse(name, "it plays two parts in the model")
        if name.startswith("_"):
            self.refuse(name, "names that start with an underscore are kept for the kernel's own variables")
        is_table = law.support is constraints.real_vector
        if law.event_shape and not is_table and jnp.shape(self.value(name)) != law.event_shape:
            self.refuse(name, f"it has shape {jnp.shape(self.value(name))}, not {law.event_shape}; leave out its plate")
        self._claimed.add(name)
        return law

    def check_all_served(self) -> None:
        """Refuse the model if the sweep does not account for all of it."""
        for name, unserved in self._unserved.items():
            uses = [use for use in unserved if not use.node.sites & self.empty.keys()]
            if uses:
                # If the site is beyond the sweep for its precision matrix, handing over its mean would not help.
                origin = max((min(use.node.sites, key=self._blame) for use in uses), key=self._is_matrix)
                self.refuse(origin, f"the site '{name}' depends on it in a way that no Gibbs step covers")
        for name in self.latent:
            if self.is_free(name):
                self.refuse(name, "there is no Gibbs step for it")
        for name, site in self._trace.items():
            if name not in self.latent and not self._uses[name]:
                continue
            if self.is_scaled(name) and name not in self._scaled:
                self.refuse(name, "its density is scaled or masked, and no Gibbs step is known for that power of it")
            given = jnp.shape(site["value"])
            stated = site["fn"].shape()
            if np.prod(np.broadcast_shapes(given, stated)) != np.prod(given):
                self.refuse(name, f"its distribution has shape {stated}, which repeats its value of shape {given}")

    def _node(self, name: str, parameter: Any) -> Node:
        return next((use.node for use in self._uses[name] if _is_of(use, parameter)), Node())

    def _support(self, name: str) -> Any:
        support = getattr(self.law(name), "support", None) or constraints.real
        while isinstance(support, constraints.independent):
            support = support.base_constraint
        return support

    def _blame(self, name: str) -> tuple[bool, bool, str]:
        """Of several sites in one computation, name first the one that another kernel could best take over."""
        return self._support(name).is_discrete or self._is_matrix(name), name in self._claimed, name

    def _is_matrix(self, name: str) -> bool:
        return self._support(name) is constraints.positive_definite

    def _equals(self, node: Node, expected: Callable[[np.ndarray], np.ndarray]) -> bool:
        """Whether an array is ``expected(site)``, up to broadcasting, at every value of the one site that it reads."""
        if len(node.sites) != 1:
            return False
        (name,) = node.sites
        like = self.value(name)
        law = self.law(name)
        zeros = np.zeros(like.shape, like.dtype)
        support = self._support(name)
        allowed = 1 - np.eye(like.shape[-1], dtype=int) if isinstance(law, Edges) else 1
        if node.is_affine():
            # An affine map that is right at zero and at a random point is right everywhere.
            other = np.random.default_rng(0).uniform(1000, 2000, like.shape)
            if isinstance(law, Edges) or support is constraints.positive_definite:
                other = other + other.mT
        elif node.is_entrywise() and (isinstance(law, Edges) or support is constraints.boolean):
            other = np.ones(like.shape)
        else:
            return False
        return all(_agree(node.at(value), expected(value)) for value in (zeros, (other * allowed).astype(like.dtype)))


def _is_of(use: Use, parameter: Any) -> bool:
    return use.array is not None and use.array is parameter


def _agree(found: np.ndarray | None, expected: np.ndarray) -> bool:
    if found is None or found.size < expected.size:
        return False
    try:
        return bool(np.allclose(found, expected, rtol=1e-6, atol=0))
    except ValueError:
        return False

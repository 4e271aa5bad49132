"""The prior side of a sweep: the latent scales and the hyperparameters of a :class:`PrecisionPrior`."""

import copy
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.scipy.special import logit

from graphmodels.distributions import (
    DiagonalTracePrior,
    Edges,
    GaussianSlab,
    PrecisionPrior,
    Slab,
    Steps,
    TracePrior,
)
from graphmodels.distributions.pairs import PairValue, pack, per_pair, unpack, values_of, with_values
from graphmodels.numerics.backend import namespace
from samplers.hyperparameters import HyperStep, at_roles
from samplers.reading import Sites, refuse
from samplers.rows import Position
from samplers.steps.entries import EntryPrior
from samplers.steps.hyper import BetaLaw, GammaLaw, NormalLaw

_LAWS: dict[type, type] = {GammaLaw: dist.Gamma, BetaLaw: dist.Beta, NormalLaw: dist.Normal}


def read_law(sites: Sites, name: str, family: type) -> Any:
    """Claim the site ``name``, and return its prior as a GammaLaw, BetaLaw or NormalLaw of the site's shape."""
    law = sites.claim(name, _LAWS[family])
    like = sites.value(name)
    values = (getattr(law, parameter) for parameter in family._fields)  # type: ignore[attr-defined]
    return family(*(np.zeros(like.shape, like.dtype) + namespace(value).asarray(value) for value in values))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PriorSteps:
    """A precision prior as the model states it, and the priors of those of its parameters that are latent sites.

    A *role* is "omega", "edge", "edge_probability", "low_rank", "low_rank_diagonal" or an argument of
    :class:`PrecisionPrior`. ``names`` pairs each role that is drawn with its site, and ``laws`` holds its prior.
    """

    template: PrecisionPrior
    edges: Edges | None
    laws: dict[str, Any]
    names: tuple[tuple[str, str], ...] = field(metadata={"static": True})

    @classmethod
    def read(cls, sites: Sites, name: str) -> "PriorSteps":
        """The prior of the latent site ``name``."""
        template = sites.claim(name, PrecisionPrior)
        names, laws = {"omega": name}, {}

        def take(role: str, site: str, parameter: PairValue | None, family: type, ndim: int) -> None:
            source = None if parameter is None else sites.source(site, values_of(parameter))
            if source is not None:
                if jnp.ndim(sites.value(source)) != (1 if isinstance(parameter, Steps) else ndim):
                    refuse(
                        source, "it needs one value " + ("for each node" if ndim else "for all pairs, or for each step")
                    )
                names[role], laws[role] = source, read_law(sites, source, family)

        take("node_rate", name, template.node_rate, GammaLaw, 1)
        take("diagonal_rate", name, template.diagonal_rate, GammaLaw, 1)
        take("slab_precision", name, template.slab_precision, GammaLaw, 0)
        if sites.parents(name, template.slab_mean) & set(sites.find(TracePrior)):
            names["low_rank"] = str(sites.source(name, template.slab_mean, sign=-1))
            laws["low_rank"] = sites.claim(names["low_rank"], TracePrior).rate
        else:
            take("slab_mean", name, template.slab_mean, NormalLaw, 0)
        for site in sites.find(DiagonalTracePrior):
            steps = sites.law(site).slab_mean
            if (
                site in sites.latent
                and isinstance(steps, Steps)
                and sites.source(site, steps.values) == names.get("slab_mean", "")
            ):
                names["low_rank_diagonal"], laws["low_rank_diagonal"] = site, sites.claim(site, DiagonalTracePrior).rate

        edges = None
        if template.edge is not None and (source := sites.source(name, template.edge)) is not None:
            names["edge"], edges = source, sites.claim(source, Edges)
            take("edge_probability", source, edges.probability, BetaLaw, 0)
        return cls(template, edges, laws, tuple(names.items()))

    def site(self, role: str) -> str | None:
        """The site that plays ``role``, if the sweep draws it."""
        return dict(self.names).get(role)

    @property
    def omega(self) -> str:
        return dict(self.names)["omega"]

    @property
    def variance(self) -> str:
        """Where the position holds V², packed, unless the slab is Gaussian."""
        return f"_{self.omega}_slab_variance"

    def _roles(self, position: Position) -> dict[str, Array]:
        return {role: position[name] for role, name in self.names if name in position}

    def _named(self, roles: dict[str, Array]) -> Position:
        return {name: roles[role] for role, name in self.names if role in roles}

    def law(self, position: Position) -> PrecisionPrior:
        """The prior of Ω at the present hyperparameters."""
        return at_roles(self.template, self._roles(position))

    def in_slab(self, position: Position) -> Array:
        """The boolean (p, p) indicators; without a spike, every pair."""
        pairs, edge = ~jnp.eye(self.template.event_shape[0], dtype=bool), self.law(position).edge
        return pairs if edge is None else pairs & (edge == 1)

    def slab_variance(self, position: Position) -> Array | float:
        """V², (p, p) or 1."""
        return unpack(position[self.variance]) if self.variance in position else 1.0

    def edge_probabilities(self, position: Position) -> Array:
        """Each pair's prior probability of the slab, (p, p). Indicators that are not drawn have 0 or 1."""
        if self.edges is None:
            return self.in_slab(position).astype(self.template.node_rate.dtype)
        edges = copy.copy(self.edges)
        if name := self.site("edge_probability"):
            edges.probability = with_values(edges.probability, position[name])
        return edges.probs

    def entries(self, position: Position) -> EntryPrior:
        """The prior of Ω given all its latent variables."""
        law = self.law(position)
        precision = law.node_rate[:, None] * law.node_rate * per_pair(law.slab_precision) / self.slab_variance(position)
        log_odds = None if law.edge is None else logit(self.edge_probabilities(position))
        spike_precision = None if law.spike is None else jnp.ones_like(precision) / law.spike**2
        mean = jnp.asarray(law.loc, precision.dtype)
        return EntryPrior(precision, mean, law.exponential_rate + law.ridge, log_odds, spike_precision)

    def with_precision(self, position: Position, omega: Array, edge: Array) -> Position:
        """``position`` with the result of a column update."""
        return position | self._named({"omega": omega, "edge": edge.astype(jnp.int32)})

    def init(self, omega: Array, given: Position) -> Position:
        """Starting values around ``omega``, keeping those in ``given``."""
        size, dtype, template = len(omega), omega.dtype, self.template
        diagonal = jnp.eye(size, dtype=bool)
        omega = given.get(self.omega, omega)
        roles = {"omega": omega, "node_rate": 1 / jnp.diag(omega), "diagonal_rate": 1 / jnp.diag(omega)}
        roles["edge"] = ((omega != 0) & ~diagonal).astype(jnp.int32)
        for role, law in self.laws.items():
            if role == "slab_precision":
                roles[role] = jnp.minimum(law.concentration / law.rate, 10)
            elif role == "edge_probability":
                roles[role] = jnp.minimum(law.concentration1 / (law.concentration1 + law.concentration0), 2 / size)
            elif role == "slab_mean":
                roles[role] = jnp.zeros_like(law.loc)
            elif role.startswith("low_rank"):
                roles[role] = (diagonal if role == "low_rank" else jnp.ones(size, dtype)) / law
        position = self._named(roles) | given
        if template.edge is not None:
            probability = self.edge_probabilities(position)
            edge = ((self.in_slab(position) & (probability > 0)) | (probability == 1)) & ~diagonal
            # Dropping an entry keeps Ω positive definite if its size goes to the two diagonal entries.
            dropped = jnp.where(edge | diagonal | (not template.has_point_mass), 0, omega)
            spread = jnp.sqrt(jnp.diag(omega))
            position = self.with_precision(
                position, omega - dropped + jnp.diag(spread * (jnp.abs(dropped) @ (1 / spread))), edge
            )
        if not isinstance(template.slab, GaussianSlab):
            position[self.variance] = jnp.ones((size, size // 2), dtype)
        return position

    def draw_scales(self, key: Array, position: Position) -> Position:
        """V² given Ω (C.1.1). A sweep starts with this, so the sites may have been changed by other kernels."""
        if self.variance not in position:
            return position
        law = self.law(position)
        distance = pack(jnp.abs(law.rate * (position[self.omega] - law.loc)))
        if law.edge is None and type(law.slab).update_variance is Slab.update_variance:
            return position | {self.variance: law.slab.draw_variance(key, distance)}
        variance = law.slab.update_variance(key, distance, pack(self.in_slab(position)), position[self.variance])
        return position | {self.variance: variance}

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        """The hyperparameters that are sites, each given the rest."""
        law, in_slab = self.law(position), self.in_slab(position)
        step = HyperStep(law, self.edges, self.laws, position[self.omega], in_slab, self.slab_variance(position))
        return position | self._named(step.draw(key, self._roles(position)))

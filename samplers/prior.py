"""The prior side of a sweep: the latent scales and the hyperparameters of a :class:`PrecisionPrior`."""

import copy
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, random
from jax.flatten_util import ravel_pytree
from jax.scipy.special import logit

from graphmodels.distributions import (
    DiagonalTracePrior,
    Edges,
    GaussianSlab,
    PrecisionPrior,
    Slab,
    Steps,
    TracePrior,
    variates,
)
from graphmodels.distributions.pairs import PairValue, pack, per_pair, unpack
from samplers.reading import Sites, refuse
from samplers.rows import Position
from samplers.steps import hyper
from samplers.steps.entries import EntryPrior
from samplers.steps.hyper import BetaLaw, GammaLaw, NormalLaw, pool
from samplers.steps.low_rank import draw_constrained_steps, draw_low_rank

_LAWS = {GammaLaw: dist.Gamma, BetaLaw: dist.Beta, NormalLaw: dist.Normal}


def values_of(value: PairValue) -> Any:
    """The array in a pair value."""
    return value.values if isinstance(value, Steps) else value


def read_law(sites: Sites, name: str, family: type) -> Any:
    """Claim the site ``name``, and return its prior as a GammaLaw, BetaLaw or NormalLaw of the site's shape."""
    law = sites.claim(name, _LAWS[family])
    like = sites.value(name)
    return family(*(jnp.zeros_like(like) + getattr(law, parameter) for parameter in family._fields))  # type: ignore[attr-defined]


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
        law, roles = copy.copy(self.template), self._roles(position)
        for role in ("node_rate", "diagonal_rate", "slab_precision", "slab_mean", "edge"):
            if role in roles:
                setattr(law, role, _with_values(getattr(law, role), roles[role]))
        if "low_rank" in roles:
            law.slab_mean = -roles["low_rank"]
        return law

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
            edges.probability = _with_values(edges.probability, position[name])
        return edges.probs

    def entries(self, position: Position) -> EntryPrior:
        """The prior of Ω given all its latent variables."""
        law = self.law(position)
        ones = jnp.ones(law.event_shape, law.node_rate.dtype)
        precision = law.node_rate[:, None] * law.node_rate * per_pair(law.slab_precision) / self.slab_variance(position)
        log_odds = None if law.edge is None else logit(self.edge_probabilities(position))
        spike_precision = None if law.spike is None else ones / law.spike**2
        return EntryPrior(precision, ones * law.loc, law.exponential_rate + law.ridge, log_odds, spike_precision)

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
        """α, λ_ii, f or the low-rank part, g and η, each given the rest (C.3 to C.8)."""
        gamma_key, node_key, mean_key, ridge_key = random.split(key, 4)
        law, omega, in_slab = self.law(position), position[self.omega], self.in_slab(position)
        weight = (in_slab / self.slab_variance(position)).astype(omega.dtype)
        shapes = self._gamma_shapes(law, in_slab.astype(omega.dtype))
        gamma = _draw_gammas(gamma_key, shapes)
        drawn: dict[str, Array] = {}

        def latest() -> PrecisionPrior:
            return self.law(position | self._named(drawn))

        if "node_rate" in gamma:
            own_rate = self.laws["node_rate"].rate + (jnp.diag(omega) if law.diagonal_rate is None else 0)
            weighted = weight * per_pair(law.slab_precision) * omega
            if law.slab_mean is None:
                rates = hyper.draw_centred_node_rates(gamma["node_rate"], law.node_rate, own_rate, weighted * omega / 2)
            else:
                uniform = variates.open_uniform(node_key, (len(omega), 2, hyper.NODE_PROPOSALS), omega.dtype)
                terms = (
                    shapes["node_rate"][:, 0] / 2,
                    own_rate,
                    weighted * omega / 2,
                    weighted * per_pair(law.slab_mean),
                )
                rates = hyper.draw_node_rates(gamma["node_rate"], uniform, law.node_rate, *terms)
            drawn["node_rate"] = rates
        if "diagonal_rate" in gamma:
            drawn["diagonal_rate"] = gamma["diagonal_rate"] / (self.laws["diagonal_rate"].rate + jnp.diag(omega))
        scaled = latest().node_scales * omega
        drawn |= self._draw_centre(mean_key, position, scaled, weight * per_pair(law.slab_precision))
        if "slab_precision" in gamma:
            deviation = scaled if law.slab_mean is None else scaled - per_pair(latest().slab_mean)
            rate = self.laws["slab_precision"].rate + pool(law.slab_precision, weight * deviation**2) / 2
            drawn["slab_precision"] = gamma["slab_precision"] / rate
        if "edge_probability" in gamma:
            present, absent = gamma["edge_probability"]
            eps = jnp.finfo(omega.dtype).eps
            drawn["edge_probability"] = jnp.clip(present / (present + absent), eps**2, 1 - eps)
        return self._trade_scales(ridge_key, position | self._named(drawn))

    def _gamma_shapes(self, law: PrecisionPrior, in_slab: Array) -> dict[str, Array]:
        """The shapes of the standard Gamma variates. They depend on the indicators alone."""
        shapes = {}
        if prior := self.laws.get("node_rate"):
            shape = prior.concentration + (law.diagonal_rate is None) + in_slab.sum(1) / 2
            shapes["node_rate"] = shape if law.slab_mean is None else jnp.tile(2 * shape[:, None], hyper.NODE_PROPOSALS)
        if prior := self.laws.get("diagonal_rate"):
            shapes["diagonal_rate"] = prior.concentration + 1
        if prior := self.laws.get("slab_precision"):
            shapes["slab_precision"] = prior.concentration + pool(law.slab_precision, in_slab) / 2
        if self.edges is not None and (prior := self.laws.get("edge_probability")):
            free = 1 if self.edges.known is None else jnp.isnan(self.edges.known)
            counts = [pool(self.edges.probability, free * state) for state in (in_slab, 1 - in_slab)]
            shapes["edge_probability"] = jnp.stack(prior) + jnp.stack(counts)
        return shapes

    def _draw_centre(self, key: Array, position: Position, scaled: Array, precision: Array) -> dict[str, Array]:
        """f, or the low-rank part in its place, given α_i·α_j·ω_ij and their precisions (C.6, C.8)."""
        roles, steps = self._roles(position), self.law(position).slab_mean
        if "low_rank" in roles:
            safe = precision + jnp.eye(len(scaled), dtype=scaled.dtype)
            return {"low_rank": draw_low_rank(key, roles["low_rank"], scaled, safe, self.laws["low_rank"])}
        if steps is None or "slab_mean" not in roles:
            return {}
        prior = self.laws["slab_mean"]
        total = prior.scale**-2 + pool(steps, precision)
        centre = (prior.loc / prior.scale**2 + pool(steps, precision * scaled)) / total
        if isinstance(steps, Steps) and "low_rank_diagonal" in roles:
            rate = self.laws["low_rank_diagonal"]
            diagonal, values = draw_constrained_steps(key, roles["low_rank_diagonal"], steps, centre, total, rate)
            return {"low_rank_diagonal": diagonal, "slab_mean": values}
        return {"slab_mean": centre + random.normal(key, centre.shape, centre.dtype) / jnp.sqrt(total)}

    def _trade_scales(self, key: Array, position: Position) -> Position:
        """A slice step along α² → cα², g → g/c, f → cf.

        That leaves the slab's law as it is. One at a time, the parameters would creep along this ridge.
        """
        roles, law = self._roles(position), self.law(position)
        fixed_centre = law.slab_mean is not None and not {"slab_mean", "low_rank"} & set(roles)
        if fixed_centre or not {"node_rate", "slab_precision"} <= set(roles):
            return position
        powers = {"node_rate": 1, "slab_precision": -2, "slab_mean": 1, "low_rank": 1, "low_rank_diagonal": 1}
        powers = {role: power for role, power in powers.items() if role in roles}
        size, diagonal = len(law.node_rate), jnp.diag(roles["omega"])
        dimensions = {
            "slab_mean": jnp.size(roles.get("slab_mean", 0)),
            "low_rank": size * (size + 1) // 2,
            "low_rank_diagonal": size,
        }

        def log_density(log_factor: Array) -> Array:
            total = (
                0
                if law.diagonal_rate is not None
                else size * log_factor - jnp.exp(log_factor) * law.node_rate @ diagonal
            )
            for role, power in powers.items():
                value, prior = roles[role] * jnp.exp(power * log_factor), self.laws[role]
                if isinstance(prior, GammaLaw):
                    total += prior.log_density_of_log(value).sum()
                elif isinstance(prior, NormalLaw):
                    total += prior.log_density(value).sum()
                else:
                    total -= prior * (jnp.trace(value) if role == "low_rank" else value.sum())
                total += dimensions.get(role, 0) * log_factor
            return jnp.asarray(total)

        width = 8 / (size + sum(dimensions.get(role, 0) for role in powers)) ** 0.5
        factor = jnp.exp(variates.slice_step(key, log_density, jnp.zeros((), diagonal.dtype), width))
        return position | self._named({role: roles[role] * factor**power for role, power in powers.items()})


def _with_values(like: PairValue, values: Array) -> PairValue:
    return Steps(values, like.bins) if isinstance(like, Steps) else values


def _draw_gammas(key: Array, shapes: dict[str, Array]) -> dict[str, Array]:
    if not shapes:
        return {}
    flat, unravel = ravel_pytree(shapes)
    return unravel(variates.gamma(key, flat))

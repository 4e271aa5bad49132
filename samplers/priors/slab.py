"""A slab, with or without a spike, whose parameters may depend on a pair covariate or hold a low-rank part."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import logit

from graphmodels.distributions import (
    BlockEdges,
    DiagonalTracePrior,
    Edges,
    GaussianSlab,
    PrecisionPrior,
    Slab,
    Steps,
    TracePrior,
)
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.pairs import PairValue, pack, per_pair, unpack, values_of, with_values
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.relabel import BlockOdds, relabel
from samplers.conditionals.clusters import PairLikelihood
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, NormalLaw, pool
from samplers.conditionals.moments import Evidence
from samplers.joint_moves.shifts import StretchingPrior
from samplers.parts import Position, Prior, Start, static
from samplers.parts.parameters import changed, read_law, symmetrized
from samplers.priors.labels import Labels
from samplers.priors.slab_hyperparameters import HyperStep, at_roles
from samplers.starts.network import LOG_SPREAD, without_entries
from samplers.trace.sites import Sites


def _draws_its_own_scales(slab: Slab) -> bool:
    """Whether a slab's scales are drawn for the density that it states, and not for that of a class it inherits."""
    drawer = next(base for base in type(slab).__mro__ if {"draw_variance", "update_variance"} & set(vars(base)))
    if drawer is Slab or type(slab).log_prob is drawer.log_prob:  # type: ignore[attr-defined]
        return drawer is not Slab
    # A subclass may restate its parent's density, in a closed form for instance.
    points = jnp.geomspace(1e-2, 10, 30)
    own, inherited = slab.log_prob(points), drawer.log_prob(slab, points)  # type: ignore[attr-defined]
    return is_concrete(own) and bool(np.allclose(own, inherited, rtol=1e-3, atol=1e-3))


def _trace_rate(sites: Sites, name: str, family: type) -> Array:
    """Claim the low-rank site ``name``, and return the rate of its prior."""
    rate = sites.claim(name, family).rate
    if jnp.ndim(rate):
        sites.refuse(name, "its rate must be one number")
    return rate


def _low_rank_diagonal(sites: Sites, slab_mean: str, steps: PairValue) -> str | None:
    """The latent diagonal of the matrix that has minus the step function ``steps`` of site ``slab_mean`` off it."""
    for site in sites.find(DiagonalTracePrior):
        own = sites.law(site).slab_mean
        if site not in sites.latent or not (isinstance(own, Steps) and isinstance(steps, Steps)):
            continue
        comparable = is_concrete(own.bins) and is_concrete(steps.bins)
        same_steps = own.bins is steps.bins or (comparable and np.array_equal(own.bins, steps.bins))
        if same_steps and sites.parents(site, own.values) == {slab_mean}:
            sites.source(site, own.values)
            return site
    return None


class SlabPrior(Prior, StretchingPrior):
    """A precision prior as the model states it, and the priors of those of its parameters that are latent sites.

    A *role* is "omega", "edge", "edge_probability", "low_rank", "low_rank_diagonal" or an argument of
    :class:`PrecisionPrior`. ``names`` pairs each role that is drawn with its site, and ``laws`` holds its prior.
    With ``labels``, the edge probability is a step function whose steps are the blocks of the nodes' clusters.
    ``edges`` is the law of the indicators, which are given if no site has the role "edge". ``powers`` holds those of
    the densities of "omega" and "edge", if they are scaled.
    """

    reads = (PrecisionPrior,)

    template: PrecisionPrior
    edges: Edges | None
    laws: dict[str, Any]
    names: tuple[tuple[str, str], ...] = static()
    labels: Labels | None = None
    powers: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def read(cls, sites: Sites, site: str) -> Self:
        law = sites.claim(site, PrecisionPrior)
        size = law.event_shape[0]
        names = {"omega": site}
        laws: dict[str, Any] = {}
        if not _draws_its_own_scales(law.slab):
            sites.refuse(site, f"its slab {type(law.slab).__name__} has a log_prob of its own, but no draw_variance")

        def take(role: str, owner: str, parameter: PairValue | None, family: type, shape: tuple[int, ...]) -> None:
            wanted = None if isinstance(parameter, Steps) else shape
            if parameter is not None and (source := sites.source(owner, values_of(parameter), wanted)):
                names[role] = source
                laws[role] = read_law(sites, source, family)

        take("node_rate", site, law.node_rate, GammaLaw, (size,))
        take("diagonal_rate", site, law.diagonal_rate, GammaLaw, (size,))
        take("slab_precision", site, law.slab_precision, GammaLaw, ())
        if sites.parents(site, law.slab_mean) & set(sites.find(TracePrior)):
            names["low_rank"] = str(sites.source(site, law.slab_mean, (size, size), sign=-1))
            laws["low_rank"] = _trace_rate(sites, names["low_rank"], TracePrior)
        else:
            take("slab_mean", site, law.slab_mean, NormalLaw, ())
        if "slab_mean" in names and (owner := _low_rank_diagonal(sites, names["slab_mean"], law.slab_mean)):
            names["low_rank_diagonal"] = owner
            laws["low_rank_diagonal"] = _trace_rate(sites, owner, DiagonalTracePrior)

        powers = {"omega": sites.power(site) if type(law.slab) is GaussianSlab else None}
        edges = labels = None
        if law.edge is not None and (drawn := sites.source(site, law.edge, (size, size))):
            names["edge"] = drawn
        if law.edge is not None and (source := names.get("edge") or sites.given(law.edge, Edges, BlockEdges)):
            edges = sites.claim(source, Edges, BlockEdges)
            if isinstance(edges, BlockEdges):
                labels = Labels.read(sites, source)
                edges = Edges(Steps(values_of(edges.probability), np.zeros((size, size), np.int32)), size, edges.known)
            else:
                powers["edge"] = sites.power(source)
            take("edge_probability", source, edges.probability, BetaLaw, ())
            edges = symmetrized(edges, "probability", "known", "logits")
        template = symmetrized(law, "slab_precision", "slab_mean", "edge", "spike")
        scaled = {role: power for role, power in powers.items() if power is not None}
        return cls(site, law.event_shape, template, edges, laws, tuple(names.items()), labels, scaled)

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        # A power of a density does not follow a change of units as the density does.
        if "omega" in self.powers:
            return None
        squared = unit**2
        entries = 1 / (unit[:, None] * unit)
        template = copy.copy(self.template)
        laws = dict(self.laws)
        template.node_rate = template.node_rate / squared
        template.ridge = template.ridge / squared
        if template.diagonal_rate is not None:
            template.diagonal_rate = template.diagonal_rate / squared
        if template.spike is not None:
            template.spike = template.spike / entries
        for role in {"node_rate", "diagonal_rate"} & set(laws):
            laws[role] = GammaLaw(laws[role].concentration, laws[role].rate * squared)
        units = self._named({"node_rate": squared, "diagonal_rate": squared})
        return replace(self, template=template, laws=laws), units

    def site(self, role: str) -> str | None:
        """The site that plays ``role``, if the sweep draws it."""
        return dict(self.names).get(role)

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
        pairs = super().in_slab(position)
        edge = self.law(position).edge
        return pairs if edge is None else pairs & (edge == 1)

    def slab_variance(self, position: Position) -> Array | float:
        """V², (p, p) or 1."""
        return unpack(position[self.variance]) if self.variance in position else 1.0

    def edge_probabilities(self, position: Position) -> Array:
        """Each pair's prior probability of the slab, (p, p). Indicators that are not drawn have 0 or 1."""
        if self.edges is None or self.site("edge") is None:
            return self.in_slab(position).astype(self.template.node_rate.dtype)
        return self._edges_at(self.edges, position).probs

    def _edges_at(self, edges: Edges, position: Position) -> Edges:
        """The law of the indicators at the present clusters, and at the present η if ``position`` has it."""
        values = self._roles(position).get("edge_probability", values_of(edges.probability))
        if self.labels is None:
            return changed(edges, probability=with_values(edges.probability, values))
        return changed(edges, probability=Steps(values, self.labels.of_pairs(position)))

    def conditional(self, key: Array, position: Position, group: Array | int) -> EntryPrior:
        law = self.law(position)
        precision = law.node_rate[:, None] * law.node_rate * per_pair(law.slab_precision) / self.slab_variance(position)
        log_odds = None if law.edge is None else self._log_odds(position).astype(precision.dtype)
        spike_precision = None if law.spike is None else jnp.ones_like(precision) / law.spike**2
        mean = jnp.asarray(law.loc, precision.dtype)
        entries = EntryPrior(precision, mean, law.exponential_rate + law.ridge, log_odds, spike_precision)
        return entries.to_power(self.powers["omega"]) if "omega" in self.powers else entries

    def _log_odds(self, position: Position) -> Array:
        if self.edges is None or self.site("edge") is None:
            return jnp.where(self.in_slab(position), jnp.inf, -jnp.inf)
        log_odds = self._edges_at(self.edges, position).log_odds
        return log_odds * self.powers["edge"] if "edge" in self.powers else log_odds

    def with_network(self, position: Position, omega: Array, in_slab: Array) -> Position:
        return position | self._named({"omega": omega, "edge": in_slab.astype(jnp.int32)})

    def init(self, key: Array, start: Start, given: Position) -> Position:
        template = self.template
        diagonal = jnp.eye(self.num_nodes, dtype=bool)
        omega = given.get(self.omega, start.omega)
        roles = {"omega": omega, "node_rate": 1 / jnp.diag(omega), "diagonal_rate": 1 / jnp.diag(omega)}
        roles["edge"] = ((omega != 0) & ~diagonal).astype(jnp.int32)
        moments = jax.tree.map(lambda groups: groups[0], start.moments)
        found, clusters = ({}, {}) if self.labels is None else self.labels.init(random.fold_in(key, 1), moments, given)
        edges = None if self.edges is None else self._edges_at(self.edges, found)
        roles |= self._suited_to(key, given.get(self.omega, start.sparse), moments.size, edges)
        position = self._named(roles) | clusters | given
        if template.edge is not None:
            probability = self.edge_probabilities(position)
            edge = ((self.in_slab(position) & (probability > 0)) | (probability == 1)) & ~diagonal
            omega = without_entries(omega, ~edge) if template.has_point_mass else omega
            position = self.with_network(position, omega, edge)
        if type(template.slab).draw_variance is not GaussianSlab.draw_variance:
            position[self.variance] = jnp.ones_like(pack(omega))
        return position

    def _suited_to(self, key: Array, sparse: Array, count: Array, edges: Edges | None) -> dict[str, Array]:
        """The hyperparameters that pairs share, near their conditional means given ``sparse``."""
        size = len(sparse)
        dtype = sparse.dtype
        template = self.template
        roles = {}
        pairs = jnp.ones_like(sparse)
        in_slab = pairs if template.edge is None else (sparse != 0).astype(dtype)
        spread = jnp.sqrt(jnp.diag(sparse))
        # A zero of the estimate stands for an entry within sampling error of zero.
        squares = in_slab * ((sparse / (spread[:, None] * spread)) ** 2 + 1 / (count + 1))
        for role, law in self.laws.items():
            if role == "slab_precision":
                like = template.slab_precision
                typical = (law.concentration + pool(like, in_slab) / 2) / (law.rate + pool(like, squares) / 2)
                roles[role] = typical * jnp.exp(random.uniform(key, typical.shape, dtype, -LOG_SPREAD, LOG_SPREAD))
            elif role == "edge_probability" and edges is not None:
                like = edges.probability
                weight = law.concentration1 + law.concentration0
                roles[role] = (law.concentration1 + pool(like, in_slab)) / (weight + pool(like, pairs))
            elif role == "slab_mean":
                roles[role] = jnp.zeros_like(law.loc)
            elif role.startswith("low_rank"):
                roles[role] = (jnp.eye(size, dtype=dtype) if role == "low_rank" else jnp.ones(size, dtype)) / law
        return roles

    def draw_scales(self, key: Array, position: Position) -> Position:
        """V² given Ω (C.1.1)."""
        if self.variance not in position:
            return position
        law = self.law(position)
        distance = pack(jnp.abs(law.rate * (position[self.omega] - law.loc)))
        if law.edge is None and type(law.slab).update_variance is Slab.update_variance:
            return position | {self.variance: law.slab.draw_variance(key, distance)}
        variance = law.slab.update_variance(key, distance, pack(self.in_slab(position)), position[self.variance])
        return position | {self.variance: variance}

    def draw_columns(
        self, key: Array, position: Position, evidence: Sequence[Evidence], scan: Callable[[Position], Position]
    ) -> Position:
        """With hidden clusters, each node's cluster is then drawn together with its column."""
        position = scan(position)
        labels = self.labels
        edges = self.edges
        if labels is None or labels.site is None or edges is None or self.site("edge") is None:
            return position
        if not self.has_point_mass or evidence[0].signal is not None:
            return position
        probability = values_of(self._edges_at(edges, position).probability)
        is_free = jnp.ones(self.shape, bool) if edges.known is None else jnp.isnan(edges.known)
        odds = BlockOdds(labels.log_prior(position), logit(probability)[labels.blocks], is_free)
        entries = self.conditional(key, position, 0)
        omega, cluster = relabel(key, position[self.omega], position[labels.site], evidence[0], entries, odds)
        in_slab = (omega != 0) & ~jnp.eye(self.num_nodes, dtype=bool)
        return self.with_network(position, omega, in_slab) | {labels.site: cluster}

    def draw_hyperparameters(self, key: Array, position: Position) -> Position:
        law = self.law(position)
        in_slab = self.in_slab(position)
        edges = None if self.edges is None else self._edges_at(self.edges, position)
        step = HyperStep(law, edges, self.laws, position[self.omega], in_slab, self.slab_variance(position))
        step = step._replace(power=self.powers.get("omega", 1.0), edge_power=self.powers.get("edge", 1.0))
        if self.labels is None or edges is None:
            return position | self._named(step.draw(key, self._roles(position)))
        hyper_key, label_key = random.split(key)
        position = position | self._named(step.draw(hyper_key, self._roles(position)))
        probability = values_of(self._edges_at(edges, position).probability)
        free = True if edges.known is None else jnp.isnan(edges.known)
        outcomes = (jnp.stack([in_slab, ~in_slab]) & free).astype(probability.dtype)
        # The floor keeps a fixed probability of 0 or 1 from multiplying an infinity by a count of zero.
        chances = jnp.maximum(jnp.stack([probability, 1 - probability]), jnp.finfo(probability.dtype).tiny)
        return self.labels.step(label_key, position, PairLikelihood(outcomes, jnp.log(chances)), bonded=True)

    @property
    def has_point_mass(self) -> bool:
        return self.template.has_point_mass

    @property
    def can_stretch(self) -> bool:
        """α is rescaled with Ω, which leaves α_i·α_j·ω_ij as it is. A spike, a free diagonal or a power objects."""
        objects = self.template.spike is not None or self.template.diagonal_rate is not None or "omega" in self.powers
        return self.site("node_rate") is not None and not objects

    def stretch_density(self, position: Position, log_factor: Array) -> Array:
        law = self.law(position)
        ridge = jnp.diag(position[self.omega]) * law.ridge * jnp.exp(-2 * log_factor)
        return self.laws["node_rate"].log_density_of_log(law.node_rate * jnp.exp(2 * log_factor)) - ridge

    def stretched(self, position: Position, factor: Array) -> Position:
        omega = position[self.omega] / (factor[:, None] * factor)
        return position | self._named({"omega": omega, "node_rate": self.law(position).node_rate * factor**2})

"""The latent-cluster prior (Ambroise, Chiquet and Matias, 2009): mean-field memberships τ, proportions α, scales λ.

Every update here raises :func:`bound`, the paper's J_τ (eq. 12) with each pair counted once.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import gammaln, xlogy
from jax.typing import ArrayLike

from graphmodels.distributions.base import log_diagonal
from graphmodels.distributions.pairs import sum_pairs
from graphmodels.numerics.trees import register_record
from inference.modes.maximise import Rates
from inference.modes.priors.base import Beliefs, Hyperprior, ModePrior, log_change, with_diagonal
from inference.modes.rows import ExpectedEvidence
from samplers.starts.clusters import spectral_clusters

_MAX_SWEEPS = 1000
_TOLERANCE = 1e-4


class Graph(NamedTuple):
    """What the E-step sees of a precision matrix."""

    weights: Array  # (p, p): |Ω| with a zero diagonal
    free: Array  # (p,): the nodes whose memberships are updated; the rest keep theirs
    blocks: Array  # (Q, Q): which of the scales each two clusters share


class BlockModel(NamedTuple):
    """The variational parameters. A node that is set aside has a zero row, and an empty cluster a zero column."""

    memberships: Array  # τ, (p, Q)
    proportions: Array  # α, (Q,)
    scales: Array  # λ, (Q, Q)


def block_sums(graph: Graph, memberships: Array) -> tuple[Array, Array]:
    """The expected Σ |ω_ij| and number of pairs i < j that have each scale; there are no more than Q² + 1 scales."""
    sizes = memberships.sum(0)
    mass = memberships.T @ graph.weights @ memberships
    pairs = jnp.outer(sizes, sizes) - memberships.T @ memberships
    nothing = jnp.zeros(graph.blocks.size + 1, mass.dtype)
    return nothing.at[graph.blocks].add(mass / 2), nothing.at[graph.blocks].add(pairs / 2)


def bound(graph: Graph, model: BlockModel) -> Array:
    """The lower bound on log p(Ω | α, λ), diagonal apart."""
    memberships, proportions, scales = model
    labels = xlogy(memberships, proportions) - xlogy(memberships, memberships)
    rates, constants = (memberships @ block @ memberships.T for block in (1 / scales, jnp.log(2 * scales)))
    return labels.sum() - sum_pairs(rates * graph.weights + constants)


def sweep(graph: Graph, model: BlockModel) -> Array:
    """New memberships by eq. 14, one node at a time: updating all at once can lower the bound, or cycle."""
    prior = jnp.log(model.proportions)
    rates = 1 / model.scales
    constants = jnp.log(2 * model.scales)

    def visit(memberships: Array, node: tuple[Array, ...]) -> tuple[Array, None]:
        index, weights, free, old = node
        new = jax.nn.softmax(prior - rates @ (weights @ memberships) - constants @ (memberships.sum(0) - old))
        # Dropping traces lets a cluster empty outright, where its α would otherwise underflow before its τ.
        new = jnp.where(new < 1e-30, 0, new)
        return memberships.at[index].set(jnp.where(free, new, old)), None

    nodes = jnp.arange(len(graph.weights)), graph.weights, graph.free, model.memberships
    return lax.scan(visit, model.memberships, nodes)[0]


class _Settling(NamedTuple):
    model: BlockModel
    change: Array
    sweeps: Array


def settle(graph: Graph, memberships: Array, estimate: Callable[[Array], BlockModel]) -> tuple[BlockModel, Array]:
    """Alternate ``estimate``, which fits α and λ to memberships, with sweeps. Returns whether τ stood, too."""

    def advance(last: _Settling) -> _Settling:
        new = sweep(graph, last.model)
        return _Settling(estimate(new), jnp.abs(new - last.model.memberships).max(), last.sweeps + 1)

    first = _Settling(estimate(memberships), jnp.ones((), memberships.dtype), jnp.int32(0))
    last = lax.while_loop(lambda last: (last.change > _TOLERANCE) & (last.sweeps < _MAX_SWEEPS), advance, first)
    return last.model, last.change <= _TOLERANCE


@register_record
@dataclass(frozen=True)
class Clusters(ModePrior):
    """:class:`graphmodels.distributions.ClusterPrecisionPrior`, whose rates 1/λ are the M-step's penalties."""

    proportions: Hyperprior  # (Q,)
    cluster_rate: Hyperprior  # (rates,)
    blocks: Array  # (Q, Q)
    known: Array  # (p,), −1 where unknown
    diagonal_rate: ArrayLike
    spread: Array  # (p,)
    ladders: ClassVar[tuple[str, ...]] = ("cluster_rate",)

    def at(self, name: str, value: ArrayLike) -> Self:
        return replace(self, cluster_rate=self.cluster_rate.held_at(value))

    @property
    def units(self) -> Array:
        return jnp.outer(self.spread, self.spread)

    def graph(self, precision: Array) -> Graph:
        weights = jnp.where(jnp.eye(len(precision), dtype=bool), 0, jnp.abs(precision) * self.units)
        return Graph(weights, self.known < 0, self.blocks)

    def shown_by(self, graph: Graph) -> Array:
        """The memberships (p, Q) of a spectral clustering, which are the same every time."""
        labels = spectral_clusters(jax.random.key(0), graph.weights, self.known, len(self.blocks))
        return jax.nn.one_hot(labels, len(self.blocks), dtype=graph.weights.dtype)

    def given(self, memberships: Array, graph: Graph) -> Beliefs:
        """The modes of α and of the rates, given the memberships. A known node is no draw from α."""
        mass, pairs = (sums[: jnp.size(self.cluster_rate.a)] for sums in block_sums(graph, memberships))
        rate = jnp.maximum(pairs + self.cluster_rate.a - 1, 1e-9) / (mass + self.cluster_rate.b)
        counts = jnp.maximum(graph.free @ memberships + (self.proportions.a - 1), 1e-30)
        return {
            "memberships": memberships,
            "proportions": self.proportions.choose(counts / counts.sum()),
            "cluster_rate": self.cluster_rate.choose(rate),
        }

    def block_model(self, beliefs: Beliefs) -> BlockModel:
        return BlockModel(beliefs["memberships"], beliefs["proportions"], 1 / beliefs["cluster_rate"][self.blocks])

    def start(self, evidence: ExpectedEvidence) -> Beliefs:
        count = len(self.blocks)
        memberships = jnp.where(self.known[:, None] < 0, 1 / count, jax.nn.one_hot(self.known, count))
        return self.given(memberships, self.graph(jnp.diag(self.spread)))

    def resume(self, beliefs: Beliefs, given: Beliefs) -> Beliefs:
        """Without given clusters, they are those that the graph shows."""
        graph = self.graph(given["omega"])
        if "cluster" not in given:
            return self.given(self.shown_by(graph), graph)
        labels = jnp.where(graph.free, given["cluster"], self.known)
        return self.given(jax.nn.one_hot(labels, len(self.blocks), dtype=graph.weights.dtype), graph)

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        pairs = beliefs["memberships"] @ beliefs["cluster_rate"][self.blocks] @ beliefs["memberships"].T
        return Rates(with_diagonal((pairs + pairs.T) / 2, self.diagonal_rate) * self.units)

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, Array]:
        graph = self.graph(precision)
        model, stood = settle(graph, beliefs["memberships"], lambda new: self.block_model(self.given(new, graph)))
        new = self.given(model.memberships, graph)
        moved = jnp.abs(model.memberships - beliefs["memberships"]).max() / 10
        change = jnp.maximum(moved, log_change(1 + beliefs["cluster_rate"], 1 + new["cluster_rate"]))
        return beliefs | new, jnp.where(stood, change, 1)

    def log_density(self, beliefs: Beliefs, precision: Array) -> Array:
        graph = self.graph(precision)
        model = self.block_model(beliefs)
        a = jnp.asarray(self.proportions.a)
        known = jnp.where(graph.free[:, None], 0, xlogy(model.memberships, model.proportions)).sum()
        pairs = bound(graph, model) - known + sum_pairs(jnp.log(self.units))
        dirichlet = gammaln(a.sum()) + jnp.sum(xlogy(a - 1, model.proportions) - gammaln(a))
        own = jnp.where(jnp.isnan(self.proportions.fixed).all(), dirichlet, 0)
        own += self.cluster_rate.log_gamma(beliefs["cluster_rate"])
        return pairs + log_diagonal(precision, self.diagonal_rate * self.spread**2) + own

    def sites(self, beliefs: Beliefs) -> Beliefs:
        return beliefs | {"cluster": beliefs["memberships"].argmax(1).astype(jnp.int32)}

"""The latent-cluster estimator of Algorithm 1, whose penalties are a level times fixed ratios. It runs on the host.

The scales λ serve the E-step only: as penalties they would feed on their own shrinkage. So this is no posterior's mode.
"""

from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.clusters import Structure, block_index
from graphmodels.numerics.backend import jit
from graphmodels.numerics.trees import register_record
from inference.modes import clusters_penalty as penalties
from inference.modes.maximise import Limits, Maximiser, ModeNetwork, Rates
from inference.modes.priors.base import Beliefs, ModePrior
from inference.modes.priors.clusters import BlockModel, Graph, block_sums, bound, settle
from inference.modes.rows import ExpectedEvidence

# The penalties stand once none would move by more than this share.
_PENALTY_CHANGE = 0.01
# A block of exact zeros has a density that grows without limit as λ falls, and nodes would be moved only to make such
# blocks. The floor is a share of the mean entry.
_SCALE_FLOOR = 0.1


class Clustering(NamedTuple):
    """An E-step's result. A node that never had an edge is not placed, and its memberships are α."""

    memberships: np.ndarray  # τ, (p, Q)
    proportions: np.ndarray  # α, (Q,)
    scales: np.ndarray  # λ, (Q, Q)
    placed: np.ndarray  # (p,): the nodes that have had an edge, or whose cluster is known
    bound: float
    converged: bool

    @property
    def labels(self) -> np.ndarray:
        return self.memberships.argmax(1)

    @classmethod
    def of(cls, beliefs: Beliefs) -> "Clustering":
        """The clustering in the beliefs of :class:`TiedClusters`."""
        return cls._make(beliefs[name] for name in cls._fields)


def estimate(graph: Graph, memberships: Array) -> BlockModel:
    """The best α and λ for these memberships (Proposition 4). A block without pairs takes the overall scale."""
    tiny = jnp.finfo(memberships.dtype).tiny ** 0.5
    mass, pairs = (sums[graph.blocks] for sums in block_sums(graph, memberships))
    overall = jnp.maximum(graph.weights.mean(), tiny)
    scales = jnp.where(pairs > 1e-9, jnp.maximum(mass / pairs, _SCALE_FLOOR * overall), overall)
    return BlockModel(memberships, memberships.sum(0) / jnp.maximum(memberships.sum(), tiny), scales)


@jit
def e_step(graph: Graph, memberships: Array) -> tuple[BlockModel, Array, Array]:
    """The block model at which the memberships stand, its bound, and whether they stood."""
    model, stood = settle(graph, memberships, lambda new: estimate(graph, new))
    return model, bound(graph, model), stood


def cluster(
    precision: np.ndarray, start: np.ndarray, known: np.ndarray, structure: Structure, width: int
) -> Clustering:
    """The E-step from memberships (p, Q), whose zero rows are nodes not yet placed.

    A node without edges keeps what it had. Empty clusters pad Q to ``width``, so that several Q compile once.
    """
    count = start.shape[1]
    weights = np.abs(precision) * (1 - np.eye(len(precision)))
    linked = weights.any(1)
    placed = linked | (start.sum(1) > 0)
    graph = jax.device_put(Graph(weights, linked & (known < 0), block_index(width, structure)))  # type: ignore[arg-type]
    model, value, stood = jax.device_get(e_step(graph, np.pad(start, ((0, 0), (0, width - count)))))
    shares = model.proportions[:count] if placed.any() else np.full(count, 1 / count)
    memberships = np.where(placed[:, None], model.memberships[:, :count], shares)
    return Clustering(memberships, shares, model.scales[:count, :count], placed, float(value), bool(stood))


@register_record
@dataclass(frozen=True)
class TiedClusters(ModePrior):
    """Each pair's penalty is ρ · τ·ratios·τᵀ. With no ``level`` ρ, each block has its own error bound."""

    cov: np.ndarray
    size: int
    known: np.ndarray  # (p,), −1 where unknown
    structure: Structure
    ratio: float
    ratios: np.ndarray | None  # (Q, Q): the user's own pattern
    risk: float
    level: float | None
    maximiser: Maximiser = field(metadata={"static": True})
    exact: ClassVar[bool] = True

    def pattern(self, clustering: Clustering) -> np.ndarray:
        """Each pair's penalty at ρ = 1, (p, p)."""
        if self.ratios is not None:
            ratios = self.ratios
        elif self.structure == "free":
            ratios = penalties.free_ratios(clustering.scales, self.ratio)
        else:
            ratios = penalties.affiliation_ratios(len(clustering.scales), self.ratio)
        return penalties.per_pair(clustering.memberships, ratios)

    def given(self, clustering: Clustering) -> Beliefs:
        """The clustering, with the "penalty" (p, p) that follows from it."""
        level: np.ndarray | float | None = self.level
        if level is None:
            labels = clustering.labels
            bounds = penalties.error_bound(self.cov, self.size, self.risk, labels, len(clustering.scales))
            level = bounds[np.ix_(labels, labels)]
        return clustering._asdict() | {"penalty": level * self.pattern(clustering)}

    def rates(self, beliefs: Beliefs, precision: Array) -> Rates:
        return Rates(self.size * beliefs["penalty"])

    def maximise(self, evidence: ExpectedEvidence, rates: Rates, start: ModeNetwork, limits: Limits) -> ModeNetwork:
        return self.maximiser(evidence, rates, start, limits)

    def update(self, beliefs: Beliefs, precision: Array) -> tuple[Beliefs, float]:
        last = Clustering.of(beliefs)
        start = last.memberships * last.placed[:, None]
        new = self.given(cluster(np.asarray(precision), start, self.known, self.structure, start.shape[1]))
        if np.allclose(new["penalty"], beliefs["penalty"], rtol=_PENALTY_CHANGE, atol=0):
            return new | {"penalty": beliefs["penalty"]}, 0.0
        return new, 1.0

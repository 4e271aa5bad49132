"""Variational EM for the latent-cluster model (Algorithm 1), and its path of penalties."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions.clusters import Structure, block_index
from inference.modes import clusters_penalty as penalties
from inference.modes.clusters_start import embedding, integrated_likelihood, spectral_labels
from inference.modes.clusters_variational import Graph, e_step
from inference.results.tables import partial_correlations
from inference.solvers.blocks import solve_in_blocks
from inference.solvers.neighbourhood import combine, regress

MAX_PASSES = 30
# EM stops when no pair's penalty moves by more than this share.
_PENALTY_CHANGE = 0.01
_PATIENCE = 4


class Network(NamedTuple):
    """An M-step's result. ``warm`` is what its solver restarts from."""

    precision: np.ndarray
    converged: bool
    warm: Any

    @property
    def edges(self) -> np.ndarray:
        return (self.precision != 0) & ~np.eye(len(self.precision), dtype=bool)

    @property
    def linked(self) -> np.ndarray:
        """The nodes that have an edge."""
        return np.count_nonzero(self.precision, axis=1) > 1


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


@dataclass(frozen=True)
class ClusterEM:
    """The steps of EM for one covariance matrix."""

    cov: np.ndarray
    n: int
    known: np.ndarray  # (p,), −1 where unknown
    structure: Structure = "affiliation"
    ratio: float = 1.2
    ratios: np.ndarray | None = None  # (Q, Q): the user's own pattern
    rule: Literal["glasso", "and", "or"] = "glasso"
    tolerance: float = 1e-4
    seed: int = 0

    def network(self, penalty: np.ndarray, start: Network | None = None) -> Network:
        """The M-step at a (p, p) penalty."""
        if self.rule == "glasso":
            fit = solve_in_blocks(self.cov, penalty, start and start.warm, tolerance=self.tolerance)
            return Network(np.asarray(fit.precision), bool(fit.converged), fit)
        found = regress(self.cov, penalty, start.warm if start else jnp.zeros_like(self.cov), self.tolerance)
        return Network(np.asarray(combine(found.params, self.cov, self.rule)), bool(found.converged), found.params)

    def pilot(self, level: float) -> Network:
        """The network with one penalty for all pairs."""
        return self.network(level * (1 - np.eye(len(self.cov))))

    def cluster(self, network: Network, start: np.ndarray, width: int | None = None) -> Clustering:
        """The E-step from memberships (p, Q), whose zero rows are nodes not yet placed.

        A node without edges keeps what it had. Empty clusters pad Q to ``width``, so that several Q compile once.
        """
        count, edges, width = start.shape[1], network.edges, width or start.shape[1]
        placed, free = network.linked | (start.sum(1) > 0), network.linked & (self.known < 0)
        weights: Array = jnp.asarray(np.abs(network.precision) * edges)
        graph = Graph(weights, jnp.asarray(free), jnp.asarray(block_index(width, self.structure)))
        mixture, bound, converged = e_step(graph, np.pad(start, ((0, 0), (0, width - count))))
        shares = np.asarray(mixture.proportions)[:count] if placed.any() else np.full(count, 1 / count)
        memberships = np.where(placed[:, None], np.asarray(mixture.memberships)[:, :count], shares)
        scales = np.asarray(mixture.scales)[:count, :count]
        return Clustering(memberships, shares, scales, placed, float(bound), bool(converged))

    def start(self, network: Network, counts: Sequence[int]) -> tuple[Clustering, dict[int, float]]:
        """Spectral clustering and an E-step for each Q in ``counts``. Returns the best by ICL, and each one's ICL."""
        weights = np.abs(partial_correlations(network.precision))
        vectors, found, scores = embedding(weights, max(counts)), {}, {}
        for count in counts:
            labels = spectral_labels(vectors[:, :count], network.linked, self.known, self.seed)
            found[count] = self.cluster(network, (labels[:, None] == np.arange(count)) * 1.0, max(counts))
            labels = np.where(found[count].placed, found[count].labels, -1)
            scores[count] = integrated_likelihood(weights, labels, block_index(count, self.structure))
            best = max(scores, key=scores.__getitem__)
            if count - best >= _PATIENCE:
                break
        return found[best], scores

    def pattern(self, clustering: Clustering) -> np.ndarray:
        """Each pair's penalty at ρ = 1, (p, p)."""
        if self.ratios is not None:
            ratios = self.ratios
        elif self.structure == "free":
            ratios = penalties.free_ratios(clustering.scales, self.ratio)
        else:
            ratios = penalties.affiliation_ratios(len(clustering.scales), self.ratio)
        return penalties.per_pair(clustering.memberships, ratios)

    def alternate(
        self, penalty_of: Callable[[Clustering], np.ndarray], clustering: Clustering, network: Network
    ) -> tuple[Clustering, Network, np.ndarray, bool]:
        """Alternate M- and E-steps. Returns both results, the network's penalty, and whether that penalty stood."""
        following = penalty_of(clustering)
        for _ in range(MAX_PASSES):
            penalty, network = following, self.network(following, network)
            clustering = self.cluster(network, clustering.memberships * clustering.placed[:, None])
            following = penalty_of(clustering)
            if settled := np.allclose(following, penalty, rtol=_PENALTY_CHANGE, atol=0):
                break
        return clustering, network, penalty, settled

    def path(self, pattern: np.ndarray, levels: np.ndarray) -> Iterator[Network]:
        """The networks along falling ``levels``, each from the last."""
        network = None
        for level in levels:
            network = self.network(level * pattern, network)
            yield network

"""Hidden clusters of nodes, and a precision matrix whose entries depend on them (Ambroise, Chiquet and Matias 2009)."""

from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, RestrictedPrior, if_definite, log_diagonal
from graphmodels.distributions.pairs import Edges, Steps, sum_pairs

Structure = Literal["affiliation", "free"]


def block_index(num_clusters: int, structure: Structure) -> np.ndarray:
    """Which scale each two clusters use, (Q, Q): 0 within and 1 between for affiliation, or one each if free."""
    if structure == "affiliation":
        return 1 - np.eye(num_clusters, dtype=np.int32)
    if structure != "free":
        raise ValueError(f"structure must be 'affiliation' or 'free', not {structure!r}.")
    index = np.zeros((num_clusters, num_clusters), np.int32)
    first, second = np.triu_indices(num_clusters)
    index[first, second] = index[second, first] = np.arange(len(first))
    return index


def count_blocks(num_clusters: int, structure: Structure) -> int:
    """How many scales there are. Affiliation has two even if there is only one cluster."""
    return 2 if structure == "affiliation" else num_clusters * (num_clusters + 1) // 2


def known_labels(known: ArrayLike | None, num_clusters: int, num_nodes: int) -> Array:
    """The checked (p,) clusters for :class:`Memberships`, with −1 where a node's is unknown."""
    if not 1 <= num_clusters <= num_nodes:
        raise ValueError(f"num_clusters must be between 1 and the number of nodes, {num_nodes}, not {num_clusters}.")
    labels = np.full(num_nodes, -1) if known is None else np.asarray(known)
    if labels.shape != (num_nodes,) or not np.isin(labels, np.arange(-1, num_clusters)).all():
        raise ValueError(
            f"known needs, for each of the {num_nodes} nodes, a cluster from 0 to {num_clusters - 1}, or -1."
        )
    return jnp.asarray(labels, jnp.int32)


class Memberships(Distribution):
    """Each node's cluster, (p,), drawn independently unless it is known.

    Args:
        proportions: α, (Q,), the probability of each cluster.
        known: (p,) clusters from 0 to Q − 1, and −1 where a node's is unknown.

    >>> Memberships(jnp.array([1.0, 0.0]), jnp.array([-1, 1])).sample(random.key(0)).tolist()
    [0, 1]
    """

    support = constraints.independent(constraints.nonnegative_integer, 1)
    pytree_data_fields = ("proportions", "known")

    def __init__(self, proportions: Array, known: Array) -> None:
        self.proportions = proportions
        self.known = known
        super().__init__(event_shape=jnp.shape(known))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        drawn = random.categorical(key, jnp.log(self.proportions), shape=self.shape(sample_shape))
        return jnp.where(self.known < 0, drawn, self.known).astype(jnp.int32)

    def log_prob(self, value: Array) -> Array:
        fixed = jnp.where(value == self.known, 0, -jnp.inf)
        return jnp.where(self.known < 0, jnp.log(self.proportions)[value], fixed).sum(-1)


class BlockEdges(Edges):
    """Edges whose probability is ``probability[blocks[cluster_i, cluster_j]]``: a stochastic block model.

    Args:
        probability: (B,), that of an edge in each block.
        blocks: (Q, Q), the block from 0 to B − 1 of every two clusters.
        cluster: (p,), each node's cluster.
        known: (p, p), as in :class:`Edges`.

    >>> blocks = block_index(2, "affiliation")
    >>> BlockEdges(jnp.array([1.0, 0.0]), blocks, jnp.array([0, 0, 1])).sample(random.key(0)).tolist()
    [[0, 1, 0], [1, 0, 0], [0, 0, 0]]
    """

    pytree_data_fields = ("blocks", "cluster")

    def __init__(self, probability: Array, blocks: ArrayLike, cluster: Array, known: ArrayLike | None = None) -> None:
        self.blocks = jnp.asarray(blocks)
        self.cluster = cluster
        super().__init__(probability, len(cluster), known)

    @property
    def probs(self) -> Array:
        bins = self.blocks[self.cluster[:, None], self.cluster]
        return Edges(Steps(jnp.asarray(self.probability), bins), len(bins), self.known).probs


class ClusterPrecisionPrior(RestrictedPrior):
    """Laplace entries whose rate 1/λ is ``rate[blocks[cluster_i, cluster_j]]``, restricted to positive definite Ω.

    Each pair counts once. As with :class:`PrecisionPrior`, the restriction has no constant, and ``sample`` returns a
    positive definite **starting value**, not a draw.

    Args:
        rate: (B,), the Laplace rate of each block.
        blocks: (Q, Q), the block from 0 to B − 1 of every two clusters.
        cluster: (p,), each node's cluster.
        diagonal_rate: the rate of the diagonal's exponential prior.
        spread: (p,), the columns' units. All rates apply to ω_ij·spread_i·spread_j.

    >>> blocks = block_index(2, "affiliation")
    >>> prior = ClusterPrecisionPrior(jnp.array([1.0, 2.0]), blocks, jnp.array([0, 1]), 1.0, jnp.ones(2))
    >>> float(prior.log_prob(jnp.eye(2)))
    -2.0
    """

    support = constraints.positive_definite
    pytree_data_fields = ("rate", "blocks", "cluster", "diagonal_rate", "spread")

    def __init__(self, rate: Array, blocks: ArrayLike, cluster: Array, diagonal_rate: ArrayLike, spread: Array) -> None:
        self.rate = rate
        self.blocks = jnp.asarray(blocks)
        self.cluster = cluster
        self.diagonal_rate = diagonal_rate
        self.spread = spread
        super().__init__(event_shape=(len(spread), len(spread)))

    def starting_value(self) -> Array:
        return jnp.diag(self.spread**-2)

    def log_prob(self, value: Array) -> Array:
        block = self.blocks[self.cluster[:, None], self.cluster]
        rate = self.rate[block] * jnp.outer(self.spread, self.spread)
        pairs = jnp.log(rate / 2) - rate * jnp.abs(value)
        nodes = log_diagonal(value, self.diagonal_rate * self.spread**2)
        return if_definite(value, sum_pairs(pairs) + nodes)

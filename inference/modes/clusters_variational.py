"""The E-step of the latent-cluster model: mean-field memberships τ, proportions α and Laplace scales λ.

Every function here raises :func:`bound`, the paper's J_τ (eq. 12) with each pair counted once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import xlogy

from graphmodels.numerics.backend import jit

MAX_SWEEPS = 1000
_TOLERANCE = 1e-4
# A block of exact zeros has a density that grows without limit as λ falls, and nodes would be moved only to make such
# blocks. The floor is a share of the mean entry.
_SCALE_FLOOR = 0.1


class Graph(NamedTuple):
    """What the E-step sees of a precision matrix."""

    weights: Array  # (p, p): |Ω| with a zero diagonal
    free: Array  # (p,): the nodes whose memberships are updated; the rest keep theirs
    blocks: Array  # (Q, Q): which of the scales each two clusters share


class Mixture(NamedTuple):
    """The variational parameters. A node that is set aside has a zero row, and an empty cluster a zero column."""

    memberships: Array  # τ, (p, Q)
    proportions: Array  # α, (Q,)
    scales: Array  # λ, (Q, Q)


def _block_sums(graph: Graph, memberships: Array) -> tuple[Array, Array]:
    """The expected Σ |ω_ij| and number of pairs i ≠ j of every two clusters."""
    sizes = memberships.sum(0)
    return memberships.T @ graph.weights @ memberships, jnp.outer(sizes, sizes) - memberships.T @ memberships


def bound(graph: Graph, mixture: Mixture) -> Array:
    """The lower bound on log p(Ω | α, λ), diagonal apart."""
    memberships, proportions, scales = mixture
    mass, pairs = _block_sums(graph, memberships)
    labels = xlogy(memberships, proportions) - xlogy(memberships, memberships)
    return labels.sum() - jnp.sum(mass / scales + pairs * jnp.log(2 * scales)) / 2


def estimate(graph: Graph, memberships: Array) -> Mixture:
    """The best α and λ for these memberships (Proposition 4). A block without pairs takes the overall scale."""
    tiny = jnp.finfo(memberships.dtype).tiny ** 0.5
    mass, pairs = (
        jnp.zeros(graph.blocks.size + 1, sums.dtype).at[graph.blocks].add(sums)[graph.blocks]
        for sums in _block_sums(graph, memberships)
    )
    overall = jnp.maximum(graph.weights.mean(), tiny)
    scales = jnp.where(pairs > 1e-9, jnp.maximum(mass / pairs, _SCALE_FLOOR * overall), overall)
    return Mixture(memberships, memberships.sum(0) / jnp.maximum(memberships.sum(), tiny), scales)


def sweep(graph: Graph, mixture: Mixture) -> Mixture:
    """The fixed point of eq. 14, one node at a time: updating all at once can lower the bound, or cycle."""
    prior, rates, constants = jnp.log(mixture.proportions), 1 / mixture.scales, jnp.log(2 * mixture.scales)

    def visit(memberships: Array, node: tuple[Array, ...]) -> tuple[Array, None]:
        index, weights, free, old = node
        new = jax.nn.softmax(prior - rates @ (weights @ memberships) - constants @ (memberships.sum(0) - old))
        # Dropping traces lets a cluster empty outright, where its α would otherwise underflow before its τ.
        new = jnp.where(new < 1e-30, 0, new)
        return memberships.at[index].set(jnp.where(free, new, old)), None

    nodes = jnp.arange(len(graph.weights)), graph.weights, graph.free, mixture.memberships
    return mixture._replace(memberships=lax.scan(visit, mixture.memberships, nodes)[0])


@jit
def e_step(graph: Graph, memberships: Array) -> tuple[Mixture, Array, Array]:
    """Alternate the two updates until τ stands. Returns the mixture, its bound, and whether τ stood."""

    def step(state: tuple[Mixture, Array, int]) -> tuple[Mixture, Array, int]:
        mixture, _, count = state
        new = sweep(graph, mixture).memberships
        return estimate(graph, new), jnp.abs(new - mixture.memberships).max(), count + 1

    start = estimate(graph, memberships), jnp.ones((), memberships.dtype), 0
    mixture, change, _ = lax.while_loop(lambda state: (state[1] > _TOLERANCE) & (state[2] < MAX_SWEEPS), step, start)
    return mixture, bound(graph, mixture), change <= _TOLERANCE

"""The conditionals of the nodes' clusters: one node at a time, and sets of linked nodes together."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.algebra import segment_sums
from samplers.numerics.discrete import settle

# The chance that an edge within a cluster is a bond, in each round. With none, the nodes move singly.
BOND_CHANCES = (0.0, 0.6, 0.95)


class PairLikelihood(NamedTuple):
    """A pair's log likelihood is Σ_k ``statistics``[k, i, j]·``coefficients``[k, cluster of i, cluster of j]."""

    statistics: Array  # (K, p, p), whose diagonals are not read
    coefficients: Array  # (K, Q, Q)


def draw_singly(key: Array, cluster: Array, pairs: PairLikelihood, log_prior: Array) -> Array:
    """Each node's cluster in turn, for (p, Q) log priors. All are guessed at once, and corrected until they stand."""
    size, count = log_prior.shape
    labels = jnp.arange(count, dtype=jnp.int32)
    statistics = jnp.where(jnp.eye(size, dtype=bool), 0, pairs.statistics)
    noisy_prior = log_prior + random.gumbel(key, log_prior.shape, statistics.dtype)

    def visit_all(guess: Array) -> tuple[Array, None]:
        seen = jnp.where(jnp.tri(size, dtype=bool), guess, cluster)  # by each node, when its turn comes
        totals = jnp.where(seen == labels[:, None, None], statistics[:, None], 0).sum(-1)
        return jnp.argmax(noisy_prior + jnp.tensordot(totals, pairs.coefficients, ((0, 1), (0, 2))), axis=1), None

    return settle(visit_all, cluster, None)[0]


def draw_bonded(key: Array, cluster: Array, pairs: PairLikelihood, log_prior: Array) -> Array:
    """Swendsen–Wang steps (Barbu and Zhu 2005). The first statistic is 1 for an edge and 0 for other pairs.

    A few linked nodes could change their cluster one by one only against high odds. So each edge within a cluster
    becomes a bond with some chance, and the sets that the bonds join move as units. Given the bonds, an edge between
    two units makes their sharing a cluster less likely, by the chance that it would have stayed unbonded.
    """
    size, count = log_prior.shape
    statistics = jnp.where(jnp.eye(size, dtype=bool), 0, pairs.statistics)

    def one_round(cluster: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        own_key, chance = inputs
        bond_key, label_key = random.split(own_key)
        is_tried = mirror(random.uniform(bond_key, (size, size), statistics.dtype)) < chance
        unit = _components(is_tried & (statistics[0] == 1) & (cluster[:, None] == cluster))

        def by_unit(values: Array) -> Array:
            return segment_sums(values, unit, size)

        summed = jax.vmap(lambda own: by_unit(by_unit(own).T))(statistics)
        within = jnp.einsum("kuu,kqq->uq", summed, pairs.coefficients) / 2
        coefficients = pairs.coefficients.at[0].add(jnp.log1p(-chance) * jnp.eye(count, dtype=statistics.dtype))
        return draw_singly(label_key, cluster, PairLikelihood(summed, coefficients), by_unit(log_prior) + within)[
            unit
        ], None

    chances = jnp.array(BOND_CHANCES, statistics.dtype)
    return lax.scan(one_round, cluster, (random.split(key, len(chances)), chances))[0]


def _components(linked: Array) -> Array:
    """For each node, the lowest node of its connected component. There are at most p rounds."""

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        lowest = jnp.where(linked, state[0], state[0][:, None]).min(1)
        return lowest[lowest], state[0]

    node = jnp.arange(len(linked), dtype=jnp.int32)
    return lax.while_loop(lambda state: (state[0] != state[1]).any(), spread, (node, node - 1))[0]

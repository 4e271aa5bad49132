"""Clusters of a network's nodes, as a start for the cluster model."""

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions.clusters import Memberships
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.batching import in_turn
from samplers.conditionals.moments import Moments
from samplers.starts.network import NetworkStart, correlation_of

# A chain starts with this share of the nodes in clusters drawn at random.
REDRAWN = 0.1
# A pair this many standard errors from zero counts as half a link.
_HALF_SURE = 3.0
_MEDIAN_OF_HALF_NORMAL = 0.6745
# A zero of a sparse estimate stands for an entry of this many standard errors.
_UNDETECTED = 0.25
_ROUNDS = 20
_TRIES = 8


def link_strengths(moments: Moments) -> Array:
    """How surely each pair is linked, from 0 to 1, by its ridge partial correlation.

    Clusters show in many edges that are each too weak to select, so nothing is selected. A strong edge counts no more
    than a sure one, or it would claim an eigenvector.
    """
    size = len(moments.mean)
    dtype = moments.scatter.dtype
    ridge = jnp.clip(4 * size / (moments.size + 1), 1e-3, 4)
    precision = inverse(correlation_of(moments) + ridge * jnp.eye(size, dtype=dtype))
    spread = jnp.sqrt(jnp.diag(precision))
    partial = jnp.where(jnp.eye(size, dtype=bool), 0, jnp.abs(precision) / (spread[:, None] * spread))
    # Most pairs are not linked, so their median tells the size of the noise.
    score = partial / (jnp.median(partial) / _MEDIAN_OF_HALF_NORMAL + 1e-6)
    return 1 - 1 / (1 + (score / _HALF_SURE) ** 4)


def spectral_clusters(key: Array, weights: Array, known: Array, count: int) -> Array:
    """k-means on the leading eigenvectors of a weighted graph. Known clusters keep their numbers."""
    # Without the mean degree, every small detached component would claim an eigenvector (Qin and Rohe 2013).
    degree = weights.sum(1)
    root = jnp.sqrt(degree + degree.mean() + 1e-12)
    vectors = in_turn(jnp.linalg.eigh, len(root) ** 3)(weights / (root[:, None] * root))[1][:, -count:]
    points = vectors / jnp.maximum(jnp.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)

    def members(labels: Array) -> Array:
        return jax.nn.one_hot(labels, count, dtype=points.dtype)

    def centres_of(member: Array, fallback: Array) -> Array:
        sizes = member.sum(0)[:, None]
        return jnp.where(sizes > 0, member.T @ points / jnp.maximum(sizes, 1), fallback)

    def nearest(centres: Array) -> tuple[Array, Array]:
        distances = ((points[:, None] - centres) ** 2).sum(-1)
        return jnp.where(known < 0, distances.argmin(1), known), distances.min(1).sum()

    def improve(_: Array, centres: Array) -> Array:
        return centres_of(members(nearest(centres)[0]), centres)

    def seed_centre(centres: Array, inputs: tuple[Array, Array]) -> tuple[Array, None]:
        """k-means++: a node far from the centres so far is the likeliest to become the next."""
        cluster, noise = inputs
        distance = ((points[:, None] - centres) ** 2).sum(-1).min(1)
        return centres.at[cluster].set(points[jnp.argmax(distance / noise)]), None

    def one_try(noise: Array) -> tuple[Array, Array]:
        far_away = jnp.full((count, count), 10, points.dtype)
        seeds, _ = lax.scan(seed_centre, far_away, (jnp.arange(count), noise))
        return nearest(lax.fori_loop(0, _ROUNDS, improve, centres_of(members(known), seeds)))

    # A node gets its noise by its degree, so that the clusters do not depend on the order of the columns.
    noise = random.exponential(key, (_TRIES, count, len(points)), points.dtype)[..., degree.argsort().argsort()]
    labels, misfit = jax.vmap(one_try)(noise)
    return labels[misfit.argmin()].astype(jnp.int32)


def entry_sizes(start: NetworkStart, moments: Moments) -> Array:
    """The likely size of each entry of Ω, in the table's units, from which the Laplace rates start."""
    root = jnp.sqrt(jnp.diag(start.precision))
    spread = moments.spread
    standard_error = root[:, None] * root / jnp.sqrt(moments.size + 1)
    return (jnp.abs(start.precision) + _UNDETECTED * standard_error) / (spread[:, None] * spread)


def perturbed(key: Array, labels: Array, memberships: Memberships) -> Array:
    """One chain's clusters: ``labels``, with some of the unknown ones drawn at random."""
    choice_key, label_key = random.split(key)
    redrawn = (random.uniform(choice_key, labels.shape) < REDRAWN) & (memberships.known < 0)
    return jnp.where(
        redrawn, random.randint(label_key, labels.shape, 0, len(memberships.proportions), labels.dtype), labels
    )

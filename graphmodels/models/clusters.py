"""A network whose nodes fall into hidden clusters."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from graphmodels import hyperpriors, priors
from graphmodels.distributions import ClusterPrecisionPrior, GaussianRows, Memberships, Slab
from graphmodels.distributions.clusters import Structure, block_index, count_blocks, known_labels
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, check_shape, override
from graphmodels.structure import RowStructure
from graphmodels.table import Table


def latent_clusters(
    y: ArrayLike | None = None,
    num_clusters: int = 2,
    *,
    structure: Structure = "affiliation",
    known: ArrayLike | None = None,
    proportions: Hyper = None,
    cluster_rate: Hyper = None,
    diagonal_rate: float = 0.5,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Each node has a ``cluster``, and each entry of ``omega`` a Laplace prior whose rate depends on its two clusters.

    This is the model of Ambroise, Chiquet and Matias (2009), equations 2 to 5. The rows are N(μ, Ω⁻¹), and::

        cluster_i ~ Categorical(α),   ω_ij ~ Laplace(0, λ[cluster_i, cluster_j]),   ω_ii ~ Exponential(1/λ₀)

    :func:`spike_and_slab` explains how to set a hyperparameter, and the other arguments.

    Args:
        y: the (n, p) table. NaN marks a missing cell.
        num_clusters: Q.
        structure: "affiliation" has two rates, within and between clusters. "free" has one for every two clusters,
            in the order of ``numpy.triu_indices(Q)``.
        known: (p,) clusters from 0 to Q − 1, and −1 where a node's is unknown.
        proportions: α, (Q,).
        cluster_rate: the Laplace rates 1/λ, (2,) or (Q·(Q + 1)/2,).
        diagonal_rate: 1/λ₀, the rate of the diagonal's exponential prior.
        standardize: state the rates in units of each column's spread. The draws are on the scale of ``y`` either way.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(latent_clusters, 0)).get_trace(num_clusters=2, shape=(5, 4)))
    ['proportions', 'cluster', 'cluster_rate', 'omega', 'mean', 'y']
    """
    table = Table.of(y, observation, standardize, shape, rows)
    labels = known_labels(known, num_clusters, table.num_nodes)
    if not diagonal_rate > 0:
        raise ValueError(f"diagonal_rate must be positive, not {diagonal_rate}.")
    blocks = block_index(num_clusters, structure)
    num_blocks = count_blocks(num_clusters, structure)
    spread = jnp.sqrt(table.variance)

    with override(proportions=proportions, cluster_rate=cluster_rate):
        shares = numpyro.sample("proportions", hyperpriors.shares(num_clusters))
        check_shape("proportions", shares, (num_clusters,))
        cluster = numpyro.sample("cluster", Memberships(shares, labels))
        # Entries must shrink as p grows, or few matrices would be positive definite.
        rate_prior = dist.Gamma(1.0, 1.0 / table.num_nodes)
        rate = numpyro.sample("cluster_rate", rate_prior.expand((num_blocks,)).to_event(1))
        check_shape("cluster_rate", rate, (num_blocks,))
    omega = numpyro.sample("omega", ClusterPrecisionPrior(rate, blocks, cluster, diagonal_rate, spread))
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    if table.has_likelihood:
        with table.observed():
            numpyro.sample("y", GaussianRows(mu, omega, table.num_rows), obs=table.y)


def clustered_spike_and_slab(
    y: ArrayLike | None = None,
    num_clusters: int = 2,
    *,
    structure: Structure = "affiliation",
    known: ArrayLike | None = None,
    slab: Slab | None = None,
    prior_edges: ArrayLike | None = None,
    proportions: Hyper = None,
    edge_probability: Hyper = None,
    slab_precision: Hyper = None,
    node_rate: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Each node has a ``cluster``, and a pair's probability of an ``edge`` depends on its two clusters.

    The rows are N(μ, Ω⁻¹), and Ω has the prior of :func:`graphmodels.priors.clustered_spike_and_slab`. This is
    :func:`spike_and_slab` with the clusters of :func:`latent_clusters`, and those two explain the other arguments.
    A node's cluster depends only on its few edges, so it moves freely. Under a Laplace prior it is held by the many
    small entries that have adapted to it.

    Args:
        y: the (n, p) table.
        num_clusters: Q.
        edge_probability: η for each block of ``structure``: (2,) within and between clusters, or (Q·(Q + 1)/2,).

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(clustered_spike_and_slab, 0)).get_trace(shape=(5, 4)))
    ['proportions', 'cluster', 'edge_probability', 'edge', 'node_rate', 'slab_precision', 'omega', 'mean', 'y']
    """
    table = Table.of(y, observation, standardize, shape, rows)
    omega = priors.clustered_spike_and_slab(
        table.num_nodes,
        num_clusters,
        variance=table.variance,
        ridge=table.ridge,
        slab=slab,
        prior_edges=prior_edges,
        edge_probability=edge_probability,
        slab_precision=slab_precision,
        node_rate=node_rate,
        structure=structure,
        known=known,
        proportions=proportions,
    )
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    if table.has_likelihood:
        with table.observed():
            numpyro.sample("y", GaussianRows(mu, omega, table.num_rows), obs=table.y)

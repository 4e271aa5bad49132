"""A network whose nodes fall into hidden clusters."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import GaussianSlab, PrecisionPrior, Slab
from graphmodels.distributions.clusters import BlockEdges, ClusterPrecisionPrior, Memberships, Structure, block_index
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, Table, override
from graphmodels.structure import RowStructure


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

    This is the model of Ambroise, Chiquet and Matias (2009), equations 2 to 5. A hyperparameter left at None is
    learned under a default prior. Give a NumPyro distribution to change that prior, or a value to fix it.

    Args:
        y: the (n, p) table. NaN marks a missing cell.
        num_clusters: Q.
        structure: "affiliation" has two rates, within and between clusters. "free" has one for every two clusters,
            in the order of ``numpy.triu_indices(Q)``.
        known: (p,) clusters from 0 to Q − 1, and −1 where a node's is unknown.
        proportions: α, (Q,).
        cluster_rate: the Laplace rates 1/λ.
        diagonal_rate: 1/λ₀, the rate of the diagonal's exponential prior.
        mean: μ, (p,).
        observation: :class:`Gaussian` (the default), :class:`Counts` or :class:`Ordinal`.
        rows: outliers, covariates, people, time or hidden factors; see :class:`RowStructure`.
        standardize: state the rates in units of each column's spread. The draws are on the scale of ``y`` either way.
        shape: (n, p) in place of ``y``, to simulate a table; (0, p) is the prior alone.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(latent_clusters, 0)).get_trace(num_clusters=2, shape=(5, 4)))
    ['proportions', 'cluster', 'cluster_rate', 'omega', 'mean', 'y']
    """
    table = Table.of(y, observation, standardize, shape, rows)
    p = table.num_nodes
    labels = _known_labels(known, num_clusters, p)
    if not diagonal_rate > 0:
        raise ValueError(f"diagonal_rate must be positive, not {diagonal_rate}.")
    blocks = block_index(num_clusters, structure)
    rates = (2 if structure == "affiliation" else int(blocks.max()) + 1,)

    with override(proportions=proportions, cluster_rate=cluster_rate):
        shares = numpyro.sample("proportions", dist.Dirichlet(jnp.ones(num_clusters)))
        cluster = numpyro.sample("cluster", Memberships(shares, labels))
        # Entries must shrink as p grows, or few matrices would be positive definite.
        rate = numpyro.sample("cluster_rate", dist.Gamma(1.0, 1.0 / p).expand(rates).to_event(1))
    _check_shape("proportions", shares, (num_clusters,))
    _check_shape("cluster_rate", rate, rates)
    prior = ClusterPrecisionPrior(rate, blocks, cluster, diagonal_rate, jnp.sqrt(table.units.variance))
    omega = numpyro.sample("omega", prior)
    table.observe(table.mean(mean), omega)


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

    This is :func:`spike_and_slab` with the clusters of :func:`latent_clusters`, and those two explain the arguments.
    A node's cluster depends only on its few edges, so it moves freely. Under a Laplace prior it is held by the many
    small entries that have adapted to it.

    Args:
        edge_probability: η for each block of ``structure``: within and between clusters, or for every two clusters.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(clustered_spike_and_slab, 0)).get_trace(shape=(5, 4)))
    ['proportions', 'cluster', 'edge_probability', 'edge', 'node_rate', 'slab_precision', 'omega', 'mean', 'y']
    """
    table = Table.of(y, observation, standardize, shape, rows)
    p = table.num_nodes
    labels = _known_labels(known, num_clusters, p)
    blocks = block_index(num_clusters, structure)
    count = 2 if structure == "affiliation" else int(blocks.max()) + 1
    # A priori a node has about two edges in its own cluster, and fewer to the others.
    reach = np.where(np.isin(np.arange(count), blocks.diagonal()), p / num_clusters, p)
    sparse = dist.Beta(1.0, np.maximum(1.0, (reach - 3) / 2)).to_event(1)

    shares_and_widths = override(proportions=proportions, node_rate=node_rate, slab_precision=slab_precision)
    with shares_and_widths, override(edge_probability=edge_probability):
        shares = numpyro.sample("proportions", dist.Dirichlet(jnp.ones(num_clusters)))
        _check_shape("proportions", shares, (num_clusters,))
        cluster = numpyro.sample("cluster", Memberships(shares, labels))
        probability = numpyro.sample("edge_probability", sparse)
        _check_shape("edge_probability", probability, (count,))
        edge = numpyro.sample("edge", BlockEdges(probability, blocks, cluster, prior_edges))
        rate = numpyro.sample("node_rate", dist.Gamma(0.5, 0.5 / table.units.variance).to_event(1))
        precision = numpyro.sample("slab_precision", dist.Gamma(1.0, 0.1))
    prior = PrecisionPrior(GaussianSlab() if slab is None else slab, rate, precision, edge=edge, ridge=table.ridge)
    omega = numpyro.sample("omega", prior)
    table.observe(table.mean(mean), omega)


def _known_labels(known: ArrayLike | None, num_clusters: int, p: int) -> Array:
    if not 1 <= num_clusters <= p:
        raise ValueError(f"num_clusters must be between 1 and the number of nodes, {p}, not {num_clusters}.")
    labels = np.full(p, -1) if known is None else np.asarray(known)
    if labels.shape != (p,) or not np.isin(labels, np.arange(-1, num_clusters)).all():
        raise ValueError(f"known needs, for each of the {p} nodes, a cluster from 0 to {num_clusters - 1}, or -1.")
    return jnp.asarray(labels, jnp.int32)


def _check_shape(name: str, value: Array, wanted: tuple[int, ...]) -> None:
    if value.shape != wanted:
        raise ValueError(f"{name} has shape {value.shape}, but the model needs {wanted}.")

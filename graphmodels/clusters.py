"""A network whose nodes fall into hidden clusters."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from graphmodels.distributions.clusters import ClusterPrecisionPrior, Memberships, Structure, block_index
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
    if not 1 <= num_clusters <= p:
        raise ValueError(f"num_clusters must be between 1 and the number of nodes, {p}, not {num_clusters}.")
    labels = np.full(p, -1) if known is None else np.asarray(known)
    if labels.shape != (p,) or not np.isin(labels, np.arange(-1, num_clusters)).all():
        raise ValueError(f"known needs, for each of the {p} nodes, a cluster from 0 to {num_clusters - 1}, or -1.")
    if not diagonal_rate > 0:
        raise ValueError(f"diagonal_rate must be positive, not {diagonal_rate}.")
    blocks = block_index(num_clusters, structure)
    rates = (2 if structure == "affiliation" else int(blocks.max()) + 1,)

    with override(proportions=proportions, cluster_rate=cluster_rate):
        shares = numpyro.sample("proportions", dist.Dirichlet(jnp.ones(num_clusters)))
        cluster = numpyro.sample("cluster", Memberships(shares, jnp.asarray(labels, jnp.int32)))
        # Entries must shrink as p grows, or few matrices would be positive definite.
        rate = numpyro.sample("cluster_rate", dist.Gamma(1.0, 1.0 / p).expand(rates).to_event(1))
    for name, value, wanted in ("proportions", shares, (num_clusters,)), ("cluster_rate", rate, rates):
        if value.shape != wanted:
            raise ValueError(f"{name} has shape {value.shape}, but the model needs {wanted}.")
    prior = ClusterPrecisionPrior(rate, blocks, cluster, diagonal_rate, jnp.sqrt(table.units.variance))
    omega = numpyro.sample("omega", prior)
    table.observe(table.mean(mean), omega)

"""Adjusted regularization (Vinci, Ventura, Smith and Kass): priors that depend on a covariate of each pair."""

from collections.abc import Collection

import numpyro
from jax.typing import ArrayLike

from graphmodels import priors
from graphmodels.distributions import GaussianRows, Slab
from graphmodels.observations import Observation
from graphmodels.priors import FUNCTIONS
from graphmodels.sites import Hyper, override
from graphmodels.structure import RowStructure
from graphmodels.table import Table


def adjusted(
    y: ArrayLike | None,
    covariate: ArrayLike,
    *,
    steps: int = 5,
    varying: Collection[str] = FUNCTIONS,
    slab: Slab | None = None,
    spike: float | None = 0.0,
    prior_edges: ArrayLike | None = None,
    slab_mean: Hyper = None,
    slab_precision: Hyper = None,
    edge_probability: Hyper = None,
    node_rate: Hyper = None,
    diagonal_rate: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """A spike and slab whose centre f, inverse width g and edge probability η depend on a pair covariate W.

    The rows are N(μ, Ω⁻¹), and Ω has the prior of :func:`graphmodels.priors.adjusted`::

        edge_ij ~ Bernoulli(η(W_ij)),   g(W_ij)·(α_i·α_j·ω_ij − f(W_ij)) ~ slab where edge_ij = 1

    Each function is learned unless it is given a value: a number, one number for each step, or a (p, p) matrix.
    :func:`spike_and_slab` explains the other arguments.

    Args:
        y: the (n, p) table.
        covariate: W, a symmetric (p, p) table of distances, other numbers or categories.
        steps: the number of quantile bins of W; see :func:`covariate_bins`.
        varying: which of "f", "g" and "eta" are step functions. The others are constant.
        slab_mean: f. A negative value is a positive partial correlation.
        diagonal_rate: λ_ii, (p,). None ties it to ``node_rate``; a Gamma distribution frees it (C.4).

    >>> from numpyro import handlers
    >>> import numpy as np
    >>> distance = np.abs(np.arange(8)[:, None] - np.arange(8))
    >>> trace = handlers.trace(handlers.seed(adjusted, 0)).get_trace(None, distance, steps=3, shape=(5, 8))
    >>> trace["edge_probability"]["value"].shape
    (3,)
    """
    table = Table.of(y, observation, standardize, shape, rows)
    omega = priors.adjusted(
        table.num_nodes,
        covariate,
        variance=table.variance,
        ridge=table.ridge,
        steps=steps,
        varying=varying,
        slab=slab,
        spike=spike,
        prior_edges=prior_edges,
        slab_mean=slab_mean,
        slab_precision=slab_precision,
        edge_probability=edge_probability,
        node_rate=node_rate,
        diagonal_rate=diagonal_rate,
    )
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    if table.has_likelihood:
        with table.observed():
            numpyro.sample("y", GaussianRows(mu, omega, table.num_rows), obs=table.y)


def sparse_low_rank(
    y: ArrayLike | None = None,
    covariate: ArrayLike | None = None,
    *,
    steps: int = 5,
    slab: Slab | None = None,
    trace_rate: float | None = None,
    slab_precision: Hyper = None,
    node_rate: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Ω is a sparse matrix minus a positive semi-definite one, B, that unrecorded common inputs leave (A.1, case 3).

    The rows are N(μ, Ω⁻¹), and Ω has the prior of :func:`graphmodels.priors.sparse_low_rank`, which has no spike. The
    site ``low_rank`` is α_i·α_j·B_ij, and ``sparse`` is Ω + B. :func:`spike_and_slab` explains the other arguments.

    Args:
        y: the (n, p) table.
        covariate: W, symmetric (p, p). It makes the off-diagonal of ``low_rank`` and the slab's width step functions.
        steps: the number of quantile bins of W.
        slab: the family of the sparse entries; Laplace by default.
        trace_rate: ξ of the prior exp(−ξ·tr ``low_rank``). Larger values leave less to the common inputs.

    >>> from numpyro import handlers
    >>> handlers.trace(handlers.seed(sparse_low_rank, 0)).get_trace(shape=(5, 3))["sparse"]["value"].shape
    (3, 3)
    """
    table = Table.of(y, observation, standardize, shape, rows)
    omega = priors.sparse_low_rank(
        table.num_nodes,
        covariate,
        variance=table.variance,
        ridge=table.ridge,
        slab_precision=slab_precision,
        node_rate=node_rate,
        steps=steps,
        slab=slab,
        trace_rate=trace_rate,
    )
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    if table.has_likelihood:
        with table.observed():
            numpyro.sample("y", GaussianRows(mu, omega, table.num_rows), obs=table.y)

"""Adjusted regularization (Vinci, Ventura, Smith and Kass): priors that depend on a covariate of each pair."""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from graphmodels.distributions import DiagonalTracePrior, GaussianSlab, LaplaceSlab, Slab, TracePrior
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, Table, hyperparameter, pair_hyperparameter

FUNCTIONS = ("f", "g", "eta")


def covariate_bins(covariate: ArrayLike, steps: int = 5) -> np.ndarray:
    """The step, from 0, of each pair of a symmetric (p, p) covariate.

    Text, or numbers with at most ``steps`` distinct values, get a step for each value. Otherwise the steps are
    quantile bins of the pairs; ties share a step, so there may be fewer.

    >>> covariate_bins(np.array([[0, 1, 5], [1, 0, 9], [5, 9, 0]]), steps=2).tolist()
    [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    """
    if not is_concrete(covariate):
        raise ValueError("The pair covariate sets the number of steps, so it cannot be a traced value.")
    matrix = np.asarray(covariate)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or steps < 1:
        raise ValueError(f"Need a square pair covariate and at least one step, not shape {matrix.shape} and {steps}.")
    pairs, numeric = np.triu_indices(len(matrix), 1), matrix.dtype.kind in "biuf"
    values, opposite = matrix[pairs], matrix.T[pairs]
    wrong = ~(np.isclose(values, opposite) & np.isfinite(values)) if numeric else values != opposite
    if wrong.any():
        place = tuple(int(index[wrong][0]) for index in pairs)
        raise ValueError(f"The pair covariate must be symmetric and finite, but is not at {place}.")
    if numeric and len(np.unique(values)) > steps:
        values = np.searchsorted(np.quantile(values, np.arange(1, steps) / steps), values)
    bins = np.zeros(matrix.shape, np.int32)
    bins[pairs] = np.unique(values, return_inverse=True)[1]
    return bins + bins.T


def _bins_of(table: Table, covariate: ArrayLike, steps: int) -> np.ndarray:
    bins = covariate_bins(covariate, steps)
    if len(bins) != table.num_nodes:
        raise ValueError(f"The pair covariate has {len(bins)} nodes, but the table has {table.num_nodes}.")
    return bins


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
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """A spike and slab whose centre f, inverse width g and edge probability η depend on a pair covariate W.

    The options that :func:`spike_and_slab` has mean the same here. Each function is learned unless it is given a
    value: a number, one number for each step, or a (p, p) matrix.

    Args:
        covariate: W, a symmetric (p, p) table of distances, other numbers or categories.
        steps: the number of quantile bins of W; see :func:`covariate_bins`.
        varying: which of "f", "g" and "eta" are step functions. The others are constant.
        slab_mean: f. A negative value is a positive partial correlation.
        diagonal_rate: λ_ii. None ties it to ``node_rate``; a Gamma distribution frees it (C.4).

    >>> from numpyro import handlers
    >>> distance = np.abs(np.arange(8)[:, None] - np.arange(8))
    >>> trace = handlers.trace(handlers.seed(adjusted, 0)).get_trace(None, distance, steps=3, shape=(5, 8))
    >>> trace["edge_probability"]["value"].shape
    (3,)
    """
    if isinstance(varying, str) or not set(varying) <= set(FUNCTIONS):
        raise ValueError(f"varying must be a collection of names from {FUNCTIONS}, not {varying!r}.")
    table = Table.of(y, observation, standardize, shape)
    all_bins = _bins_of(table, covariate, steps)
    bins = {name: all_bins if name in varying else None for name in FUNCTIONS}

    node_rate = table.node_rate(node_rate)
    if diagonal_rate is not None:
        diagonal_rate = hyperparameter("diagonal_rate", diagonal_rate, dist.Gamma(1.0), (table.num_nodes,))
    omega = table.omega(
        GaussianSlab() if slab is None else slab,
        node_rate,
        table.slab_precision(slab_precision, spike is not None, bins["g"]),
        slab_mean=pair_hyperparameter("slab_mean", slab_mean, dist.Normal(0.0, 1.0), bins["f"]),
        edge=table.edges(spike, edge_probability, prior_edges, bins["eta"]),
        spike=spike,
        diagonal_rate=diagonal_rate,
    )
    table.observe(table.mean(mean), omega)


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
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Ω is a sparse matrix minus a positive semi-definite one, B, that unrecorded common inputs leave (A.1, case 3).

    The site ``low_rank`` is α_i·α_j·B_ij, which has no units, and the site ``sparse`` is Ω + B. With a ``covariate``
    the off-diagonal of ``low_rank`` is a step function -f(W), and the slab's width is one too (C.1.5).
    The options that :func:`adjusted` has mean the same here; the slab is Laplace by default, and there is no spike.

    Args:
        trace_rate: ξ of the prior exp(-ξ·tr ``low_rank``). Larger values leave less to the common inputs.

    >>> from numpyro import handlers
    >>> handlers.trace(handlers.seed(sparse_low_rank, 0)).get_trace(shape=(5, 3))["sparse"]["value"].shape
    (3, 3)
    """
    table = Table.of(y, observation, standardize, shape)
    size, bins = table.num_nodes, None if covariate is None else _bins_of(table, covariate, steps)
    node_rate = table.node_rate(node_rate)
    if bins is None:
        low_rank = numpyro.sample("low_rank", TracePrior(2.0 * size if trace_rate is None else trace_rate, size))
        slab_mean = -low_rank
    else:
        slab_mean = pair_hyperparameter("slab_mean", None, dist.Normal(0.0, 1.0), bins)
        prior = DiagonalTracePrior(1.0 if trace_rate is None else trace_rate, slab_mean, size)
        low_rank = numpyro.deterministic(
            "low_rank", with_diagonal(numpyro.sample("low_rank_diagonal", prior), slab_mean)
        )
    precision = table.slab_precision(slab_precision, has_spike=False, bins=bins)
    omega = table.omega(LaplaceSlab() if slab is None else slab, node_rate, precision, slab_mean=slab_mean)
    numpyro.deterministic("sparse", omega + low_rank / jnp.sqrt(node_rate[:, None] * node_rate))
    table.observe(table.mean(mean), omega)

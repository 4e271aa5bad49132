"""Adjusted regularization (Vinci, Ventura, Smith and Kass): priors that depend on a covariate of each pair."""

from collections.abc import Collection
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import (
    DiagonalTracePrior,
    Edges,
    GaussianSlab,
    LaplaceSlab,
    PrecisionPrior,
    Slab,
    Steps,
    TracePrior,
)
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.distributions.pairs import PairValue
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, Table, check_no_edge_options, override
from graphmodels.structure import RowStructure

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


class StepFunctions(NamedTuple):
    """The (p, p) step of each pair, for each of the three functions of the covariate; None for a constant one."""

    f: np.ndarray | None
    g: np.ndarray | None
    eta: np.ndarray | None

    @classmethod
    def of(cls, table: Table, covariate: ArrayLike, steps: int, varying: Collection[str] = FUNCTIONS) -> Self:
        if isinstance(varying, str) or not set(varying) <= set(FUNCTIONS):
            raise ValueError(f"varying must be a collection of names from {FUNCTIONS}, not {varying!r}.")
        bins = covariate_bins(covariate, steps)
        if len(bins) != table.num_nodes:
            raise ValueError(f"The pair covariate has {len(bins)} nodes, but the table has {table.num_nodes}.")
        return cls(*(bins if name in varying else None for name in FUNCTIONS))


def _for_each_step(prior: dist.Distribution, bins: np.ndarray | None) -> dist.Distribution:
    return prior if bins is None else prior.expand((int(bins.max()) + 1,)).to_event(1)


def _of_pairs(values: Array, bins: np.ndarray | None) -> PairValue:
    """The step function with these values. A constant, or a matrix that the user has fixed, stays as it is."""
    return values if bins is None or jnp.ndim(values) == 2 else Steps(values, bins)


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
    table = Table.of(y, observation, standardize, shape, rows)
    bins = StepFunctions.of(table, covariate, steps, varying)
    slab = GaussianSlab() if slab is None else slab
    if spike is None:
        check_no_edge_options(edge_probability, prior_edges)
    functions = override(slab_mean=slab_mean, slab_precision=slab_precision, edge_probability=edge_probability)
    with functions, override(node_rate=node_rate, diagonal_rate=diagonal_rate):
        omega = adjusted_prior(table, bins, slab, spike, prior_edges, free_diagonal=diagonal_rate is not None)
    table.observe(table.mean(mean), omega)


def adjusted_prior(
    table: Table,
    bins: StepFunctions,
    slab: Slab,
    spike: float | None,
    prior_edges: ArrayLike | None,
    free_diagonal: bool = False,
) -> Array:
    """Draw Ω. A pair is an edge with probability η(W), and then g(W)·(α_i·α_j·ω_ij − f(W)) is from the slab."""
    p = table.num_nodes
    node_rate = numpyro.sample("node_rate", dist.Gamma(0.5, 0.5 / table.units.variance).to_event(1))
    diagonal_rate = numpyro.sample("diagonal_rate", dist.Gamma(1.0).expand((p,)).to_event(1)) if free_diagonal else None
    width_prior = dist.Gamma(0.5, 0.05 / p**2) if spike is None else dist.Gamma(1.0, 0.1)
    slab_precision = numpyro.sample("slab_precision", _for_each_step(width_prior, bins.g))
    slab_mean = numpyro.sample("slab_mean", _for_each_step(dist.Normal(0.0, 1.0), bins.f))
    edge = None
    if spike is not None:
        # The pairs of one step may be all linked or all apart (C.7).
        share_prior = dist.Beta(1.0, max(1.0, (p - 3) / 2)) if bins.eta is None else dist.Beta(0.5, 0.5)
        edge_probability = numpyro.sample("edge_probability", _for_each_step(share_prior, bins.eta))
        edge = numpyro.sample("edge", Edges(_of_pairs(edge_probability, bins.eta), p, prior_edges))
    prior = PrecisionPrior(
        slab,
        node_rate,
        _of_pairs(slab_precision, bins.g),
        slab_mean=_of_pairs(slab_mean, bins.f),
        edge=edge,
        spike=table.spike_width(spike),
        diagonal_rate=diagonal_rate,
        ridge=table.ridge,
    )
    return numpyro.sample("omega", prior)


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

    The site ``low_rank`` is α_i·α_j·B_ij, which has no units, and the site ``sparse`` is Ω + B. With a ``covariate``
    the off-diagonal of ``low_rank`` is a step function -f(W), and the slab's width is one too (C.1.5).
    The options that :func:`adjusted` has mean the same here; the slab is Laplace by default, and there is no spike.

    Args:
        trace_rate: ξ of the prior exp(-ξ·tr ``low_rank``). Larger values leave less to the common inputs.

    >>> from numpyro import handlers
    >>> handlers.trace(handlers.seed(sparse_low_rank, 0)).get_trace(shape=(5, 3))["sparse"]["value"].shape
    (3, 3)
    """
    table = Table.of(y, observation, standardize, shape, rows)
    p = table.num_nodes
    bins = None if covariate is None else StepFunctions.of(table, covariate, steps).f
    slab = LaplaceSlab() if slab is None else slab
    with override(node_rate=node_rate):
        rate = numpyro.sample("node_rate", dist.Gamma(0.5, 0.5 / table.units.variance).to_event(1))
    if bins is None:
        low_rank = numpyro.sample("low_rank", TracePrior(2.0 * p if trace_rate is None else trace_rate, p))
        centre = -low_rank
    else:
        centre = Steps(numpyro.sample("slab_mean", _for_each_step(dist.Normal(0.0, 1.0), bins)), bins)
        diagonal_prior = DiagonalTracePrior(1.0 if trace_rate is None else trace_rate, centre, p)
        diagonal = numpyro.sample("low_rank_diagonal", diagonal_prior)
        low_rank = numpyro.deterministic("low_rank", with_diagonal(diagonal, centre))
    with override(slab_precision=slab_precision):
        precision = numpyro.sample("slab_precision", _for_each_step(dist.Gamma(0.5, 0.05 / p**2), bins))
    prior = PrecisionPrior(slab, rate, _of_pairs(precision, bins), slab_mean=centre, ridge=table.ridge)
    omega = numpyro.sample("omega", prior)
    numpyro.deterministic("sparse", omega + low_rank / prior.node_scales)
    table.observe(table.mean(mean), omega)

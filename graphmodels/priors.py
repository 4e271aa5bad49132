"""Priors on a precision matrix Ω, to call inside a NumPyro model.

Each function draws the sites of the model of the same name, down to ``omega``, and returns Ω. The formulas use α_i² for
``node_rate``, g² for ``slab_precision`` and η for ``edge_probability``. Every prior is restricted to positive definite
matrices, jointly with its hyperparameters. Equation numbers are those of Vinci, Ventura, Smith and Kass (2018).

That restriction reweights every hyperprior towards sparse graphs and narrow slabs. At p = 20, an η from Beta(1, 1) has
a mean near 0.02, and the default's two edges a node become 0.4. ``samplers.prior_predictive`` shows what you get.
"""

from collections.abc import Collection

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels import hyperpriors
from graphmodels.distributions import (
    BlockEdges,
    DiagonalTracePrior,
    Edges,
    GaussianSlab,
    HorseshoeSlab,
    LaplaceSlab,
    Memberships,
    Patterns,
    PrecisionPrior,
    Slab,
    Steps,
    TiedPrecisionPrior,
    TracePrior,
)
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.clusters import Structure, block_index, count_blocks, known_labels
from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.distributions.pairs import PairValue, covariate_bins
from graphmodels.distributions.tied import prevalence_kinds
from graphmodels.numerics.backend import namespace
from graphmodels.sites import Hyper, check_shape, override

__all__ = [
    "adjusted",
    "bayesian_glasso",
    "clustered_spike_and_slab",
    "grouped_spike_and_slab",
    "horseshoe",
    "sparse_low_rank",
    "spike_and_slab",
]

# The functions of a pair covariate: the slab's centre, its inverse width, and the probability of an edge.
FUNCTIONS = ("f", "g", "eta")
# In units of a column's variance. It caps a standardised precision near n/(2·RIDGE), far above what real data reach.
RIDGE = 1e-6


def spike_and_slab(
    num_nodes: int,
    *,
    variance: ArrayLike = 1.0,
    ridge: ArrayLike | None = None,
    slab: Slab | None = None,
    spike: float | None = 0.0,
    prior_edges: ArrayLike | None = None,
    node_rate: Hyper = None,
    slab_precision: Hyper = None,
    edge_probability: Hyper = None,
) -> Array:
    """Draw Ω, each of whose pairs is either absent or from a slab (equations 2.3 to 2.7).

    The prior is::

        edge_ij ~ Bernoulli(η)
        g·α_i·α_j·ω_ij ~ slab      where edge_ij = 1
        ω_ij ~ N(0, spike²)        where edge_ij = 0
        ω_ii ~ Exponential(α_i²)

    A hyperparameter left at None is learned under a default prior. Give a NumPyro distribution to change that prior,
    or a value to fix it. The restriction to positive definite Ω reweights that prior; see :mod:`graphmodels.priors`.

    Args:
        num_nodes: p, the number of variables.
        variance: a number or (p,), roughly each variable's variance. ``spike`` and the default priors are stated in
            these units.
        ridge: a number or (p,), a further rate on each ω_ii that keeps the posterior proper if columns are
            duplicates. By default it is a millionth of ``variance``.
        slab: the family of the non-zero entries; Gaussian by default.
        spike: 0 for a point mass, the standard deviation of a narrow Gaussian, or None for no spike.
        prior_edges: (p, p) prior edge probabilities. 0 forbids, 1 forces, and NaN leaves ``edge_probability``.
        node_rate: α², (p,), the inverse scale of each node's row of Ω.
        slab_precision: g², the slab's inverse squared width.
        edge_probability: η, the share of pairs that are edges.

    Returns:
        The site ``omega``, (p, p).

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(spike_and_slab, 0)).get_trace(3))
    ['node_rate', 'slab_precision', 'edge_probability', 'edge', 'omega']
    """
    variance, ridge = _units(num_nodes, variance, ridge)
    width = _spike_width(spike, variance, edge_probability, prior_edges)
    slab = GaussianSlab() if slab is None else slab

    edge = None
    with override(node_rate=node_rate, slab_precision=slab_precision, edge_probability=edge_probability):
        alpha2 = numpyro.sample("node_rate", hyperpriors.node_rate(variance))
        g2 = numpyro.sample("slab_precision", hyperpriors.slab_precision(num_nodes, has_spike=spike is not None))
        if spike is not None:
            eta = numpyro.sample("edge_probability", hyperpriors.edge_probability(num_nodes))
            edge = numpyro.sample("edge", Edges(eta, num_nodes, prior_edges))
    return numpyro.sample("omega", PrecisionPrior(slab, alpha2, g2, edge=edge, spike=width, ridge=ridge))


def bayesian_glasso(
    num_nodes: int, *, variance: ArrayLike = 1.0, node_rate: Hyper = None, slab_precision: Hyper = None
) -> Array:
    """Draw Ω under the Bayesian graphical lasso: :func:`spike_and_slab` with a Laplace slab and no spike.

    Args:
        num_nodes: p.
        variance: a number or (p,), the units of the default priors.
        node_rate: α², (p,).
        slab_precision: g². Entry ω_ij has the Laplace rate √2·g·α_i·α_j.

    Returns:
        The site ``omega``, (p, p).
    """
    return spike_and_slab(
        num_nodes, variance=variance, slab=LaplaceSlab(), spike=None, slab_precision=slab_precision, node_rate=node_rate
    )


def horseshoe(
    num_nodes: int, *, variance: ArrayLike = 1.0, node_rate: Hyper = None, slab_precision: Hyper = None
) -> Array:
    """Draw Ω, (p, p), under the graphical horseshoe: :func:`spike_and_slab` with a horseshoe slab and no spike.

    That is, α_i·α_j·ω_ij ~ N(0, V_ij²/g²) with a half-Cauchy V_ij. The other arguments are those of
    :func:`bayesian_glasso`.

    Args:
        num_nodes: p.
        slab_precision: g², the inverse square of the global scale.
    """
    slab = HorseshoeSlab()
    return spike_and_slab(
        num_nodes, variance=variance, slab=slab, spike=None, slab_precision=slab_precision, node_rate=node_rate
    )


def adjusted(
    num_nodes: int,
    covariate: ArrayLike,
    *,
    variance: ArrayLike = 1.0,
    ridge: ArrayLike | None = None,
    steps: int = 5,
    varying: Collection[str] = FUNCTIONS,
    slab: Slab | None = None,
    spike: float | None = 0.0,
    prior_edges: ArrayLike | None = None,
    node_rate: Hyper = None,
    diagonal_rate: Hyper = None,
    slab_precision: Hyper = None,
    slab_mean: Hyper = None,
    edge_probability: Hyper = None,
) -> Array:
    """Draw Ω under a spike and slab that depends on a pair covariate W (equations 2.3 to 2.7).

    The prior is that of :func:`spike_and_slab`, which explains the other arguments, with::

        edge_ij ~ Bernoulli(η(W_ij))
        g(W_ij)·(α_i·α_j·ω_ij − f(W_ij)) ~ slab      where edge_ij = 1

    Each function is learned unless it is given a value: a number, one number for each step, or a (p, p) matrix.

    Args:
        num_nodes: p.
        covariate: W, a symmetric (p, p) table of distances, other numbers or categories.
        steps: the number of quantile bins of W; see :func:`graphmodels.covariate_bins`.
        varying: which of "f", "g" and "eta" are step functions. The others are constant.
        slab_mean: f. A negative value is a positive partial correlation.
        slab_precision: g².
        edge_probability: η.
        diagonal_rate: λ_ii, (p,), the rate of ω_ii. None ties it to ``node_rate``; a Gamma distribution frees it (C.4).

    Returns:
        The site ``omega``, (p, p).
    """
    if isinstance(varying, str) or not set(varying) <= set(FUNCTIONS):
        raise ValueError(f"varying must be a collection of names from {FUNCTIONS}, not {varying!r}.")
    bins = _checked_bins(num_nodes, covariate, steps)
    f_bins = bins if "f" in varying else None
    g_bins = bins if "g" in varying else None
    eta_bins = bins if "eta" in varying else None
    variance, ridge = _units(num_nodes, variance, ridge)
    width = _spike_width(spike, variance, edge_probability, prior_edges)
    slab = GaussianSlab() if slab is None else slab

    diagonal = None
    with override(node_rate=node_rate, diagonal_rate=diagonal_rate):
        alpha2 = numpyro.sample("node_rate", hyperpriors.node_rate(variance))
        if diagonal_rate is not None:
            diagonal = numpyro.sample("diagonal_rate", dist.Gamma(1.0).expand((num_nodes,)).to_event(1))

    edge = None
    with override(slab_precision=slab_precision, slab_mean=slab_mean, edge_probability=edge_probability):
        g2_prior = hyperpriors.slab_precision(num_nodes, has_spike=spike is not None)
        g2 = _sample_steps("slab_precision", g2_prior, g_bins)
        f = _sample_steps("slab_mean", hyperpriors.slab_mean(), f_bins)
        if spike is not None:
            # The pairs of one step may be all linked or all apart (C.7).
            eta_prior = hyperpriors.edge_probability(num_nodes) if eta_bins is None else dist.Beta(0.5, 0.5)
            eta = _sample_steps("edge_probability", eta_prior, eta_bins)
            edge = numpyro.sample("edge", Edges(eta, num_nodes, prior_edges))

    law = PrecisionPrior(slab, alpha2, g2, slab_mean=f, edge=edge, spike=width, diagonal_rate=diagonal, ridge=ridge)
    return numpyro.sample("omega", law)


def sparse_low_rank(
    num_nodes: int,
    covariate: ArrayLike | None = None,
    *,
    variance: ArrayLike = 1.0,
    ridge: ArrayLike | None = None,
    steps: int = 5,
    slab: Slab | None = None,
    trace_rate: float | None = None,
    node_rate: Hyper = None,
    slab_precision: Hyper = None,
) -> Array:
    """Draw Ω as a sparse matrix minus a positive semi-definite one, B (A.1, case 3).

    The site ``low_rank`` is L_ij = α_i·α_j·B_ij, which has no units, and the site ``sparse`` is Ω + B::

        p(L) ∝ exp(−ξ·tr L)
        g·(α_i·α_j·ω_ij + L_ij) ~ slab

    :func:`spike_and_slab` explains the other arguments.

    Args:
        num_nodes: p.
        covariate: W, a symmetric (p, p) table. With it, the off-diagonal of L is a step function −f(W), and g is a
            step function too (C.1.5).
        steps: the number of quantile bins of W.
        slab: the family of the sparse entries; Laplace by default.
        trace_rate: ξ; by default 2p, or 1 with a covariate. Larger values leave less to B.

    Returns:
        The site ``omega``, (p, p).
    """
    bins = None if covariate is None else _checked_bins(num_nodes, covariate, steps)
    variance, ridge = _units(num_nodes, variance, ridge)
    slab = LaplaceSlab() if slab is None else slab
    if trace_rate is None:
        trace_rate = 2.0 * num_nodes if bins is None else 1.0

    with override(node_rate=node_rate, slab_precision=slab_precision):
        alpha2 = numpyro.sample("node_rate", hyperpriors.node_rate(variance))
        if bins is None:
            low_rank = numpyro.sample("low_rank", TracePrior(trace_rate, num_nodes))
            f = -low_rank
        else:
            f = _sample_steps("slab_mean", hyperpriors.slab_mean(), bins)
            diagonal = numpyro.sample("low_rank_diagonal", DiagonalTracePrior(trace_rate, f, num_nodes))
            low_rank = numpyro.deterministic("low_rank", with_diagonal(diagonal, f))
        g2 = _sample_steps("slab_precision", hyperpriors.slab_precision(num_nodes, has_spike=False), bins)

    law = PrecisionPrior(slab, alpha2, g2, slab_mean=f, ridge=ridge)
    omega = numpyro.sample("omega", law)
    numpyro.deterministic("sparse", omega + low_rank / law.node_scales)
    return omega


def clustered_spike_and_slab(
    num_nodes: int,
    num_clusters: int = 2,
    *,
    variance: ArrayLike = 1.0,
    ridge: ArrayLike | None = None,
    structure: Structure = "affiliation",
    known: ArrayLike | None = None,
    slab: Slab | None = None,
    prior_edges: ArrayLike | None = None,
    proportions: Hyper = None,
    edge_probability: Hyper = None,
    node_rate: Hyper = None,
    slab_precision: Hyper = None,
) -> Array:
    """Draw Ω under a spike and slab whose edges follow a stochastic block model.

    The prior is that of :func:`spike_and_slab`, which explains the other arguments, with a point mass and::

        cluster_i ~ Categorical(proportions)
        edge_ij ~ Bernoulli(η[cluster_i, cluster_j])

    Args:
        num_nodes: p.
        num_clusters: Q.
        structure: "affiliation" has two blocks, within and between clusters. "free" has one for every two clusters,
            in the order of ``numpy.triu_indices(Q)``.
        known: (p,) clusters from 0 to Q − 1, and −1 where a node's is unknown.
        proportions: (Q,), the share of the nodes in each cluster.
        edge_probability: η, (blocks,).

    Returns:
        The site ``omega``, (p, p).
    """
    labels = known_labels(known, num_clusters, num_nodes)
    blocks = block_index(num_clusters, structure)
    num_blocks = count_blocks(num_clusters, structure)
    is_within = np.isin(np.arange(num_blocks), blocks.diagonal())
    variance, ridge = _units(num_nodes, variance, ridge)
    slab = GaussianSlab() if slab is None else slab

    with override(proportions=proportions, edge_probability=edge_probability):
        shares = numpyro.sample("proportions", hyperpriors.shares(num_clusters))
        check_shape("proportions", shares, (num_clusters,))
        cluster = numpyro.sample("cluster", Memberships(shares, labels))
        # Before the restriction, a node has about two edges in its own cluster, and fewer to the others.
        reach = np.where(is_within, num_nodes / num_clusters, num_nodes)
        eta = numpyro.sample("edge_probability", hyperpriors.edge_probability(reach).to_event(1))
        check_shape("edge_probability", eta, (num_blocks,))
        edge = numpyro.sample("edge", BlockEdges(eta, blocks, cluster, prior_edges))

    with override(node_rate=node_rate, slab_precision=slab_precision):
        alpha2 = numpyro.sample("node_rate", hyperpriors.node_rate(variance))
        g2 = numpyro.sample("slab_precision", hyperpriors.slab_precision(num_nodes, has_spike=True))
    return numpyro.sample("omega", PrecisionPrior(slab, alpha2, g2, edge=edge, ridge=ridge))


def grouped_spike_and_slab(
    num_nodes: int,
    num_groups: int,
    *,
    variance: ArrayLike = 1.0,
    ridge: ArrayLike | None = None,
    prior_edges: ArrayLike | None = None,
    node_rate: Hyper = None,
    slab_precision: Hyper = None,
    edge_probability: Hyper = None,
    differ_probability: Hyper = None,
    role_shares: Hyper = None,
    prevalence: bool = False,
) -> Array:
    """Draw an Ω for each group. In a pair, a group has no edge, a value that it shares with others, or its own.

    The site ``pattern``, (G, p, p), says which. Each distinct value is from the Gaussian slab of
    :func:`spike_and_slab`, which explains the other arguments.

    Args:
        num_nodes: p.
        num_groups: G.
        ridge: a number, (p,) or (G, p).
        edge_probability: the share of pairs that are an edge in some group.
        differ_probability: the share of those edges whose value not all groups share.
        role_shares: (3,): in such an edge, the shares of groups that lack it, share its value and have their own.
        prevalence: let each such edge have shares of its own, from one group to all, in place of ``role_shares``. The
            site ``kind_shares`` says how often each of those occurs. Use this for ten groups or more.

    Returns:
        The site ``omega``, (G, p, p).
    """
    variance, ridge = _units(num_nodes, variance, ridge)

    with override(node_rate=node_rate, slab_precision=slab_precision):
        alpha2 = numpyro.sample("node_rate", hyperpriors.node_rate(variance))
        g2 = numpyro.sample("slab_precision", hyperpriors.slab_precision(num_nodes, has_spike=True))

    if prevalence and role_shares is not None:
        raise ValueError("With prevalence, each edge has shares of its own. Leave out role_shares.")
    with override(edge_probability=edge_probability, differ_probability=differ_probability, role_shares=role_shares):
        linked = numpyro.sample("edge_probability", hyperpriors.edge_probability(num_nodes))
        different = numpyro.sample("differ_probability", hyperpriors.differ_probability())
        if prevalence:
            roles = jnp.asarray(prevalence_kinds(num_groups))
            kinds = numpyro.sample("kind_shares", hyperpriors.shares(len(roles)))
        else:
            roles = numpyro.sample("role_shares", hyperpriors.shares(3))
            kinds = None
    pattern = numpyro.sample("pattern", Patterns(linked, different, roles, num_groups, num_nodes, prior_edges, kinds))
    return numpyro.sample("omega", TiedPrecisionPrior(alpha2, g2, pattern, ridge))


def _units(num_nodes: int, variance: ArrayLike, ridge: ArrayLike | None) -> tuple[Array, ArrayLike]:
    """The (p,) variance of the nodes, and the ridge that goes with it unless one is given."""
    if not isinstance(num_nodes, int | np.integer) or num_nodes < 1:
        raise ValueError(f"num_nodes is the number of variables; it cannot be {num_nodes!r}.")
    if np.shape(variance) not in ((), (num_nodes,)):
        raise ValueError(f"variance has shape {np.shape(variance)}, but there are {num_nodes} nodes.")
    if is_concrete(variance) and np.any(np.asarray(variance) <= 0):
        raise ValueError(f"variance must be positive, not {variance}.")
    xp = namespace(variance)
    of_nodes = xp.broadcast_to(variance, (num_nodes,))
    return of_nodes, RIDGE * of_nodes if ridge is None else ridge


def _spike_width(
    spike: float | None, variance: Array, edge_probability: Hyper, prior_edges: ArrayLike | None
) -> ArrayLike:
    """Each entry's spike, from a standard deviation in units of ``variance``; 0 for a point mass or no spike."""
    if spike is None and (edge_probability is not None or prior_edges is not None):
        raise ValueError("Edge probabilities need a spike: pass spike=0.0 for a point mass.")
    if spike is None or (is_concrete(spike) and spike == 0):
        return 0.0
    if is_concrete(spike) and spike < 0:
        raise ValueError(f"spike is a standard deviation, 0 for a point mass, or None; it cannot be {spike}.")
    spread = variance**0.5
    return jnp.asarray(spike) / (spread[:, None] * spread)


def _checked_bins(num_nodes: int, covariate: ArrayLike, steps: int) -> np.ndarray:
    bins = covariate_bins(covariate, steps)
    if len(bins) != num_nodes:
        raise ValueError(f"The pair covariate has {len(bins)} nodes, but the table has {num_nodes}.")
    return bins


def _sample_steps(name: str, prior: dist.Distribution, bins: np.ndarray | None) -> PairValue:
    """The site ``name``: a step function with a draw of ``prior`` for each step, or a constant if there are no bins."""
    if bins is None:
        return numpyro.sample(name, prior)
    num_steps = int(bins.max()) + 1
    values = numpyro.sample(name, prior.expand((num_steps,)).to_event(1))
    is_fixed_matrix = jnp.ndim(values) == 2
    return values if is_fixed_matrix else Steps(values, bins)

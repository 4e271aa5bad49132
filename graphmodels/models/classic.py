"""One network from one table: the spike-and-slab prior, the Bayesian graphical lasso and the horseshoe."""

from typing import Any

import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import Edges, GaussianSlab, HorseshoeSlab, LaplaceSlab, PrecisionPrior, Slab
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, Table, check_no_edge_options, override
from graphmodels.structure import RowStructure


def spike_and_slab(
    y: ArrayLike | None = None,
    *,
    slab: Slab | None = None,
    spike: float | None = 0.0,
    prior_edges: ArrayLike | None = None,
    edge_probability: Hyper = None,
    slab_precision: Hyper = None,
    node_rate: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Each pair is either absent or drawn from a slab; the site ``edge`` says which, and ``omega`` is the precision.

    A hyperparameter left at None is learned under a default prior. Give a NumPyro distribution to change that prior,
    or a value to fix it.

    Args:
        y: the (n, p) table. NaN marks a missing cell.
        slab: the family of the non-zero entries; Gaussian by default.
        spike: 0 for a point mass, the standard deviation of a narrow Gaussian, or None for no spike.
        prior_edges: (p, p) prior edge probabilities. 0 forbids, 1 forces, and NaN leaves ``edge_probability``.
        edge_probability: η, the share of pairs that are edges.
        slab_precision: g², the slab's inverse squared width.
        node_rate: α², (p,), the inverse scale of each node's row of the precision matrix.
        mean: μ, (p,).
        observation: :class:`Gaussian` (the default), :class:`Counts` or :class:`Ordinal`.
        rows: outliers, covariates, people, time or hidden factors; see :class:`RowStructure`.
        standardize: state ``spike`` and the default priors in units of each column's spread, so that the graph does
            not depend on a column's units. The draws are on the scale of ``y`` either way.
        shape: (n, p) in place of ``y``, to simulate a table; (0, p) is the prior alone.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(spike_and_slab, 0)).get_trace(shape=(5, 3)))
    ['node_rate', 'slab_precision', 'edge_probability', 'edge', 'omega', 'mean', 'y']
    """
    table = Table.of(y, observation, standardize, shape, rows)
    if spike is None:
        check_no_edge_options(edge_probability, prior_edges)
    with override(node_rate=node_rate, slab_precision=slab_precision, edge_probability=edge_probability):
        omega = spike_and_slab_prior(table, GaussianSlab() if slab is None else slab, spike, prior_edges)
    table.observe(table.mean(mean), omega)


def spike_and_slab_prior(table: Table, slab: Slab, spike: float | None, prior_edges: ArrayLike | None) -> Array:
    """Draw Ω. An edge has g·α_i·α_j·ω_ij from the slab, and ω_ii is exponential with rate α_i²."""
    p = table.num_nodes
    node_rate = numpyro.sample("node_rate", dist.Gamma(0.5, 0.5 / table.units.variance).to_event(1))
    if spike is None:
        # The slab alone has to shrink as p grows.
        slab_precision = numpyro.sample("slab_precision", dist.Gamma(0.5, 0.05 / p**2))
        edge = None
    else:
        # The slab must not shrink until it mimics the spike. A priori a node has about two edges.
        slab_precision = numpyro.sample("slab_precision", dist.Gamma(1.0, 0.1))
        edge_probability = numpyro.sample("edge_probability", dist.Beta(1.0, max(1.0, (p - 3) / 2)))
        edge = numpyro.sample("edge", Edges(edge_probability, p, prior_edges))
    width = table.spike_width(spike)
    prior = PrecisionPrior(slab, node_rate, slab_precision, edge=edge, spike=width, ridge=table.ridge)
    return numpyro.sample("omega", prior)


def bayesian_glasso(
    y: ArrayLike | None = None, *, slab: Slab | None = None, spike: float | None = None, **options: Any
) -> None:
    """The Bayesian graphical lasso: :func:`spike_and_slab`, whose options it takes, with a Laplace slab and no spike.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(bayesian_glasso, 0)).get_trace(shape=(5, 3)))
    ['node_rate', 'slab_precision', 'omega', 'mean', 'y']
    """
    spike_and_slab(y, slab=LaplaceSlab() if slab is None else slab, spike=spike, **options)


def horseshoe(
    y: ArrayLike | None = None, *, slab: Slab | None = None, spike: float | None = None, **options: Any
) -> None:
    """The graphical horseshoe: :func:`spike_and_slab`, whose options it takes, with a horseshoe slab and no spike.

    >>> from numpyro import handlers
    >>> handlers.trace(handlers.seed(horseshoe, 0)).get_trace(shape=(5, 3))["omega"]["value"].shape
    (3, 3)
    """
    spike_and_slab(y, slab=HorseshoeSlab() if slab is None else slab, spike=spike, **options)

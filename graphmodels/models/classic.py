"""One network from one table: the spike-and-slab prior, the Bayesian graphical lasso and the horseshoe."""

from typing import TypedDict, Unpack

import numpyro
from jax.typing import ArrayLike

from graphmodels import priors
from graphmodels.distributions import GaussianRows, HorseshoeSlab, LaplaceSlab, Slab
from graphmodels.observations import Observation
from graphmodels.sites import Hyper, override
from graphmodels.structure import RowStructure
from graphmodels.table import Table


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

    The rows are N(μ, Ω⁻¹), and Ω has the prior of :func:`graphmodels.priors.spike_and_slab`::

        edge_ij ~ Bernoulli(η),   g·α_i·α_j·ω_ij ~ slab where edge_ij = 1,   ω_ii ~ Exponential(α_i²)

    A hyperparameter left at None is learned under a default prior. Give a NumPyro distribution to change that prior,
    or a value to fix it. The restriction to positive definite Ω reweights that prior: at p = 20 the default's two edges
    a node become 0.4. ``samplers.prior_predictive`` draws from the prior that is really used.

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
    omega = priors.spike_and_slab(
        table.num_nodes,
        variance=table.variance,
        ridge=table.ridge,
        slab=slab,
        spike=spike,
        prior_edges=prior_edges,
        edge_probability=edge_probability,
        slab_precision=slab_precision,
        node_rate=node_rate,
    )
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    if table.has_likelihood:
        with table.observed():
            numpyro.sample("y", GaussianRows(mu, omega, table.num_rows), obs=table.y)


class Forwarded(TypedDict, total=False):
    """The keywords that the two models below hand on to :func:`spike_and_slab`."""

    prior_edges: ArrayLike | None
    edge_probability: Hyper
    slab_precision: Hyper
    node_rate: Hyper
    mean: Hyper
    observation: Observation | None
    rows: RowStructure | None
    standardize: bool
    shape: tuple[int, int] | None


def bayesian_glasso(
    y: ArrayLike | None = None, *, slab: Slab | None = None, spike: float | None = None, **options: Unpack[Forwarded]
) -> None:
    """The Bayesian graphical lasso: :func:`spike_and_slab` with a Laplace slab and no spike.

    Args:
        y: the (n, p) table.
        slab: another family in place of the Laplace.
        spike: a spike to add; 0 is a point mass.
        **options: the other keywords of :func:`spike_and_slab`.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(bayesian_glasso, 0)).get_trace(shape=(5, 3)))
    ['node_rate', 'slab_precision', 'omega', 'mean', 'y']
    """
    spike_and_slab(y, slab=LaplaceSlab() if slab is None else slab, spike=spike, **options)


def horseshoe(
    y: ArrayLike | None = None, *, slab: Slab | None = None, spike: float | None = None, **options: Unpack[Forwarded]
) -> None:
    """The graphical horseshoe: :func:`bayesian_glasso`, whose other arguments it takes, with a horseshoe slab.

    Args:
        y: the (n, p) table.
        slab: another family in place of the horseshoe.

    >>> from numpyro import handlers
    >>> handlers.trace(handlers.seed(horseshoe, 0)).get_trace(shape=(5, 3))["omega"]["value"].shape
    (3, 3)
    """
    spike_and_slab(y, slab=HorseshoeSlab() if slab is None else slab, spike=spike, **options)

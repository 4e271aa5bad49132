"""The spike-and-slab graphical lasso: a posterior whose mode has exact zeros."""

import math

import numpyro
import numpyro.distributions as dist
from jax.typing import ArrayLike

from graphmodels.distributions import GaussianRows, LassoPrecisionPrior, SpikeSlabLasso
from graphmodels.distributions.base import as_float, is_concrete
from graphmodels.sites import Hyper, override
from graphmodels.table import Table

# The default spike is this many times narrower than one that just keeps chance edges out.
NARROWING = 16


def chance_level(num_nodes: int) -> float:
    """z: few absent edges are more standard errors than this from zero. A Laplace rate of z√n keeps the rest out."""
    return max(2.0, math.sqrt(2 * math.log(num_nodes)) - 1)


def spike_and_slab_lasso(
    y: ArrayLike | None = None,
    *,
    spike: float | None = None,
    slab: float = 2.0,
    diagonal_rate: float = 0.5,
    prior_edges: ArrayLike | None = None,
    edge_probability: Hyper = None,
    mean: Hyper = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """Each entry of ``omega`` is Laplace with the rate ``slab`` with probability η, and with the rate ``spike`` if not.

    This is the prior of Ročková and George (2018) on a precision matrix, with the indicators summed out.
    ``inference.find_mode`` and ``--model spike-and-slab --method map`` find its mode. A hyperparameter left at None
    is learned under a default prior. Give a NumPyro distribution to change that prior, or a value to fix it.

    Args:
        y: the (n, p) table. NaN marks a missing cell.
        spike: ξ₀. By default 16z√n, with z = max(2, √(2 log p) − 1), which is nearly a point mass.
        slab: ξ₁. With ``spike`` equal to it, the model is the graphical lasso with the penalty ξ₁/n.
        diagonal_rate: the rate of the diagonal's exponential prior.
        prior_edges: (p, p) prior probabilities of the slab. 0 forbids an edge, and NaN leaves ``edge_probability``.
        edge_probability: η, Beta(1, p) by default.
        mean: μ, (p,).
        standardize: state the rates in units of each column's spread. ``omega`` is on the scale of ``y`` either way.
        shape: (n, p) in place of ``y``, to simulate a table.

    >>> from numpyro import handlers
    >>> list(handlers.trace(handlers.seed(spike_and_slab_lasso, 0)).get_trace(shape=(5, 3)))
    ['edge_probability', 'omega', 'mean', 'y']
    """
    table = Table.of(y, None, standardize, shape)
    n = table.num_rows
    p = table.num_nodes
    spike = NARROWING * chance_level(p) * max(n, 1) ** 0.5 if spike is None else spike
    if all(map(is_concrete, (spike, slab, diagonal_rate))) and not (0 < slab <= spike and diagonal_rate > 0):
        raise ValueError(f"Need 0 < slab ≤ spike and diagonal_rate > 0, not {slab}, {spike} and {diagonal_rate}.")
    spread = table.variance**0.5
    known = None if prior_edges is None else as_float(prior_edges)

    with override(edge_probability=edge_probability):
        eta = numpyro.sample("edge_probability", dist.Beta(1.0, float(p)))
    pairs = SpikeSlabLasso(eta, spike, slab)
    omega = numpyro.sample("omega", LassoPrecisionPrior(pairs, diagonal_rate, p, spread=spread, known=known))
    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    numpyro.sample("y", GaussianRows(mu, omega, n), obs=table.y)

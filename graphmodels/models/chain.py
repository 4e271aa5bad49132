"""The Gaussian chain graph: direct effects of predictors on outcomes, and a network among the outcomes."""

from collections.abc import Collection
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels import hyperpriors, priors
from graphmodels.distributions import ChainRows, EffectPrior, GaussianRows, LassoPrecisionPrior, Slab, SpikeSlabLasso
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.observations import Observation, column_units
from graphmodels.priors import FUNCTIONS
from graphmodels.sites import Hyper, override
from graphmodels.structure import RowStructure, structured_rows
from graphmodels.table import Table


class LassoRates(NamedTuple):
    """The Laplace rates of the spike-and-slab lasso (Shen, Solís-Lemus and Deshpande, section 3.1).

    Args:
        effect_spike: λ₀, the rate of a direct effect in the spike.
        effect_slab: λ₁, that of one in the slab.
        edge_spike: ξ₀, the rate of an entry of Ω in the spike.
        edge_slab: ξ₁, that of one in the slab.
        diagonal: the rate of the diagonal's exponential prior, which is ξ₁ in the paper.

    >>> LassoRates(effect_spike=100.0, effect_slab=1.0, edge_spike=100.0, edge_slab=1.0, diagonal=1.0).edge_spike
    100.0
    """

    effect_spike: float
    effect_slab: float
    edge_spike: float
    edge_slab: float
    diagonal: float


def chain_graph(
    y: ArrayLike | None,
    x: ArrayLike,
    *,
    lasso: LassoRates | None = None,
    effect_probability: Hyper = None,
    edge_probability: Hyper = None,
    effect_precision: Hyper = None,
    slab: Slab | None = None,
    slab_precision: Hyper = None,
    node_rate: Hyper = None,
    prior_edges: ArrayLike | None = None,
    covariate: ArrayLike | None = None,
    steps: int = 5,
    varying: Collection[str] = FUNCTIONS,
    slab_mean: Hyper = None,
    mean: Hyper = None,
    observation: Observation | None = None,
    rows: RowStructure | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """y ~ N(μ + Ω⁻¹Ψᵀ(x − x̄), Ω⁻¹), with sparse direct effects Ψ (the site ``psi``) and a sparse Ω (``omega``).

    By default both spikes are point masses, the sites ``effect`` and ``edge`` say which entries are not zero, and
    ``samplers.GraphGibbs`` draws from the posterior. Ω then has the prior of :func:`spike_and_slab` or, with a pair
    ``covariate``, that of :func:`adjusted`. Those two explain the arguments that are not listed here.

    Args:
        y: the (n, q) outcomes. NaN marks a missing cell.
        x: the (n, p) predictors. If ``rows`` has lags, Ψ has q more rows for each, and p may be 0.
        lasso: use the paper's Laplace spikes and slabs, in the units of ``y`` and ``x`` and with the indicators summed
            out. This is the posterior whose mode ``--method map`` finds.
        effect_probability: θ, the share of direct effects that are in the slab.
        effect_precision: (q,), the inverse variance of each outcome's non-zero effects.

    >>> from numpyro import handlers
    >>> trace = handlers.trace(handlers.seed(chain_graph, 0)).get_trace(None, jnp.eye(5, 2), shape=(5, 3))
    >>> trace["psi"]["value"].shape, trace["y"]["value"].shape
    ((2, 3), (5, 3))
    """
    table = Table.of(y, observation, standardize, shape, rows)
    lags = 0 if rows is None else rows.lag
    predictors = _checked(x, table.num_rows, may_be_empty=lags > 0)
    p = predictors.shape[1] + lags * table.num_nodes
    q = table.num_nodes
    slab_options = (slab, covariate, effect_precision, slab_precision, node_rate, slab_mean)
    if lasso is not None and any(given is not None for given in slab_options):
        raise ValueError(
            "lasso sets both slabs: omit slab, covariate, effect_precision, slab_precision, node_rate, slab_mean."
        )
    if covariate is None and slab_mean is not None:
        raise ValueError("slab_mean is a function of the pair covariate: give covariate too.")

    if lasso is not None:
        known = None if prior_edges is None else as_float(prior_edges)
        with override(edge_probability=edge_probability, effect_probability=effect_probability):
            eta = numpyro.sample("edge_probability", dist.Beta(1.0, float(q)))
            pairs = SpikeSlabLasso(eta, lasso.edge_spike, lasso.edge_slab)
            omega = numpyro.sample("omega", LassoPrecisionPrior(pairs, lasso.diagonal, q, known=known))
            theta = numpyro.sample("effect_probability", dist.Beta(1.0, float(p * q)))
            effects = SpikeSlabLasso(theta, lasso.effect_spike, lasso.effect_slab)
            psi = numpyro.sample("psi", effects.expand((p, q)).to_event())
    else:
        network_prior = partial(priors.spike_and_slab, q)
        if covariate is not None:
            network_prior = partial(priors.adjusted, q, covariate, steps=steps, varying=varying, slab_mean=slab_mean)
        with override(edge_probability=edge_probability, slab_precision=slab_precision, node_rate=node_rate):
            omega = network_prior(variance=table.variance, ridge=table.ridge, slab=slab, prior_edges=prior_edges)

        variance = jnp.concatenate([column_units(predictors).variance, *[table.units.variance] * lags])
        spread = jnp.sqrt(variance) if standardize else jnp.ones_like(variance)
        # A priori an outcome has about one effect, of Cauchy size.
        with override(effect_probability=effect_probability, effect_precision=effect_precision):
            theta = numpyro.sample("effect_probability", dist.Beta(1.0, float(p)))
            effect = numpyro.sample("effect", dist.BernoulliProbs(theta).expand((p, q)).to_event())
            precision = numpyro.sample("effect_precision", hyperpriors.node_rate(table.variance))
            psi = numpyro.sample("psi", EffectPrior(effect, precision, spread))

    with override(mean=mean):
        mu = numpyro.sample("mean", table.mean_prior)
    law: GaussianRows
    if table.structure is None:
        law = ChainRows(mu, psi, omega, predictors)
    else:
        plain = GaussianRows(mu, omega, table.num_rows)
        centred = predictors - predictors.mean(0)
        law = structured_rows(table.structure, plain, table.units.variance, predictors=centred, effects=psi)
    # With no rows there is nothing to draw, and a sampler explores the prior.
    table = table if table.num_rows else table._replace(y=jnp.zeros((0, q)))
    with table.observed():
        numpyro.sample("y", law, obs=table.y)


def _checked(x: ArrayLike, rows: int, may_be_empty: bool) -> Array:
    shape = np.shape(x)
    if len(shape) != 2 or shape[0] != rows or not (shape[1] or may_be_empty):
        raise ValueError(f"x must have shape ({rows}, predictors), a row for each of y, not {shape}.")
    if is_concrete(x) and not np.isfinite(np.asarray(x)).all():
        row, column = np.argwhere(~np.isfinite(np.asarray(x)))[0]
        raise ValueError(f"Row {row}, column {column} of x is not finite. Predictors cannot have missing cells.")
    return as_float(checked_table(x, "x"))

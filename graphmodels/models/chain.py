"""The Gaussian chain graph: direct effects of predictors on outcomes, and a network among the outcomes."""

from collections.abc import Collection
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import GaussianRows, GaussianSlab, Slab
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.distributions.chain import ChainRows, EffectPrior, LassoPrecisionPrior, SpikeSlabLasso
from graphmodels.models.adjusted import FUNCTIONS, StepFunctions, adjusted_prior
from graphmodels.models.classic import spike_and_slab_prior
from graphmodels.observations import Observation, column_units
from graphmodels.sites import Hyper, Table, override
from graphmodels.structure import RowStructure, structured_rows


class LassoRates(NamedTuple):
    """The Laplace rates of the spike-and-slab lasso (Shen, Solís-Lemus and Deshpande, section 3.1).

    >>> LassoRates(effect_spike=100.0, effect_slab=1.0, edge_spike=100.0, edge_slab=1.0, diagonal=1.0).edge_spike
    100.0
    """

    effect_spike: float  # λ₀
    effect_slab: float  # λ₁
    edge_spike: float  # ξ₀
    edge_slab: float  # ξ₁
    diagonal: float  # ξ₁ in the paper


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
    slab_options = {"effect_precision": effect_precision, "slab_precision": slab_precision, "node_rate": node_rate}
    slab_options["slab_mean"] = slab_mean
    if lasso is not None and any(given is not None for given in (*slab_options.values(), slab, covariate)):
        raise ValueError(f"lasso sets both slabs: omit slab, covariate, {', '.join(slab_options)}.")
    if covariate is None and slab_mean is not None:
        raise ValueError("slab_mean is a function of the pair covariate: give covariate too.")
    slab = GaussianSlab() if slab is None else slab

    with override(effect_probability=effect_probability, edge_probability=edge_probability, **slab_options):
        if lasso is not None:
            omega, psi = _lasso_prior(lasso, predictors.shape[1] + lags * table.num_nodes, table.num_nodes, prior_edges)
        else:
            if covariate is None:
                omega = spike_and_slab_prior(table, slab, 0.0, prior_edges)
            else:
                bins = StepFunctions.of(table, covariate, steps, varying)
                omega = adjusted_prior(table, bins, slab, 0.0, prior_edges)
            variance = jnp.concatenate([column_units(predictors).variance, *[table.overall_variance] * lags])
            psi = _effect_prior(table, jnp.sqrt(variance) if standardize else jnp.ones_like(variance))
    # With no rows there is nothing to draw, and a sampler explores the prior.
    outcomes = table.y if table.num_rows else jnp.zeros((0, table.num_nodes))
    law: GaussianRows
    if table.structure is None:
        law = ChainRows(table.mean(mean), psi, omega, predictors)
    else:
        plain = GaussianRows(table.mean(mean), omega, table.num_rows)
        centred = predictors - predictors.mean(0)
        law = structured_rows(table.structure, plain, table.overall_variance, predictors=centred, effects=psi)
    table.observation.observe(outcomes, law)


def _effect_prior(table: Table, spread: Array) -> Array:
    """Draw Ψ for predictors of this ``spread``. A priori an outcome has about one effect, of Cauchy size."""
    p = len(spread)
    probability = numpyro.sample("effect_probability", dist.Beta(1.0, float(p)))
    effect = numpyro.sample("effect", dist.BernoulliProbs(probability).expand((p, table.num_nodes)).to_event())
    precision = numpyro.sample("effect_precision", dist.Gamma(0.5, 0.5 / table.units.variance).to_event(1))
    return numpyro.sample("psi", EffectPrior(effect, precision, spread))


def _lasso_prior(rates: LassoRates, p: int, q: int, prior_edges: ArrayLike | None) -> tuple[Array, Array]:
    """Draw Ω and Ψ, each entry from a mixture of two Laplace laws."""
    edge_probability = numpyro.sample("edge_probability", dist.Beta(1.0, float(q)))
    pairs = SpikeSlabLasso(edge_probability, rates.edge_spike, rates.edge_slab)
    known = None if prior_edges is None else as_float(prior_edges)
    omega = numpyro.sample("omega", LassoPrecisionPrior(pairs, rates.diagonal, q, known=known))
    effect_probability = numpyro.sample("effect_probability", dist.Beta(1.0, float(p * q)))
    effects = SpikeSlabLasso(effect_probability, rates.effect_spike, rates.effect_slab)
    return omega, numpyro.sample("psi", effects.expand((p, q)).to_event())


def _checked(x: ArrayLike, rows: int, may_be_empty: bool) -> Array:
    shape = np.shape(x)
    if len(shape) != 2 or shape[0] != rows or not (shape[1] or may_be_empty):
        raise ValueError(f"x must have shape ({rows}, predictors), a row for each of y, not {shape}.")
    if is_concrete(x) and not np.isfinite(np.asarray(x)).all():
        row, column = np.argwhere(~np.isfinite(np.asarray(x)))[0]
        raise ValueError(f"Row {row}, column {column} of x is not finite. Predictors cannot have missing cells.")
    return as_float(checked_table(x, "x"))

"""The Gaussian chain graph: direct effects of predictors on outcomes, and a network among the outcomes."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import GaussianSlab, Slab
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.distributions.chain import ChainRows, EffectPrior, LassoPrecisionPrior, SpikeSlabLasso
from graphmodels.observations import Observation, column_units
from graphmodels.sites import Hyper, Table, hyperparameter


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
    mean: Hyper = None,
    observation: Observation | None = None,
    standardize: bool = True,
    shape: tuple[int, int] | None = None,
) -> None:
    """y ~ N(μ + Ω⁻¹Ψᵀ(x − x̄), Ω⁻¹), with sparse direct effects Ψ (the site ``psi``) and a sparse Ω (``omega``).

    By default both spikes are point masses, the sites ``effect`` and ``edge`` say which entries are not zero, and
    ``samplers.GraphGibbs`` draws from the posterior. Ω then has the prior of :func:`spike_and_slab`, which explains
    the arguments that are not listed here.

    Args:
        y: the (n, q) outcomes. NaN marks a missing cell.
        x: the (n, p) predictors.
        lasso: use the paper's Laplace spikes and slabs, in the units of ``y`` and ``x`` and with the indicators summed
            out. This is the posterior whose mode ``--method map`` finds.
        effect_probability: θ, the share of direct effects that are in the slab.
        effect_precision: (q,), the inverse variance of each outcome's non-zero effects.

    >>> from numpyro import handlers
    >>> trace = handlers.trace(handlers.seed(chain_graph, 0)).get_trace(None, jnp.eye(5, 2), shape=(5, 3))
    >>> trace["psi"]["value"].shape, trace["y"]["value"].shape
    ((2, 3), (5, 3))
    """
    table = Table.of(y, observation, standardize, shape)
    predictors = _checked(x, table.num_rows)
    p, q = predictors.shape[1], table.num_nodes
    if lasso is None:
        rate = table.node_rate(node_rate)
        precision = table.slab_precision(slab_precision, has_spike=True)
        edge = table.edges(0.0, edge_probability, prior_edges)
        omega = table.omega(GaussianSlab() if slab is None else slab, rate, precision, edge=edge, spike=0.0)
        # A priori about one effect an outcome, of Cauchy size.
        theta = hyperparameter("effect_probability", effect_probability, dist.Beta(1.0, float(p)))
        effect = numpyro.sample("effect", dist.BernoulliProbs(theta).expand((p, q)).to_event())
        tau = hyperparameter("effect_precision", effect_precision, dist.Gamma(0.5, 0.5 / table.units.variance), (q,))
        spread = jnp.sqrt(column_units(predictors).variance) if standardize else jnp.ones(p, predictors.dtype)
        psi = numpyro.sample("psi", EffectPrior(effect, tau, spread))
    else:
        if any(given is not None for given in (effect_precision, slab, slab_precision, node_rate, prior_edges)):
            raise ValueError(
                "lasso sets both slabs: omit effect_precision, slab, slab_precision, node_rate, prior_edges."
            )
        eta = hyperparameter("edge_probability", edge_probability, dist.Beta(1.0, float(q)))
        pairs = SpikeSlabLasso(eta, lasso.edge_spike, lasso.edge_slab)
        omega = numpyro.sample("omega", LassoPrecisionPrior(pairs, lasso.diagonal, q))
        theta = hyperparameter("effect_probability", effect_probability, dist.Beta(1.0, float(p * q)))
        psi = numpyro.sample(
            "psi", SpikeSlabLasso(theta, lasso.effect_spike, lasso.effect_slab).expand((p, q)).to_event()
        )
    # With no rows there is nothing to draw, and a sampler explores the prior.
    outcomes = table.y if table.num_rows else jnp.zeros((0, q))
    table.observation.observe(outcomes, ChainRows(table.mean(mean), psi, omega, predictors))


def _checked(x: ArrayLike, rows: int) -> Array:
    shape = np.shape(x)
    if len(shape) != 2 or shape[0] != rows or not shape[1]:
        raise ValueError(f"x must have shape ({rows}, predictors), a row for each of y, not {shape}.")
    if is_concrete(x) and not np.isfinite(np.asarray(x)).all():
        row, column = np.argwhere(~np.isfinite(np.asarray(x)))[0]
        raise ValueError(f"Row {row}, column {column} of x is not finite. Predictors cannot have missing cells.")
    return as_float(checked_table(x, "x"))

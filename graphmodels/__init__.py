"""Bayesian sparse graphical models, as NumPyro models."""

from graphmodels import distributions
from graphmodels.adjusted import adjusted, covariate_bins, sparse_low_rank
from graphmodels.classic import bayesian_glasso, horseshoe, spike_and_slab
from graphmodels.observations import Counts, Gaussian, Ordinal

__all__ = [
    "Counts",
    "Gaussian",
    "Ordinal",
    "adjusted",
    "bayesian_glasso",
    "covariate_bins",
    "distributions",
    "horseshoe",
    "sparse_low_rank",
    "spike_and_slab",
]

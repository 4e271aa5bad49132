"""Bayesian sparse graphical models, as NumPyro models."""

from graphmodels import distributions, priors
from graphmodels.band import band_rows
from graphmodels.distributions.pairs import covariate_bins
from graphmodels.models.adjusted import adjusted, sparse_low_rank
from graphmodels.models.chain import LassoRates, chain_graph
from graphmodels.models.classic import bayesian_glasso, horseshoe, spike_and_slab
from graphmodels.models.clusters import clustered_spike_and_slab, latent_clusters
from graphmodels.models.joint import grouped_spike_and_slab, joint_spike_and_slab
from graphmodels.models.lasso import spike_and_slab_lasso
from graphmodels.observations import BelowLimit, Counts, Gaussian, Ordinal
from graphmodels.structure import RowStructure
from graphmodels.zero_inflation import loss_chances

__all__ = [
    "BelowLimit",
    "Counts",
    "Gaussian",
    "LassoRates",
    "Ordinal",
    "RowStructure",
    "adjusted",
    "band_rows",
    "bayesian_glasso",
    "chain_graph",
    "clustered_spike_and_slab",
    "covariate_bins",
    "distributions",
    "grouped_spike_and_slab",
    "horseshoe",
    "joint_spike_and_slab",
    "latent_clusters",
    "loss_chances",
    "priors",
    "sparse_low_rank",
    "spike_and_slab",
    "spike_and_slab_lasso",
]

"""Bayesian sparse graphical models, as NumPyro models."""

from graphmodels import distributions
from graphmodels.adjusted import adjusted, covariate_bins, sparse_low_rank
from graphmodels.chain import LassoRates, chain_graph
from graphmodels.classic import bayesian_glasso, horseshoe, spike_and_slab
from graphmodels.clusters import clustered_spike_and_slab, latent_clusters
from graphmodels.joint import grouped_spike_and_slab, joint_spike_and_slab
from graphmodels.lasso import spike_and_slab_lasso
from graphmodels.losses import loss_chances
from graphmodels.observations import Counts, Gaussian, Ordinal
from graphmodels.structure import RowStructure

__all__ = [
    "clustered_spike_and_slab",
    "grouped_spike_and_slab",
    "Counts",
    "Gaussian",
    "LassoRates",
    "Ordinal",
    "RowStructure",
    "adjusted",
    "bayesian_glasso",
    "chain_graph",
    "covariate_bins",
    "distributions",
    "horseshoe",
    "joint_spike_and_slab",
    "latent_clusters",
    "loss_chances",
    "sparse_low_rank",
    "spike_and_slab",
    "spike_and_slab_lasso",
]

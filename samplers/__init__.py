"""Gibbs kernels for the models of :mod:`graphmodels`, for NumPyro and for BlackJAX."""

from samplers import kernels
from samplers.beside_nuts import with_nuts
from samplers.blackjax_kernel import graph_gibbs
from samplers.likelihood import RowLikelihoods, log_likelihood
from samplers.numpyro_kernel import GraphGibbs
from samplers.prior_draws import prior_predictive

__all__ = [
    "GraphGibbs",
    "RowLikelihoods",
    "graph_gibbs",
    "kernels",
    "log_likelihood",
    "prior_predictive",
    "with_nuts",
]

"""Gibbs kernels for the models of :mod:`graphmodels`, for NumPyro and for BlackJAX."""

from samplers.blackjax_kernel import graph_gibbs
from samplers.numpyro_kernel import GraphGibbs

__all__ = ["GraphGibbs", "graph_gibbs"]

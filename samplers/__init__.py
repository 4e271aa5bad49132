"""Gibbs kernels for the models of :mod:`graphmodels`."""

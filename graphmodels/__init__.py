"""Bayesian sparse graphical models, as NumPyro models."""

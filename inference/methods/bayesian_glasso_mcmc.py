"""The posterior of the Bayesian graphical lasso."""

from inference.sampling.classic import classic_method

METHOD = classic_method("laplace", spike=None)

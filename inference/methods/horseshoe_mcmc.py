"""The posterior of the graphical horseshoe."""

from inference.sampling.classic import classic_method

METHOD = classic_method("horseshoe", spike=None)

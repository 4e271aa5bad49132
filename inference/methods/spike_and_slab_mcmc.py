"""The posterior of the spike-and-slab model."""

from inference.sampling.classic import classic_method

METHOD = classic_method("gaussian", spike=0.0)

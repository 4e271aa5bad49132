"""Where chains start: a cheap estimate from the table, and a different perturbation of it for each chain.

The estimates run in NumPy when the table is concrete, so that they compile nothing, and in JAX when it is traced.
"""

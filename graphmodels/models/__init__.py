"""The NumPyro models, one module for each paper.

Each model draws Ω from its prior, then the mean, and then the table. A prior that is of use in other models too is a
function of :mod:`graphmodels.priors`.
"""

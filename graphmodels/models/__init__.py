"""The NumPyro models, one module for each paper."""

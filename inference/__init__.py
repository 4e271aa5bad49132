"""Optimisers, results and the command line."""

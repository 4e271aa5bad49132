"""Stored cases: certified optima, and the saved results of the papers' own R code."""

"""Graphs from posterior probabilities: selection, scores against a truth, and model checks."""

"""Posterior modes: penalty paths, EM and ECM along ladders, and the bootstrap."""

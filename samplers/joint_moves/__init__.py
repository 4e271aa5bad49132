"""Moves of several parts at once, along directions in which each is pinned by the others."""

"""Sweeps for models that are more than one network and one table.

Each module has ``read(sites, tuning)``, which returns its sweep, or None, having claimed nothing, for another model.
"""

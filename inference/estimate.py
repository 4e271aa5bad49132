"""What every method returns: arrays in the user's units, which `inference.results` turns into labelled tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass
class Entries:
    """The entries of a sparse array, each of which is selected or not. All arrays broadcast to the shape of `value`."""

    value: np.ndarray
    selected: np.ndarray
    probability: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """Further columns of their table, in order. Edges may have their own "partial_correlation"."""


@dataclass
class Estimate:
    """What a method found."""

    edges: Entries
    """The precision matrix, (p, p) or (groups, p, p)."""
    nodes: dict[str, np.ndarray] = field(default_factory=dict)
    """Columns of nodes.csv, (p,) or (groups, p)."""
    effects: Entries | None = None
    """A chain graph's direct effects, (predictors, p)."""
    differences: Entries | None = None
    """(groups, groups, p, p), whose entry [a, b] is group a minus group b."""
    filled: np.ndarray | None = None
    """(n, p), of which the missing cells are read."""
    prior_probability: np.ndarray | float | None = None
    """That of an edge, one number or one for each pair. It turns posterior probabilities into Bayes factors."""
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """For each group of posterior.nc, each site's draws, (chain, draw, ...)."""
    steps: tuple[str, ...] = ()
    """The labels of a pair covariate's steps."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables that only this method has, such as its path."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

"""What every method returns: arrays in the user's units, which `inference.results` turns into labelled tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

# With fewer people than this, the network between them is not reported.
ENOUGH_PEOPLE = 20
# A 95% interval of a normal law reaches this many standard deviations to either side.
NORMAL_QUANTILE = 1.96


@dataclass
class Entries:
    """The entries of a sparse array, each of which is selected or not. All arrays broadcast to the shape of `value`."""

    value: np.ndarray
    selected: np.ndarray
    probability: np.ndarray | None = None
    columns: dict[str, np.ndarray] = field(default_factory=dict)
    """Further columns of their table, in order. Edges may have their own "partial_correlation"."""


@dataclass
class FactorPart:
    """The hidden factors that did not vanish, the strongest first."""

    loadings: np.ndarray
    """(factors, p), for scores of variance 1."""
    shares: np.ndarray
    """(factors, p), of the variance that covariates, people and lags leave to each column."""
    scores: np.ndarray
    """(n, factors)."""
    given: int
    """How many factors the sampler had."""
    taken: float
    """The mean share of a column's variance that all of those took."""


@dataclass
class RowParts:
    """What was taken out of one group's rows."""

    weight: np.ndarray | None = None
    """(n,)."""
    freedom: float | None = None
    adjustment: np.ndarray | None = None
    """(3, covariates, p): the effects, and the ends of their 95% intervals."""
    levels: np.ndarray | None = None
    """(people, p)."""
    between: Entries | None = None
    """The precision matrix of the levels."""
    temporal: Entries | None = None
    """(lags, from, to)."""
    factors: FactorPart | None = None


@dataclass
class Estimate:
    """What a method found."""

    edges: Entries
    """The precision matrix, (p, p) or (groups, p, p)."""
    nodes: dict[str, np.ndarray] = field(default_factory=dict)
    """Columns of nodes.csv, (p,) or (groups, p)."""
    pairs: np.ndarray | None = None
    """(2, m), if only these pairs were weighed. `edges` is then (m,), and `nodes` has the diagonal as "precision"."""
    whole: np.ndarray | None = None
    """The precision matrix with its low-rank part, if `edges` has only the sparse one."""
    effects: Entries | None = None
    """A chain graph's direct effects, (predictors, p)."""
    differences: Entries | None = None
    """(groups, groups, p, p), whose entry [a, b] is group a minus group b."""
    scatters: np.ndarray | None = None
    """(groups, p, p): the sample correlations of the rows that the network sees, times their number."""
    parts: list[RowParts] = field(default_factory=list)
    """One for each group, if the rows are not plain."""
    filled: np.ndarray | None = None
    """(n, p), of which the missing cells are read."""
    prior_probability: np.ndarray | float | None = None
    """That of an edge, one number or one for each pair. It turns posterior probabilities into Bayes factors."""
    bayes_factors: dict[float, np.ndarray] = field(default_factory=dict)
    """In the shape of `edges`, for each half-width of a stated slab. The verdicts are based on the first."""
    draws: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    """For each group of posterior.nc, each site's draws, (chain, draw, ...)."""
    steps: tuple[str, ...] = ()
    """The labels of a pair covariate's steps."""
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    """Tables that only this method has, such as its path."""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    misfits: list[dict[str, str]] = field(default_factory=list)
    """What the fitted model gets wrong about the table, as entries of run.json's assumptions."""
    warnings: list[str] = field(default_factory=list)
    """If chains have not converged, the first says so."""
    remedies: list[str] = field(default_factory=list)
    """Options that would remove a likely cause of that."""

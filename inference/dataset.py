"""The checked arrays that a method receives, and the way to and from standard units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

# With fewer people, resampling them says too little, and the bootstrap resamples their rows.
FEWEST_UNITS = 8
# From this many groups on, each edge has a prevalence, and a group is compared with the others together.
MANY_GROUPS = 10


@dataclass(frozen=True)
class Dataset:
    """A table of n rows and p variables, with all that came with it, matched by name and checked."""

    names: tuple[str, ...]
    values: np.ndarray
    """(n, p), NaN where missing."""
    rows: tuple[str, ...] = ()
    groups: np.ndarray | None = None
    """(n,) indices into `group_names`."""
    group_names: tuple[str, ...] = ()
    predictors: np.ndarray | None = None
    """(n, q), complete."""
    predictor_names: tuple[str, ...] = ()
    counts: bool = False
    exposures: np.ndarray | None = None
    """(n, p), positive. A cell that had no exposure is missing in `values`."""
    positions: np.ndarray | None = None
    """(p, dimensions)."""
    pair_covariate: np.ndarray | None = None
    """(p, p), symmetric: numbers, or indices into `pair_categories` if there are any."""
    pair_categories: tuple[str, ...] = ()
    prior_edges: np.ndarray | None = None
    """(p, p), symmetric, NaN where not given."""
    known_clusters: np.ndarray | None = None
    """(p,) indices into `cluster_names`, -1 where unknown."""
    cluster_names: tuple[str, ...] = ()
    ordinal: np.ndarray | None = None
    """(p,) booleans."""
    covariance: np.ndarray | None = None
    """(p, p), if the input was one. Then `values` are stand-ins with this covariance, and single rows mean nothing."""
    covariates: np.ndarray | None = None
    """(n, k), complete: what --adjust takes out."""
    covariate_names: tuple[str, ...] = ()
    people: np.ndarray | None = None
    """(n,) indices into `person_names`."""
    person_names: tuple[str, ...] = ()
    follows: np.ndarray | None = None
    """(n,) booleans: whether a row is one step in time after the row above it."""
    places: np.ndarray | None = None
    """(n,), where each row stood before the rows were sorted by time."""
    lagged_predictors: int = 0
    """How many earlier rows a chain graph has among its predictors, after those of `predictors`."""
    units: np.ndarray | None = None
    """(n,) numbers from 0, shared by the rows that the bootstrap resamples together."""
    below: np.ndarray | None = None
    """(n, p) booleans: the cells that are under a limit. `values` holds that limit."""
    compositions: np.ndarray | None = None
    """(p,) numbers from 0, shared by the columns whose rows have one unknown scale."""
    rough_scales: np.ndarray | None = None
    """(n,): what was taken from each row of log amounts, so that it looks plain. Counts have it in `exposures`."""

    @property
    def n(self) -> int:
        return self.values.shape[0]

    @property
    def p(self) -> int:
        return self.values.shape[1]

    @property
    def missing_cells(self) -> int:
        return int(np.isnan(self.values).sum())

    @property
    def has_exact_rows(self) -> bool:
        """Whether the table holds the Gaussian rows themselves."""
        return not self.has_latent_rows and self.covariance is None and self.compositions is None

    @property
    def has_latent_rows(self) -> bool:
        """Whether the Gaussian rows are a site of their own, of which the table only tells something."""
        return self.counts or self.ordinal is not None or self.below is not None

    @property
    def unknown(self) -> np.ndarray:
        """(n, p) booleans: the cells that a fit imputes."""
        return np.isnan(self.values) if self.below is None else np.isnan(self.values) | self.below

    @property
    def members(self) -> list[np.ndarray]:
        """The numbers of each group's rows."""
        if self.groups is None:
            return [np.arange(self.n)]
        return [np.flatnonzero(self.groups == group) for group in range(len(self.group_names))]

    @property
    def effect_names(self) -> tuple[str, ...]:
        """The predictors of a chain graph, with its earlier rows."""
        lagged = (f"{name} (lag {lag + 1})" for lag in range(self.lagged_predictors) for name in self.names)
        return (*self.predictor_names, *lagged)

    def split(self) -> list[np.ndarray]:
        """The rows of each group."""
        if self.groups is None:
            return [self.values]
        return [self.values[self.groups == k] for k in range(len(self.group_names))]


class Scaling(NamedTuple):
    """How `standardize` moved the columns; the methods map estimates back."""

    center: np.ndarray
    """(p,), or (groups, p)."""
    scale: np.ndarray
    """(p,), or (groups, p) if each group has units of its own."""

    def of_group(self, group: int) -> "Scaling":
        """That of one group's rows."""
        return Scaling(*(part[group] if part.ndim == 2 else part for part in self))

    def precision(self, precision: ArrayLike) -> np.ndarray:
        """Precision matrices (..., p, p) in the user's units."""
        return np.asarray(precision) / self.scale[..., :, None] / self.scale[..., None, :]

    def values(self, values: ArrayLike, groups: np.ndarray | None = None) -> np.ndarray:
        """Rows (n, p) in the user's units."""
        center, scale = (part if groups is None or part.ndim == 1 else part[groups] for part in self)
        return np.asarray(values) * scale + center

    def effects(self, effects: ArrayLike, predictors: "Scaling") -> np.ndarray:
        """A chain graph's direct effects (..., q, p) in the user's units."""
        return np.asarray(effects) / predictors.scale[:, None] / self.scale


def standardize(values: np.ndarray, scale: bool = True, groups: np.ndarray | None = None) -> tuple[np.ndarray, Scaling]:
    """Centre the columns, within each group if given, and divide by their pooled standard deviation (divisor n)."""
    # The functions that skip NaN copy the table, and give the same numbers where there is none.
    mean: Callable[..., np.ndarray] = np.nanmean if np.isnan(values).any() else np.mean
    if groups is None:
        center = mean(values, axis=0)
        centred = values - center
    else:
        center = np.stack([mean(values[groups == k], axis=0) for k in range(groups.max() + 1)])
        centred = values - center[groups]
    spread = np.sqrt(mean(centred**2, axis=0)) if scale else np.ones(values.shape[1])
    return centred / spread, Scaling(center, spread)

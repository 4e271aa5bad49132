"""What ties a table's rows together or sets them apart: outliers, covariates, people, time, factors and scales."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels import distributions as gd
from graphmodels import priors
from graphmodels.sites import renamed

# A standard deviation of a covariate moves a column by up to about this many of its own.
ADJUSTMENT_WIDTH = 2.0


@jax.tree_util.register_static
@dataclass(frozen=True, eq=False)
class RowStructure:
    """How the rows differ from independent draws of one normal law. Every model takes one as ``rows``.

    Ω is then the network of what is left. ``gm.distributions.StructuredRows`` has the equation. The arrays decide the
    shapes of sites, so they are never traced.

    Args:
        robust: make the rows Student's t, with the sites ``freedom`` and ``weight``.
        adjust: (n, k) covariates to take out, with the site ``adjustment``.
        subject: (n,) labels of the people. The site ``level`` has a row for each, in the sorted order of the labels,
            and ``between_omega`` and ``between_edge`` are the network of those rows.
        lag: how many earlier rows a row depends on, with the sites ``lag`` and ``lag_edge``. Rows are in time order.
        follows: (n,), whether a row comes one step after the row above it. A change of ``subject`` is always a gap.
        factors: the most hidden common causes, with the site ``loadings``. Spare ones vanish.
        least_factors: how many of those cannot vanish. Give it for a factor that the network could stand in for.
        compositional: each row is known only up to a scale, whose logarithm is the site ``row_scale``. The table holds
            the logarithms of shares or amounts, or else counts. Give (p,) labels if sets of columns have a scale each.

    >>> RowStructure(lag=1, subject=["a", "a", "b", "b", "b"]).continued(5).tolist()
    [False, True, False, True, True]
    """

    robust: bool = False
    adjust: ArrayLike | None = None
    subject: ArrayLike | None = None
    lag: int = 0
    follows: ArrayLike | None = None
    factors: int = 0
    least_factors: int = 0
    compositional: bool | ArrayLike = False

    def __post_init__(self) -> None:
        for name in ("lag", "factors", "least_factors"):
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or value < 0:
                raise ValueError(f"{name} is a whole number, zero or more; it cannot be {value!r}.")
        if self.least_factors > self.factors:
            raise ValueError(f"least_factors is {self.least_factors}, which is more than the {self.factors} factors.")
        if self.adjust is not None and np.ndim(self.adjust) != 2:
            raise ValueError(f"adjust must have shape (rows, covariates), not {np.shape(self.adjust)}.")
        if self.adjust is not None and not np.isfinite(np.asarray(self.adjust, float)).all():
            row, column = np.argwhere(~np.isfinite(np.asarray(self.adjust, float)))[0]
            raise ValueError(f"Row {row}, column {column} of adjust is not finite. Covariates cannot be missing.")

    def check_rows(self, count: int) -> None:
        """Refuse arrays that do not have a row for each of ``count``."""
        for name in ("adjust", "subject", "follows"):
            value = getattr(self, name)
            if value is not None and np.shape(value)[:1] != (count,):
                raise ValueError(f"{name} has shape {np.shape(value)}, but the table has {count} rows.")
        if not count or not self.continued(count).any():
            raise ValueError(f"No row has {self.lag} earlier rows of the same person, with no gap between them.")

    @property
    def is_plain(self) -> bool:
        """Whether the rows are independent draws of one law after all."""
        has_parts = self.robust or self.lag or self.factors or self.is_compositional
        return not has_parts and self.adjust is None and self.subject is None

    @property
    def is_compositional(self) -> bool:
        """Whether the rows have unknown scales."""
        return np.ndim(self.compositional) > 0 or bool(self.compositional)

    def composition(self, size: int) -> np.ndarray:
        """The composition of each of ``size`` columns, counted from 0 in the sorted order of the labels."""
        if np.shape(self.compositional) not in ((), (size,)):
            raise ValueError(f"compositional has shape {np.shape(self.compositional)}, but there are {size} columns.")
        labels, composition = np.unique(np.broadcast_to(self.compositional, size), return_inverse=True)
        sizes = np.bincount(composition)
        if sizes.min() < 2:
            raise ValueError(f"The composition {labels[sizes.argmin()]} has one column, and so no ratio.")
        return composition

    @cached_property
    def covariates(self) -> np.ndarray | None:
        """``adjust`` about its column means, (n, k)."""
        if self.adjust is None:
            return None
        values = np.asarray(self.adjust, float)
        return values - values.mean(0)

    @cached_property
    def person(self) -> np.ndarray | None:
        """Each row's person, counted from 0, (n,)."""
        return None if self.subject is None else np.unique(np.asarray(self.subject), return_inverse=True)[1]

    @property
    def num_people(self) -> int:
        """How many labels ``subject`` has, or 0."""
        return 0 if self.person is None else int(self.person.max()) + 1

    def linked(self, count: int) -> np.ndarray:
        """Whether each of ``count`` rows is the same person's next step after the row above it."""
        linked = np.arange(count) > 0
        if self.follows is not None:
            linked &= np.asarray(self.follows, bool)
        if self.person is not None:
            linked &= self.person == np.roll(self.person, 1)
        return linked

    def continued(self, count: int) -> np.ndarray:
        """Whether each of ``count`` rows has all the earlier rows that it depends on."""
        place = np.arange(count)
        run_start = np.maximum.accumulate(np.where(self.linked(count), 0, place))
        return place - run_start >= self.lag

    def of_rows(self, rows: np.ndarray, count: int) -> "RowStructure":
        """The structure of these ``rows`` among ``count``. Rows that are left out become gaps."""
        return replace(
            self,
            adjust=None if self.adjust is None else np.asarray(self.adjust)[rows],
            subject=None if self.subject is None else np.asarray(self.subject)[rows],
            follows=self.linked(count)[rows] & (np.diff(rows, prepend=-2) == 1),
        )


def structured_rows(
    structure: RowStructure,
    plain: gd.GaussianRows,
    variance: Array,
    predictors: Array | None = None,
    effects: Array | None = None,
) -> gd.StructuredRows:
    """Draw the sites of ``structure``, and add them to ``plain`` rows whose columns have about this ``variance``."""
    count = plain.batch_shape[0]
    parts: dict[str, Array | None] = {"predictors": predictors, "effects": effects}
    if structure.robust:
        parts["weight"] = _weights(count)
    if structure.covariates is not None:
        parts["covariates"] = jnp.asarray(structure.covariates, variance.dtype)
        parts["adjustment"] = _adjustment(structure.covariates, variance)
    if structure.person is not None:
        parts["person"] = jnp.asarray(structure.person)
        parts["levels"] = _levels(structure.num_people, variance)
    if structure.lag:
        parts["continued"] = jnp.asarray(structure.continued(count))
        parts["opening"] = numpyro.sample("opening_omega", gd.OpeningPrecision(variance))
    if structure.lag and effects is None:
        parts["lag"] = _lags(structure.lag, variance)
    if structure.factors:
        parts["loadings"] = _loadings(structure, plain.precision)
    if structure.is_compositional:
        composition = structure.composition(len(variance))
        parts["composition"] = jnp.asarray(composition)
        parts["row_scales"] = numpyro.sample("row_scale", gd.RowScales(count, int(composition.max()) + 1))
    return gd.StructuredRows(plain.loc, plain.precision, count, num_lags=structure.lag, **parts)


def _weights(count: int) -> Array:
    """A row of small weight is a wide one. The prior of ν reaches values at which the rows are normal."""
    freedom = numpyro.sample("freedom", dist.Gamma(1.0, 0.002))
    return numpyro.sample("weight", gd.RowWeights(freedom, count))


def _adjustment(covariates: np.ndarray, variance: Array) -> Array:
    spread = np.where(covariates.std(0) > 0, covariates.std(0), 1)
    width = ADJUSTMENT_WIDTH * variance**0.5 / jnp.asarray(spread[:, None], variance.dtype)
    return numpyro.sample("adjustment", dist.Normal(0.0, width).to_event(2))


def _levels(people: int, variance: Array) -> Array:
    """The people's levels have a spike-and-slab network of their own, and so say nothing about Ω."""
    with renamed(prefix="between_"):
        # The ridge keeps the spread of the levels above zero where people do not differ.
        omega = priors.spike_and_slab(len(variance), variance=variance, ridge=1e-4 * variance)
    return numpyro.sample("level", gd.GaussianRows(jnp.zeros_like(variance), omega, people))


def _lags(lags: int, variance: Array) -> Array:
    """A priori a variable may well depend on its own past, and depends weakly on that of about one other."""
    p = len(variance)
    share = dist.Beta(jnp.ones(2), jnp.array([1.0, lags * p]))
    probability = numpyro.sample("lag_probability", share.to_event(1))
    present = numpyro.sample("lag_edge", gd.LagEdges(probability, lags, p))
    precision = numpyro.sample("lag_precision", dist.Gamma(1.0, jnp.array([0.1, 0.02])).to_event(1))
    return numpyro.sample("lag", gd.LagPrior(present, precision, variance**0.5))


def _loadings(structure: RowStructure, omega: Array) -> Array:
    """The shrinkage of a spare factor can grow so large that the factor vanishes. That of the others stays near 1."""
    is_spare = np.arange(structure.factors) >= structure.least_factors
    concentration = jnp.asarray(np.where(is_spare, 0.5, 2.0), omega.dtype)
    rate = jnp.asarray(np.where(is_spare, 0.002, 1.0), omega.dtype)
    shrinkage = numpyro.sample("factor_shrinkage", dist.Gamma(concentration, rate).to_event(1))
    return numpyro.sample("loadings", gd.Loadings(shrinkage, omega))

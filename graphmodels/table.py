"""A model's checked table: its units, the prior of its mean, and the way from Gaussian rows to what is observed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro import handlers

from graphmodels.distributions import StructuredRows
from graphmodels.distributions.base import as_float, checked_table
from graphmodels.numerics.backend import namespace
from graphmodels.numerics.quick_fit import filled, members_of, rough_depths, rough_fit, rough_scales, tamed
from graphmodels.observations import Counts, Gaussian, Observation, Units
from graphmodels.priors import RIDGE
from graphmodels.structure import RowStructure, structured_rows

# A floor weighs as much as this many rows at most. Its bias would otherwise outgrow the standard errors.
FLOOR_ROWS = 300
MEAN_PRIOR_WIDTH = 10.0
SMALLEST_SHARE = 1e-6


class Table(NamedTuple):
    """A model's data: the table, how it is observed, and the units in which the default priors are stated."""

    y: Array | None  # (n, p), or None if it is yet to be drawn
    num_rows: int
    observation: Observation
    structure: RowStructure | None
    units: Units  # of the Gaussian rows as a whole
    variance: Array  # (p,), the part of the units' variance that ``structure`` leaves to Ω

    @classmethod
    def of(
        cls,
        y: ArrayLike | None,
        observation: Observation | None,
        standardize: bool,
        shape: tuple[int, int] | None,
        structure: RowStructure | None = None,
    ) -> Self:
        """The table ``y``, or one of ``shape`` that is yet to be drawn."""
        observation = Gaussian() if observation is None else observation
        structure = None if structure is None or structure.is_plain else structure
        if y is None:
            if shape is None:
                raise ValueError("Give the table y, or shape=(rows, nodes) for a model without data.")
            if structure is not None:
                structure.check_rows(shape[0])
            units = Units(jnp.zeros(shape[1]), jnp.ones(shape[1]))
            return cls(None, shape[0], observation, structure, units, units.variance)

        if np.ndim(y) != 2 or np.shape(y)[1] < 2:
            raise ValueError(f"y must have shape (rows, nodes) with at least two nodes, not {np.shape(y)}.")
        table = checked_table(y, "y")
        if structure is not None:
            structure.check_rows(len(table))
        has_outliers = structure is not None and structure.robust and not isinstance(observation, Counts)
        typical, unscaled = _without_scales(table, observation, structure)
        typical = tamed(as_float(typical)) if has_outliers else typical
        units = unscaled.units(typical)
        if not standardize:
            units = Units(jnp.zeros_like(units.centre), jnp.ones_like(units.variance))
        variance = units.variance
        if standardize and structure is not None:
            variance = variance * _share_left(as_float(typical), observation, structure)
        return cls(table, len(table), observation, structure, units, variance)

    @property
    def num_nodes(self) -> int:
        return len(self.variance)

    @property
    def has_likelihood(self) -> bool:
        """Whether there is a table to observe or to draw. If not, the model is its prior alone."""
        return self.y is not None or self.num_rows > 0

    @property
    def ridge(self) -> Array:
        """A rate on each diagonal entry, (p,). A tiny one keeps the posterior proper if columns are duplicates.

        A floor adds to it as if that share of each column's variance were added to the rows' covariance.
        """
        floor = self.observation.floor if isinstance(self.observation, Counts) else 0.0
        return (RIDGE + floor * min(self.num_rows, FLOOR_ROWS) / 2) * self.variance

    @property
    def mean_prior(self) -> dist.Distribution:
        """The wide normal prior of μ, (p,)."""
        width = MEAN_PRIOR_WIDTH * self.units.variance**0.5
        return dist.Normal(self.units.centre, width).to_event(1)

    @contextmanager
    def observed(self) -> Iterator[None]:
        """Inside this block, a model states its rows at the site ``y`` as if they were plain and seen exactly.

        That site is held back. The table's structure is added to its rows, and the observation then states the sites.
        """
        with handlers.block(), handlers.trace() as stated, handlers.substitute(data={"y": np.zeros(0)}):
            yield
        rows = stated["y"]["fn"]
        if self.structure is not None and not isinstance(rows, StructuredRows):
            rows = structured_rows(self.structure, rows, self.units.variance)
        self.observation.observe(self.y, rows)


def _without_scales(y: Array, observation: Observation, structure: RowStructure | None) -> tuple[Array, Observation]:
    """The table and its observation without the rows' unknown scales, which must not enter the priors' units."""
    if structure is None or not structure.is_compositional:
        return y, observation
    values = as_float(y)
    members = members_of(structure.composition(values.shape[1])).astype(values.dtype)
    if isinstance(observation, Counts):
        return y, replace(observation, exposure=rough_depths(values, members, as_float(observation.exposure)))
    return values - rough_scales(values, members) @ members, observation


def _share_left(y: Array, observation: Observation, structure: RowStructure) -> Array:
    """Roughly, the share of each column's variance that ``structure`` leaves to Ω."""
    xp = namespace(y)
    values = filled(xp.log(y + 0.5) if isinstance(observation, Counts) else xp.asarray(y))
    continued = structure.continued(len(y))
    fit = rough_fit(
        values, structure.robust, structure.covariates, structure.person, structure.num_people, structure.lag, continued
    )
    left = (fit.weight * continued) @ fit.innovation**2 / continued.sum()
    whole = values.var(0)
    share = xp.where(left > 0, left / xp.where(whole > 0, whole, 1), 1)
    return share.clip(SMALLEST_SHARE, 1).astype(y.dtype)

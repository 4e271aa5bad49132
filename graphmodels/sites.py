"""What the models share: their checked table, and the way that a user fixes a hyperparameter or changes its prior."""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.primitives import Messenger

from graphmodels.distributions import GaussianRows
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.numerics.backend import namespace
from graphmodels.numerics.quick_fit import filled, rough_fit, tamed
from graphmodels.observations import Counts, Gaussian, Observation, Units
from graphmodels.structure import RowStructure, structured_rows

Hyper: TypeAlias = ArrayLike | dist.Distribution | None
"""A hyperparameter: None learns it under its default prior, a distribution is your prior, and a value fixes it."""

# In units of a column's variance. It caps a standardised precision near n/(2·RIDGE), far above what real data reach.
RIDGE = 1e-6
# A floor weighs as much as this many rows at most. Its bias would otherwise outgrow the standard errors.
FLOOR_ROWS = 300
MEAN_PRIOR_WIDTH = 10.0
SMALLEST_SHARE = 1e-6


def hyperparameter(name: str, given: Hyper, default: dist.Distribution, shape: tuple[int, ...] = ()) -> Array:
    """The value of a :data:`Hyper`: the site ``name``, of ``shape``, unless it is fixed."""
    with override(**{name: given}):
        return numpyro.sample(name, default if default.event_shape else default.expand(shape).to_event())


class override(Messenger):
    """Inside this block, each site that is named takes your prior in the place of the model's, or your fixed value.

    A fixed site is no site at all to the handlers outside. None leaves a site as the model states it.

    >>> with override(rate=2.0):
    ...     float(numpyro.sample("rate", dist.Gamma(1.0)))
    2.0
    """

    def __init__(self, **given: Hyper) -> None:
        super().__init__()
        self.given = given

    def process_message(self, msg: dict[str, Any]) -> None:
        given = self.given.get(msg["name"]) if msg["type"] == "sample" else None
        if given is None:
            return
        shape = msg["fn"].shape()
        if isinstance(given, dist.Distribution):
            msg["fn"] = given if given.event_shape else given.expand(shape).to_event()
            return
        support = msg["fn"].support
        while isinstance(support, constraints.independent):
            support = support.base_constraint
        if is_concrete(given) and not np.all(support(np.asarray(given))):
            raise ValueError(f"{msg['name']} is fixed at a value outside its range, {support}.")
        msg["value"] = jnp.asarray(given) * 1.0 if jnp.ndim(given) else jnp.full(shape, given * 1.0)
        msg["stop"] = True


class Table(NamedTuple):
    """A model's data: the table, how it is observed, and the units in which the default priors are stated."""

    y: Array | None
    observation: Observation
    units: Units  # the variance is that which ``structure`` leaves to Ω
    num_rows: int
    overall_variance: Array
    structure: RowStructure | None = None

    @classmethod
    def of(
        cls,
        y: ArrayLike | None,
        observation: Observation | None,
        standardize: bool,
        shape: tuple[int, int] | None,
        structure: RowStructure | None = None,
    ) -> "Table":
        """The table ``y``, or one of ``shape`` that is yet to be drawn."""
        observation = Gaussian() if observation is None else observation
        structure = None if structure is None or structure.is_plain else structure
        if y is None:
            if shape is None:
                raise ValueError("Give the table y, or shape=(rows, nodes) for a model without data.")
            if structure is not None:
                structure.check_rows(shape[0])
            units = Units(jnp.zeros(shape[1]), jnp.ones(shape[1]))
            return cls(None, observation, units, shape[0], units.variance, structure)
        if np.ndim(y) != 2 or np.shape(y)[1] < 2:
            raise ValueError(f"y must have shape (rows, nodes) with at least two nodes, not {np.shape(y)}.")
        table = checked_table(y, "y")
        if structure is not None:
            structure.check_rows(len(table))
        has_outliers = structure is not None and structure.robust and not isinstance(observation, Counts)
        typical = tamed(as_float(table)) if has_outliers else table
        units = observation.units(typical)
        if not standardize:
            units = Units(jnp.zeros_like(units.centre), jnp.ones_like(units.variance))
        overall = units.variance
        if standardize and structure is not None:
            units = Units(units.centre, overall * _share_left(as_float(typical), observation, structure))
        return cls(table, observation, units, len(table), overall, structure)

    @property
    def num_nodes(self) -> int:
        return len(self.units.variance)

    @property
    def ridge(self) -> Array:
        """A rate on each diagonal entry. A tiny one keeps the posterior proper if columns are duplicates.

        A floor adds to it as if that share of each column's variance were added to the rows' covariance.
        """
        floor = self.observation.floor if isinstance(self.observation, Counts) else 0.0
        return (RIDGE + floor * min(self.num_rows, FLOOR_ROWS) / 2) * self.units.variance

    def spike_width(self, spike: float | None) -> ArrayLike:
        """Each entry's spike, from a standard deviation in the table's units; 0 for a point mass or no spike."""
        if spike is None or (is_concrete(spike) and spike == 0):
            return 0.0
        if is_concrete(spike) and spike < 0:
            raise ValueError(f"spike is a standard deviation, 0 for a point mass, or None; it cannot be {spike}.")
        spread = self.units.variance**0.5
        return jnp.asarray(spike) / (spread[:, None] * spread)

    def mean(self, given: Hyper, suffix: str = "") -> Array:
        """The site ``mean``, μ, under a wide normal prior."""
        default = dist.Normal(self.units.centre, MEAN_PRIOR_WIDTH * self.overall_variance**0.5)
        return hyperparameter("mean" + suffix, given, default, (self.num_nodes,))

    def observe(self, mean: Array, omega: Array, suffix: str = "") -> None:
        """The site ``y``: rows N(``mean``, ``omega``⁻¹), as the observation sees them."""
        if self.y is None and not self.num_rows:
            return
        rows = GaussianRows(mean, omega, self.num_rows)
        if self.structure is not None:
            rows = structured_rows(self.structure, rows, self.overall_variance, suffix)
        self.observation.observe(self.y, rows, suffix)


def _share_left(y: Array, observation: Observation, structure: RowStructure) -> Array:
    """Roughly, the share of each column's variance that ``structure`` leaves to Ω."""
    xp = namespace(y)
    values = filled(xp.log(y + 0.5) if isinstance(observation, Counts) else xp.asarray(y))
    continued = structure.continued(len(y))
    parts = (structure.covariates, structure.person, structure.num_people, structure.lag, continued)
    fit = rough_fit(values, structure.robust, *parts)
    left = (fit.weight * continued) @ fit.innovation**2 / continued.sum()
    whole = values.var(0)
    return xp.where(left > 0, left / xp.where(whole > 0, whole, 1), 1).clip(SMALLEST_SHARE, 1).astype(y.dtype)


def check_no_edge_options(edge_probability: Hyper, prior_edges: ArrayLike | None) -> None:
    """Refuse these options for a prior with no spike."""
    if edge_probability is not None or prior_edges is not None:
        raise ValueError("Edge probabilities need a spike: pass spike=0.0 for a point mass.")

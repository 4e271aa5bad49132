"""The pieces that every model of one precision matrix is written from."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from graphmodels.distributions import Edges, GaussianRows, PrecisionPrior, Slab, Steps
from graphmodels.distributions.base import checked_table, is_concrete
from graphmodels.distributions.pairs import PairValue
from graphmodels.observations import Gaussian, Observation, Units

Hyper: TypeAlias = ArrayLike | dist.Distribution | None
"""A hyperparameter: None learns it under its default prior, a distribution is your prior, and a value fixes it."""

# In units of a column's variance. It caps a standardised precision near n/(2·RIDGE), far above what real data reach.
RIDGE = 1e-6
MEAN_PRIOR_WIDTH = 10.0


def hyperparameter(name: str, given: Hyper, default: dist.Distribution, shape: tuple[int, ...] = ()) -> Array:
    """The value of a :data:`Hyper`: the site ``name``, of ``shape``, unless it is fixed."""
    if given is None or isinstance(given, dist.Distribution):
        prior = default if given is None else given
        return numpyro.sample(name, prior if prior.event_shape else prior.expand(shape).to_event())
    if is_concrete(given) and not np.all(default.support(np.asarray(given))):
        raise ValueError(f"{name} is fixed at a value outside its range, {default.support}.")
    return jnp.asarray(given) * 1.0 if jnp.ndim(given) else jnp.full(shape, given * 1.0)


def pair_hyperparameter(
    name: str, given: Hyper, default: dist.Distribution, bins: np.ndarray | None = None
) -> PairValue:
    """A :func:`hyperparameter` with one value for all pairs, or one for each of the (p, p) ``bins``."""
    fixed_matrix = not isinstance(given, dist.Distribution) and given is not None and jnp.ndim(given) == 2
    if bins is None or fixed_matrix:
        return hyperparameter(name, given, default)
    return Steps(hyperparameter(name, given, default, (int(bins.max()) + 1,)), bins)


class Table(NamedTuple):
    """A model's data: the table, how it is observed, and the units in which the default priors are stated."""

    y: Array | None
    observation: Observation
    units: Units
    num_rows: int

    @classmethod
    def of(
        cls, y: ArrayLike | None, observation: Observation | None, standardize: bool, shape: tuple[int, int] | None
    ) -> "Table":
        """The table ``y``, or one of ``shape`` that is yet to be drawn."""
        observation = Gaussian() if observation is None else observation
        if y is None:
            if shape is None:
                raise ValueError("Give the table y, or shape=(rows, nodes) for a model without data.")
            return cls(None, observation, Units(jnp.zeros(shape[1]), jnp.ones(shape[1])), shape[0])
        if np.ndim(y) != 2 or np.shape(y)[1] < 2:
            raise ValueError(f"y must have shape (rows, nodes) with at least two nodes, not {np.shape(y)}.")
        table = checked_table(y, "y")
        units = observation.units(table)
        plain = Units(jnp.zeros_like(units.centre), jnp.ones_like(units.variance))
        return cls(table, observation, units if standardize else plain, len(table))

    @property
    def num_nodes(self) -> int:
        return len(self.units.variance)

    def node_rate(self, given: Hyper) -> Array:
        """The site ``node_rate``, α²."""
        return hyperparameter("node_rate", given, dist.Gamma(0.5, 0.5 / self.units.variance), (self.num_nodes,))

    def slab_precision(self, given: Hyper, has_spike: bool, bins: np.ndarray | None = None) -> PairValue:
        """The site ``slab_precision``, g².

        Beside a spike, the slab must not shrink until it mimics the spike. Alone, it has to shrink as p grows.
        """
        default = dist.Gamma(1.0, 0.1) if has_spike else dist.Gamma(0.5, 0.05 / self.num_nodes**2)
        return pair_hyperparameter("slab_precision", given, default, bins)

    def edges(
        self, spike: float | None, given: Hyper, prior_edges: ArrayLike | None, bins: np.ndarray | None = None
    ) -> Array | None:
        """The sites ``edge_probability`` (η) and ``edge`` (Y); None if there is no spike."""
        if spike is None:
            if given is not None or prior_edges is not None:
                raise ValueError("Edge probabilities need a spike: pass spike=0.0 for a point mass.")
            return None
        # A priori about two edges a node. The pairs of one step may be all linked or all apart (C.7).
        default = dist.Beta(1.0, max(1.0, (self.num_nodes - 3) / 2)) if bins is None else dist.Beta(0.5, 0.5)
        probability = pair_hyperparameter("edge_probability", given, default, bins)
        return numpyro.sample("edge", Edges(probability, self.num_nodes, prior_edges))

    def omega(
        self,
        slab: Slab,
        node_rate: Array,
        slab_precision: PairValue,
        *,
        slab_mean: PairValue | None = None,
        edge: Array | None = None,
        spike: float | None = None,
        diagonal_rate: Array | None = None,
    ) -> Array:
        """The site ``omega``. ``spike`` is a standard deviation in the table's units."""
        variance = self.units.variance
        spread = variance**0.5
        point_mass = spike is None or (is_concrete(spike) and spike == 0)
        if not point_mass and is_concrete(spike) and spike is not None and spike < 0:
            raise ValueError(f"spike is a standard deviation, 0 for a point mass, or None; it cannot be {spike}.")
        prior = PrecisionPrior(
            slab,
            node_rate,
            slab_precision,
            slab_mean=slab_mean,
            edge=edge,
            spike=0.0 if point_mass else jnp.asarray(spike) / (spread[:, None] * spread),
            diagonal_rate=diagonal_rate,
            ridge=RIDGE * variance,
        )
        return numpyro.sample("omega", prior)

    def mean(self, given: Hyper, suffix: str = "") -> Array:
        """The site ``mean``, μ."""
        default = dist.Normal(self.units.centre, MEAN_PRIOR_WIDTH * self.units.variance**0.5)
        return hyperparameter("mean" + suffix, given, default, (self.num_nodes,))

    def observe(self, mean: Array, omega: Array, suffix: str = "") -> None:
        """The sites that lead from Gaussian rows to the table."""
        if self.y is not None or self.num_rows:
            self.observation.observe(self.y, GaussianRows(mean, omega, self.num_rows), suffix)

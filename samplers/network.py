"""The sweep for one precision matrix and one table."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, random

from graphmodels.distributions import GaussianRows, PrecisionPrior
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.algebra import inverse
from samplers.collinear import NodeBlocks
from samplers.prior import PriorSteps, read_law
from samplers.reading import Sites, refuse, same_values
from samplers.rows import Position, Rows
from samplers.steps.column import Update, check_update, update_precision
from samplers.steps.counts import CountCells, shift_and_stretch
from samplers.steps.hyper import NormalLaw
from samplers.steps.mean import Moments, draw_mean
from samplers.tuning import Tuning

# Above this, a first sweep over a full matrix costs more than it saves.
DENSE_START_LIMIT = 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mean:
    """The rows' mean: fixed at ``prior.loc``, or the site ``name``."""

    prior: NormalLaw
    name: str | None = field(metadata={"static": True})

    @classmethod
    def read(cls, sites: Sites, site: str, loc: Array, size: int) -> "Mean":
        """The mean that is the parameter ``loc`` of ``site``."""
        name = sites.source(site, loc)
        if name is None:
            if jnp.size(loc) not in (1, size):
                refuse(site, "its rows have different means; subtract them from the table")
            return cls(NormalLaw(jnp.zeros(size) + jnp.ravel(loc), jnp.zeros(size)), None)
        if jnp.shape(sites.value(name)) != (size,):
            refuse(name, "a mean needs one value for each node")
        return cls(read_law(sites, name, NormalLaw), name)

    def value(self, position: Position) -> Array:
        return self.prior.loc if self.name is None else position[self.name]

    def init(self, moments: Moments) -> Position:
        return {} if self.name is None else {self.name: jnp.where(moments.size > 0, moments.mean, self.prior.loc)}

    def step(self, key: Array, position: Position, omega: Array, moments: Moments) -> Position:
        return position if self.name is None else position | {self.name: draw_mean(key, omega, moments, self.prior)}


def starting_precision(key: Array, estimate: Moments, dense: bool) -> Array:
    """A random positive definite Ω on the scale of the data: diagonal, or near the inverse sample covariance."""
    size, variance = len(estimate.mean), jnp.diag(estimate.scatter) / jnp.maximum(estimate.size, 1)
    variance = jnp.where(variance > 0, variance, 1)
    if not dense:
        return jnp.diag(jnp.exp(random.uniform(key, (size,), variance.dtype, -1, 1)) / variance)
    # The ridge is tiny unless rows are too few to estimate a full matrix.
    ridge = jnp.clip((size / estimate.size) ** 4, 1e-5, 1) * jnp.exp(
        random.uniform(key, (size,), variance.dtype, -1, 1)
    )
    return inverse(estimate.scatter / estimate.size + jnp.diag(ridge * variance))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkSweep:
    """Latent scales, Ω with its indicators, the hyperparameters, the mean and the unknown cells, in that order."""

    prior: PriorSteps
    rows: Rows
    mean: Mean
    blocks: NodeBlocks | None
    update: Update = field(metadata={"static": True})

    @classmethod
    def read(cls, sites: Sites, tuning: Tuning) -> "NetworkSweep | None":
        """The sweep of a model with one latent :class:`PrecisionPrior`; None for any other model."""
        found = [name for name in sites.find(PrecisionPrior) if name in sites.latent]
        if not found:
            return None
        return cls.around(sites, PriorSteps.read(sites, found[0]), tuning)

    @classmethod
    def around(cls, sites: Sites, prior: PriorSteps, tuning: Tuning) -> "NetworkSweep":
        """The sweep of ``prior`` and of the rows that depend on it."""
        size = prior.template.event_shape[0]
        check_update(tuning.update, prior.template.has_point_mass)
        site = _rows_site(sites, prior.omega)
        if site is None:
            rows = Rows.empty(size)
            unused = [
                name
                for name in sites.find(dist.Normal)
                if name in sites.latent and name not in dict(prior.names).values()
            ]
            name = next((name for name in unused if jnp.shape(sites.value(name)) == (size,)), None)
            mean = Mean(read_law(sites, name, NormalLaw) if name else NormalLaw(jnp.zeros(size), jnp.zeros(size)), name)
            return cls(prior, rows, mean, None, tuning.update)
        rows, mean = Rows.read(sites, site), Mean.read(sites, site, sites.law(site).loc, size)
        count = jnp.size(sites.value(site)) // size
        return cls(prior, rows, mean, tuning.node_blocks_for(rows.estimate, count), tuning.update)

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows.estimate.scatter.dtype

    def init(self, key: Array, given: Position) -> Position:
        # Column updates would take thousands of sweeps to climb from a diagonal matrix to a nearly singular one. The
        # moments of counts are too rough to start anywhere else.
        exact = not isinstance(self.rows.cells, CountCells)
        dense = self.blocks is not None and exact and len(self.rows.estimate.mean) <= DENSE_START_LIMIT
        omega = starting_precision(key, self.rows.estimate, dense)
        return self.prior.init(omega, self.rows.init() | self.mean.init(self.rows.estimate) | given)

    def step(self, key: Array, position: Position) -> Position:
        keys = random.split(key, 7)
        position = self.prior.draw_scales(keys[0], position)
        moments = self.rows.moments(position)
        evidence = (moments.about(self.mean.value(position)), moments.size, self.prior.entries(position))
        omega, edge = position[self.prior.omega], self.prior.in_slab(position)
        omega, edge = update_precision(keys[1], omega, edge, *evidence, self.update)
        if self.blocks is not None:
            omega, edge = self.blocks.step(keys[2], omega, edge, *evidence)
        position = self.prior.draw_hyperparameters(keys[3], self.prior.with_precision(position, omega, edge))
        position = self.mean.step(keys[4], position, omega, moments)
        position = self.rows.step(keys[5], position, self.mean.value(position), omega)
        return self._shift_and_stretch(keys[6], position)

    def _shift_and_stretch(self, key: Array, position: Position) -> Position:
        """The non-centred move of log rates. Ω and α are rescaled with them, which leaves α_i·α_j·ω_ij as it is."""
        if not isinstance(self.rows.cells, CountCells):
            return position
        law, node_rate = self.prior.law(position), self.prior.site("node_rate")
        stretches = node_rate is not None and law.spike is None and law.diagonal_rate is None
        mean, rows, omega = self.mean.value(position), position[self.rows.name], position[self.prior.omega]

        def log_prior(shift: Array, stretch: Array) -> Array:
            total = -jnp.diag(omega) * law.ridge * jnp.exp(-2 * stretch)
            if stretches:
                total += self.prior.laws["node_rate"].log_density_of_log(law.node_rate * jnp.exp(2 * stretch))
            return total if self.mean.name is None else total + self.mean.prior.log_density(mean + shift)

        free = jnp.array([self.mean.name is not None, stretches])
        shift, stretch = shift_and_stretch(key, self.rows.cells, rows, mean, log_prior, free)
        factor = jnp.exp(stretch)
        moved = {
            self.rows.name: mean + shift + factor * (rows - mean),
            self.prior.omega: omega / (factor[:, None] * factor),
        }
        learned = {self.mean.name: mean + shift, node_rate: law.node_rate * factor**2}
        return position | moved | {name: value for name, value in learned.items() if name is not None}


def check_start(sweep: object, given: Position) -> None:
    """Refuse a starting precision matrix from which no sweep could move."""
    prior = getattr(sweep, "prior", None)
    name = prior.omega if isinstance(prior, PriorSteps) else "omega"
    omega = given.get(name)
    if omega is None or not is_concrete(omega) or np.ndim(omega) < 2 or omega.shape[-1] != omega.shape[-2]:
        return
    if not (np.allclose(omega, np.swapaxes(omega, -1, -2)) and np.linalg.eigvalsh(omega).min() > 0):
        raise ValueError(f"The starting value of '{name}' is not positive definite.")


def _rows_site(sites: Sites, omega: str) -> str | None:
    """The site of the Gaussian rows whose precision is the site ``omega``."""
    for name in sites.find(GaussianRows, dist.MultivariateNormal):
        law = sites.law(name)
        if isinstance(law, GaussianRows):
            if sites.source(name, law.precision) == omega:
                return name
        elif sites.parents(name, law.scale_tril) == {omega} and same_values(law.precision_matrix, sites.value(omega)):
            sites.serve(name, law.scale_tril)
            return name
    return None

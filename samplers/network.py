"""The sweep for one precision matrix and one table."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array, random

from graphmodels.distributions import GaussianRows, PrecisionPrior
from samplers.collinear import NodeBlocks
from samplers.mean import Mean
from samplers.prior import PriorSteps
from samplers.reading import Sites
from samplers.rows import Position, Rows
from samplers.starts.network import NetworkStart, dense_precision
from samplers.steps.column import Update, check_update, update_precision
from samplers.steps.counts import CountCells, shift_and_stretch
from samplers.tuning import Tuning

# Above this, a first sweep over a full matrix costs more than it saves.
DENSE_START_LIMIT = 200


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NetworkSweep:
    """Latent scales, Ω with its indicators, the hyperparameters, the mean and the unknown cells, in that order."""

    prior: PriorSteps
    rows: Rows
    mean: Mean
    blocks: NodeBlocks | None
    start: NetworkStart | None  # None once the chain is under way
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
        site = sites.rows_with(prior.omega, (), GaussianRows, dist.MultivariateNormal)
        if site is None:
            rows, mean, count = Rows.empty(size), Mean.of_no_rows(sites, size), 0
        else:
            loc, count = sites.law(site).loc, jnp.size(sites.value(site)) // size
            rows, mean = Rows.read(sites, site, loc), Mean.read(sites, site, loc, size)
        start = NetworkStart.of(rows.seen, count) if sites.needs_start else None
        return cls(prior, rows, mean, tuning.node_blocks_for(rows.estimate, count), start, tuning.update)

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows.estimate.scatter.dtype

    @property
    def omega(self) -> str:
        return self.prior.omega

    def standardized(self) -> tuple["NetworkSweep", Position]:
        unit = self.rows.unit
        prior, prior_units = self.prior.in_units(unit)
        rows, row_units = self.rows.in_units(unit)
        mean, mean_units = self.mean.in_units(unit)
        return replace(self, prior=prior, rows=rows, mean=mean), prior_units | row_units | mean_units

    def init(self, key: Array, given: Position) -> Position:
        assert self.start is not None
        sparse_key, dense_key, prior_key = random.split(key, 3)
        seen = self.rows.seen
        omega = sparse = self.start.draw(sparse_key, seen.spread)
        # Column updates would take thousands of sweeps to climb to a nearly singular matrix. The moments of counts are
        # too rough to start at one.
        if self.blocks is not None and not self.rows.has_counts and len(sparse) <= DENSE_START_LIMIT:
            omega = jnp.where(self.blocks.moves > 0, dense_precision(dense_key, seen), sparse)
        position = self.mean.init(self.rows.estimate) | given | self.rows.init(given)
        return self.prior.init(prior_key, omega, sparse, seen.size, position)

    def refresh(self, key: Array, position: Position) -> Position:
        return self.rows.refresh(key, position, self.mean.value(position), position[self.omega])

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
        centre = self.rows.mean_of_rows(mean)

        def log_prior(shift: Array, stretch: Array) -> Array:
            total = -jnp.diag(omega) * law.ridge * jnp.exp(-2 * stretch)
            if stretches:
                total += self.prior.laws["node_rate"].log_density_of_log(law.node_rate * jnp.exp(2 * stretch))
            return total if self.mean.name is None else total + self.mean.prior.log_density(mean + shift)

        free = jnp.array([self.mean.name is not None, stretches])
        shift, stretch = shift_and_stretch(key, self.rows.cells, rows, centre, log_prior, free)
        factor = jnp.exp(stretch)
        moved = {
            self.rows.name: centre + shift + factor * (rows - centre),
            self.prior.omega: omega / (factor[:, None] * factor),
        }
        learned = {self.mean.name: mean + shift, node_rate: law.node_rate * factor**2}
        return position | moved | {name: value for name, value in learned.items() if name is not None}

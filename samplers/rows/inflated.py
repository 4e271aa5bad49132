"""Rows that are the log rates of Poisson counts, some of which are lost and recorded as zero."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import ZeroInflatedRows, variates
from graphmodels.numerics.backend import namespace
from graphmodels.zero_inflation import kept_moments, kept_weights
from samplers.conditionals.cells import CellLikelihood
from samplers.conditionals.counts import CountCells, RejectionCounts
from samplers.conditionals.moments import Moments
from samplers.rows.counts import CountRows
from samplers.trace.sites import Sites


class InflatedCells(NamedTuple):
    """Counts, each of which is ``lost`` with that probability. Which of the zeros were is summed out."""

    counts: Array
    exposure: Array
    lost: Array

    @property
    def uniforms(self) -> int | None:
        return 3

    def by_rejection(self) -> "InflatedCells":
        return RejectionInflated(*self)

    def guess(self, centre: Array) -> Array:
        """A zero that is probably lost starts near the column's centre."""
        return CountCells(self.counts, self.exposure * kept_weights(*self)).guess(centre)

    def log_likelihood(self, log_rate: Array) -> Array:
        """Each cell's, up to a constant."""
        kept = CountCells(self.counts, self.exposure).log_likelihood(log_rate)
        may_be_lost = (self.counts == 0) & (self.lost > 0)
        return jnp.where(may_be_lost, jnp.log(self.lost + (1 - self.lost) * jnp.exp(kept)), kept)

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """Draw whether each zero was lost, and then its log rate: a lost count says nothing about that."""
        return CountCells(self.counts, self.kept_exposure(uniform[2], current)).draw(
            uniform, centre, precision, current
        )

    def kept_exposure(self, uniform: Array, log_rate: Array) -> Array:
        """The exposure, with 0 in the cells that are drawn as lost."""
        chance = self.lost / (self.lost + (1 - self.lost) * jnp.exp(-self.exposure * jnp.exp(log_rate)))
        is_lost = (self.counts == 0) & (uniform < chance)
        return jnp.where(is_lost, 0, self.exposure)


class RejectionInflated(InflatedCells):
    """Such counts, whose log rates are drawn exactly given which were lost."""

    @property
    def uniforms(self) -> None:
        return None

    def draw(self, key: Array, centre: Array, precision: Array, current: Array) -> Array:
        loss_key, rate_key = random.split(key)
        exposure = self.kept_exposure(variates.open_uniform(loss_key, current.shape, current.dtype), current)
        return RejectionCounts(self.counts, exposure).draw(rate_key, centre, precision, current)


class InflatedRows(CountRows):
    """The log rates behind :class:`ZeroInflatedRows`."""

    reads = (ZeroInflatedRows,)

    @classmethod
    def cells_of(cls, law: ZeroInflatedRows, observed: Array) -> InflatedCells:  # type: ignore[override]
        return InflatedCells(*super().cells_of(law, observed), namespace(law.lost).asarray(law.lost, observed.dtype))

    @classmethod
    def estimate_of(cls, cells: CellLikelihood, offset: Array | None) -> Moments:
        assert isinstance(cells, InflatedCells)
        xp = namespace(*cells, offset)
        exposure = cells.exposure if offset is None else cells.exposure * xp.exp(offset)
        centre, covariance = kept_moments(cells.counts, exposure, cells.lost)
        size = xp.asarray(len(exposure), cells.counts.dtype)
        return Moments(size, centre, size * covariance)

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        """The Hamiltonian step of plain counts follows their gradient, and does not suit these."""
        rows = super().read(sites, site, offset)
        return None if rows is None else replace(rows, leaps=None)

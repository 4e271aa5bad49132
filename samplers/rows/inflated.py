"""Rows that are the log rates of Poisson counts, some of which are lost and recorded as zero."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import ZeroInflatedRows, variates
from graphmodels.numerics.backend import namespace
from samplers.parameters import Parameter
from samplers.parts import Position
from samplers.reading import Sites
from samplers.rows.counts import CountRows
from samplers.steps.cells import Cells
from samplers.steps.counts import CountCells
from samplers.steps.hyper import NormalLaw
from samplers.steps.moments import Moments

# Metropolis steps on the parameters of the losses, in each sweep.
ROUNDS = 2


class InflatedCells(NamedTuple):
    """Counts, of which one with the log rate x is lost with the log odds ``level`` − ``slope``·x."""

    counts: Array
    exposure: Array
    level: Array
    slope: Array

    @property
    def uniforms(self) -> int:
        return 4

    def guess(self, centre: Array) -> Array:
        """A zero may be lost, so it starts near the column's centre."""
        xp = namespace(*self, centre)
        damping = xp.where(self.counts > 0, 1, 1 + self.exposure * xp.exp(centre))
        return CountCells(self.counts, self.exposure / damping).guess(centre)

    def log_likelihood(self, log_rate: Array) -> Array:
        """Each cell's, up to a constant."""
        odds = self.level - self.slope * log_rate
        rate = self.exposure * jnp.exp(log_rate)
        # log(e^odds + e^−rate) for a zero, less log(1 + e^odds), with one logarithm: the sweep spends its time here.
        of_zero = jnp.where(self.counts > 0, 1, 1 + jnp.exp(-jnp.abs(odds + rate)))
        leading = jnp.where(self.counts > 0, self.counts * log_rate - rate, jnp.maximum(odds, -rate))
        return leading - jnp.maximum(odds, 0) + jnp.log(of_zero / (1 + jnp.exp(-jnp.abs(odds))))

    def draw(self, uniform: Array, centre: Array, precision: Array, current: Array) -> Array:
        """A step for the count as it stands or, for half of the zeros, as if it were lost; then a Metropolis test."""
        as_lost = (self.counts == 0) & (uniform[2] < 0.5)
        plain = CountCells(self.counts, jnp.where(as_lost, 0, self.exposure))
        proposal = plain.draw(uniform, centre, precision, current)
        old, new = (self.log_likelihood(x) - plain.log_likelihood(x) for x in (current, proposal))
        return jnp.where(jnp.log(uniform[3]) < new - old, proposal, current)


class _Losses(NamedTuple):
    """The parameters of the losses, and each column's log likelihood at them."""

    odds: Array  # (p,)
    slope: Array
    log_likelihood: Array  # (p,)


class InflatedRows(CountRows):
    """The log rates behind :class:`ZeroInflatedRows`. Which zeros were lost is summed out."""

    reads = (ZeroInflatedRows,)

    cells: InflatedCells  # type: ignore[assignment]
    centre: Array | float = 0.0
    odds: Parameter[NormalLaw] | None = None
    slope: Parameter[NormalLaw] | None = None

    @classmethod
    def cells_of(cls, law: ZeroInflatedRows, observed: Array) -> InflatedCells:  # type: ignore[override]
        plain = super().cells_of(law, observed)
        return InflatedCells(*plain, 0 * plain.counts, 0 * plain.counts)

    @classmethod
    def estimate_of(cls, cells: Cells, offset: Array | None) -> Moments:
        assert isinstance(cells, InflatedCells)
        return super().estimate_of(CountCells(cells.counts, cells.exposure), offset)

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        rows = super().read(sites, site, offset)
        if rows is None:
            return None
        observer = str(cls._observer(sites, site))
        law = sites.law(observer)
        odds = Parameter.read(sites, observer, law.loss_odds, NormalLaw, law.event_shape)
        slope = Parameter.read(sites, observer, law.loss_slope, NormalLaw, ())
        # Losses explain most zeros, so the log rates need no Hamiltonian step.
        return replace(rows, leaps=None, centre=law.centre, odds=odds, slope=slope)

    def init(self, given: Position) -> Position:
        """The losses start unrelated to the rates, and as half of each column's zeros."""
        assert self.odds is not None and self.slope is not None
        xp = namespace(*self.cells)
        seen = self.cells.exposure > 0
        share = (((self.cells.counts == 0) & seen).sum(0) + 1) / (seen.sum(0) + 2) / 2
        share = share.astype(self.cells.counts.dtype)
        sites = self.odds.named(xp.log(share / (1 - share))) | self.slope.named(0 * share[0])
        return super().init(given) | {name: given.get(name, value) for name, value in sites.items()}

    def given(self, position: Position) -> Self:
        assert self.odds is not None and self.slope is not None
        return replace(self, cells=self._cells_at(self.odds.value(position), self.slope.value(position)))

    def _cells_at(self, odds: Array, slope: Array) -> InflatedCells:
        """An unobserved cell gets no slope, and so says nothing about its rate."""
        seen = self.cells.exposure > 0
        return self.cells._replace(level=seen * (odds + slope * self.centre), slope=seen * slope)

    def draw_parameters(self, key: Array, position: Position) -> Position:
        """Random-walk steps of random size: on each column's odds, and on the slope."""
        assert self.odds is not None and self.slope is not None
        odds_law, slope_law = self.odds.law, self.slope.law
        rows = position[self.name]
        is_zero, is_positive = (self.cells.counts == 0) & (self.cells.exposure > 0), self.cells.counts > 0
        zeros, positives = is_zero.sum(0) + 1, is_positive.sum(0) + 1
        # The slope turns about the rate at which a column's zeros end, so that their number stays as it is.
        deviation = rows - self.centre
        low, high = (deviation * is_zero).sum(0) / zeros, (deviation * is_positive).sum(0) / positives
        pivot = (odds_law is not None) * (zeros * high + positives * low) / (zeros + positives)
        error = jnp.sqrt(1 / zeros + 1 / positives).astype(rows.dtype)

        def evaluated(odds: Array, slope: Array) -> _Losses:
            prior = 0 if odds_law is None else odds_law.log_density(odds)
            return _Losses(odds, slope, self._cells_at(odds, slope).log_likelihood(rows).sum(0) + prior)

        def one_round(old: _Losses, uniform: Array) -> tuple[_Losses, None]:
            step = variates.to_normal(uniform[0]) * 20 ** uniform[1]
            if odds_law is not None:
                new = evaluated(old.odds + error * step[1:], old.slope)
                accepted = jnp.log(uniform[2, 1:]) < new.log_likelihood - old.log_likelihood
                fit = jnp.where(accepted, new.log_likelihood, old.log_likelihood)
                old = _Losses(jnp.where(accepted, new.odds, old.odds), old.slope, fit)
            if slope_law is not None:
                change = step[0] * lax.rsqrt((error**-2).sum())
                new = evaluated(old.odds + change * pivot, old.slope + change)
                gain = (new.log_likelihood - old.log_likelihood).sum()
                gain += slope_law.log_density(new.slope) - slope_law.log_density(old.slope)
                old = _Losses(*(jnp.where(jnp.log(uniform[2, 0]) < gain, *pair) for pair in zip(new, old)))
            return old, None

        odds = jnp.broadcast_to(self.odds.value(position), error.shape)
        noise = variates.open_uniform(key, (ROUNDS, 3, len(odds) + 1), rows.dtype)
        last, _ = lax.scan(one_round, evaluated(odds, self.slope.value(position)), noise)
        return position | self.odds.named(last.odds) | self.slope.named(last.slope)

"""The sparse slopes of a row on earlier rows, and the precision of rows that have none before them."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import logit

from graphmodels.distributions import LagEdges, LagPrior, OpeningPrecision, variates
from graphmodels.distributions.structured import own_or_other
from graphmodels.numerics.algebra import cholesky, solve_triangular, symmetric
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, share_of
from samplers.conditionals.effects import update_effects
from samplers.parts import Parameter, Position, Record, static
from samplers.trace.sites import Sites


class Lags(Record):
    """The slopes at ``site`` and their indicators at ``present``. Hyperparameters are pairs: own past, others'."""

    site: str = static()
    present: str = static()
    probability: Parameter[BetaLaw]
    precision: Parameter[GammaLaw]
    spread: Array

    @classmethod
    def read(cls, sites: Sites, rows_site: str) -> Self:
        site = sites.latent_source(rows_site, "lag")
        prior = sites.claim(site, LagPrior)
        present = sites.latent_source(site, "present")
        probability = Parameter.read(sites, present, sites.claim(present, LagEdges).probability, BetaLaw, (2,))
        return cls(
            site, present, probability, Parameter.read(sites, site, prior.precision, GammaLaw, (2,)), prior.spread
        )

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        return replace(self, spread=self.spread / unit), {self.site: unit / unit[:, None]}

    def init(self, key: Array, own_slopes: Array, given: Position) -> Position:
        """Start with each variable's ``own_slopes``, (lags, p), and no others."""
        slopes = given.get(self.site, own_slopes[:, None] * np.eye(own_slopes.shape[1], dtype=own_slopes.dtype))
        present = given.get(self.present, (slopes != 0).astype(jnp.int32))
        own = {self.site: slopes * present, self.present: present}
        return {name: given.get(name, value) for name, value in self._draw_hyperparameters(key, own).items()} | own

    def step(self, key: Array, position: Position, gram: Array, cross: Array, precision: Array) -> Position:
        """Draw the slopes of rows U of this ``precision`` on the earlier rows Z, from ZᵀZ and ZᵀU."""
        slope_key, hyper_key = random.split(key)
        shape = position[self.site].shape
        slab = own_or_other(self.precision.value(position), shape) * (self.spread[:, None] / self.spread) ** 2
        log_odds = own_or_other(logit(self.probability.value(position)), shape)
        slopes, present = update_effects(
            slope_key,
            psi=position[self.site].reshape(cross.shape),
            present=position[self.present].reshape(cross.shape) == 1,
            gram=gram,
            cross=cross @ precision,
            covariance=precision,
            precision=slab.reshape(cross.shape),
            log_odds=log_odds.reshape(cross.shape),
        )
        drawn = {self.site: slopes.reshape(shape), self.present: present.reshape(shape).astype(jnp.int32)}
        return self._draw_hyperparameters(hyper_key, position | drawn)

    def _draw_hyperparameters(self, key: Array, position: Position) -> Position:
        standard = position[self.site] * self.spread[:, None] / self.spread
        own = np.eye(len(self.spread), dtype=bool)

        def totals(values: Array) -> Array:
            return jnp.stack([jnp.where(own, values, 0).sum(), jnp.where(own, 0, values).sum()])

        present = position[self.present].astype(standard.dtype)
        beta = self.probability.law or BetaLaw(*jnp.ones((2, 2), standard.dtype))
        gamma = self.precision.law or GammaLaw(*jnp.ones((2, 2), standard.dtype))
        on = beta.concentration1 + totals(present)
        off = beta.concentration0 + totals(1 - present)
        variate = variates.gamma(key, jnp.stack([on, off, gamma.concentration + totals(present) / 2]))
        precision = variate[2] / (gamma.rate + totals(standard**2) / 2)
        return position | self.probability.named(share_of(variate[0], variate[1])) | self.precision.named(precision)


class Opening(Record):
    """The precision at ``site`` of ``count`` rows that lack earlier rows. Its prior is Wishart."""

    site: str = static()
    freedom: int = static()
    rate: Array
    count: Array

    @classmethod
    def read(cls, sites: Sites, rows_site: str, count: Array) -> Self:
        site = sites.latent_source(rows_site, "opening")
        law = sites.claim(site, OpeningPrecision)
        return cls(site, law.freedom, law.rate, count)

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        units = unit[:, None] * unit
        return replace(self, rate=self.rate / units), {self.site: 1 / units}

    def step(self, key: Array, position: Position, deviation: Array, weight: Array) -> Position:
        """Its Wishart conditional, by Bartlett's decomposition."""
        gamma_key, normal_key = random.split(key)
        size = len(self.rate)
        squares = 2 * variates.gamma(gamma_key, (self.freedom + self.count - jnp.arange(size)) / 2)
        triangle = jnp.tril(random.normal(normal_key, self.rate.shape, squares.dtype), -1) + jnp.diag(jnp.sqrt(squares))
        root = cholesky(self.rate + symmetric((weight * deviation.T) @ deviation))
        factor = solve_triangular(root, triangle, lower=True, trans=1)
        return position | {self.site: symmetric(factor @ factor.T)}

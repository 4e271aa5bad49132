"""The weights that make rows Student's t."""

from typing import Self

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.special import betaln

from graphmodels.distributions import RowWeights, variates
from graphmodels.numerics.quick_fit import FREEDOM
from samplers.conditionals.conjugate import GammaLaw
from samplers.parts import Parameter, Position, Record, static
from samplers.trace.sites import Sites


class TailWeights(Record):
    """The weights at ``site``, and their degrees of freedom ν."""

    site: str = static()
    freedom: Parameter[GammaLaw]

    @classmethod
    def read(cls, sites: Sites, rows_site: str) -> Self:
        site = sites.latent_source(rows_site, "weight")
        return cls(site, Parameter.read(sites, site, sites.claim(site, RowWeights).freedom, GammaLaw, ()))

    def init(self, weight: Array) -> Position:
        return {self.site: weight} | self.freedom.named(jnp.asarray(FREEDOM, weight.dtype))

    def step(self, key: Array, position: Position, distances: Array, size: int) -> Position:
        """Draw ν with the weights integrated out, then the weights, for rows of ``size`` at these ``distances``."""
        freedom_key, weight_key = random.split(key)
        freedom = jnp.asarray(self.freedom.value(position), distances.dtype)
        law = self.freedom.law
        if law is not None:

            def log_density(log_freedom: Array) -> Array:
                value = jnp.exp(log_freedom)
                constant = -betaln(value / 2, size / 2) - size / 2 * log_freedom
                rows = constant - (value + size) / 2 * jnp.log1p(distances / value)
                return law.log_density_of_log(value) + rows.sum()

            freedom = jnp.exp(variates.slice_step(freedom_key, log_density, jnp.log(freedom), 3.0))
        variate = variates.gamma(weight_key, jnp.full_like(distances, (freedom + size) / 2))
        return position | {self.site: 2 * variate / (freedom + distances)} | self.freedom.named(freedom)

"""One mean for all rows."""

from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array

from graphmodels.distributions import GaussianRows
from samplers.conditionals.conjugate import NormalLaw
from samplers.parts import Mean, Position, Rows, read_level
from samplers.parts.mean import fixed_level, level_in_units
from samplers.parts.parameters import read_law
from samplers.parts.rows import has_own_means
from samplers.trace.sites import Sites


class ConstantMean(Mean):
    """A level and nothing else. If each row has a fixed mean of its own, the rows hold those."""

    reads = (GaussianRows, dist.MultivariateNormal)
    takes_weights = True

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        law = sites.law(site)
        size = law.event_shape[0]
        return cls(fixed_level(size) if has_own_means(sites, site, law.loc) else read_level(sites, site, law.loc, size))

    @classmethod
    def of_no_rows(cls, sites: Sites, size: int) -> Self:
        """The mean of a table with no rows: the first normal site of that size on which nothing depends."""
        for site in sites.find(dist.Normal):
            if sites.is_free(site) and not sites.is_used(site) and jnp.shape(sites.value(site)) == (size,):
                return cls(replace(fixed_level(size), law=read_law(sites, site, NormalLaw), site=site))
        return cls(fixed_level(size))

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        return replace(self, level=level_in_units(self.level, unit)), self.level.named(unit)

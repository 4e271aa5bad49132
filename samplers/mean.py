"""The mean of a sweep's rows."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.prior import read_law
from samplers.reading import Sites
from samplers.rows import Position, has_own_means
from samplers.steps.hyper import NormalLaw
from samplers.steps.mean import Moments, draw_mean


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Mean:
    """The mean that all rows share: fixed at ``prior.loc``, or the site ``name``."""

    prior: NormalLaw
    name: str | None = field(metadata={"static": True})

    @classmethod
    def fixed(cls, size: int, value: Array | float = 0.0) -> "Mean":
        zeros = np.zeros(size)
        return cls(NormalLaw(zeros + namespace(value).ravel(value), zeros), None)  # type: ignore[arg-type]

    @classmethod
    def read(cls, sites: Sites, site: str, loc: Array, size: int) -> "Mean":
        """The mean that is the parameter ``loc`` of ``site``. If each row has its own, :class:`Rows` holds them."""
        if has_own_means(sites, site, loc):
            return cls.fixed(size)
        name = sites.source(site, loc, (size,))
        return cls.fixed(size, loc) if name is None else cls(read_law(sites, name, NormalLaw), name)

    @classmethod
    def of_no_rows(cls, sites: Sites, size: int) -> "Mean":
        """The mean of a table with no rows: the first normal site of that size that nothing else has claimed."""
        free = [name for name in sites.find(dist.Normal) if sites.is_free(name)]
        name = next((name for name in free if jnp.shape(sites.value(name)) == (size,)), None)
        return cls.fixed(size) if name is None else cls(read_law(sites, name, NormalLaw), name)

    def in_units(self, unit: Array) -> tuple["Mean", Position]:
        """The mean of rows divided by ``unit``, and the unit of its site."""
        prior = NormalLaw(self.prior.loc / unit, self.prior.scale / unit)
        return replace(self, prior=prior), {} if self.name is None else {self.name: unit}

    def value(self, position: Position) -> Array:
        return self.prior.loc if self.name is None else position[self.name]

    def init(self, moments: Moments) -> Position:
        return {} if self.name is None else {self.name: jnp.where(moments.size > 0, moments.mean, self.prior.loc)}

    def step(self, key: Array, position: Position, omega: Array, moments: Moments) -> Position:
        return position if self.name is None else position | {self.name: draw_mean(key, omega, moments, self.prior)}

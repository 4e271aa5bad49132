"""A parameter of a distribution that is either fixed, or a latent site with a conjugate prior."""

import copy
from typing import Generic, TypeVar

import numpy as np
import numpyro.distributions as dist
from jax import Array

from graphmodels.distributions.pairs import as_symmetric
from graphmodels.numerics.backend import namespace
from samplers.conditionals.conjugate import BetaLaw, DirichletLaw, GammaLaw, NormalLaw
from samplers.parts.record import Position, Record, static
from samplers.trace.sites import Sites

Law = TypeVar("Law", GammaLaw, BetaLaw, NormalLaw, DirichletLaw)
AnyDistribution = TypeVar("AnyDistribution", bound=dist.Distribution)

_DISTRIBUTIONS = {GammaLaw: dist.Gamma, BetaLaw: dist.Beta, NormalLaw: dist.Normal, DirichletLaw: dist.Dirichlet}


class Parameter(Record, Generic[Law]):
    """The latent ``site``, whose prior is ``law``; or, if both are None, the value ``fixed``."""

    fixed: Array
    law: Law | None = None
    site: str | None = static(default=None)

    @classmethod
    def read(
        cls, sites: Sites, owner: str, value: Array, family: type[Law], shape: tuple[int, ...] | None = None
    ) -> "Parameter[Law]":
        """The parameter ``value`` of the site ``owner``. See :meth:`Sites.source` for ``shape``."""
        site = sites.source(owner, value, shape)
        return cls(value) if site is None else cls(value, read_law(sites, site, family), site)

    def value(self, position: Position) -> Array:
        return self.fixed if self.site is None else position[self.site]

    def named(self, value: Array) -> Position:
        """``value`` under the site's name; nothing if the parameter is fixed."""
        return {} if self.site is None else {self.site: value}


def read_law(sites: Sites, name: str, family: type[Law]) -> Law:
    """Claim the site ``name``, and return its prior with parameters of the site's shape."""
    distribution = sites.claim(name, _DISTRIBUTIONS[family])
    like = sites.value(name)
    values = [getattr(distribution, parameter) for parameter in family._fields]
    law = family(*(np.zeros(like.shape, like.dtype) + namespace(value).asarray(value) for value in values))
    power = sites.power(name)
    return law if power is None else _to_power(law, power)


def _to_power(law: Law, power: Array) -> Law:
    """The law whose density is that ``power`` of this one's. Each family is closed under powers."""
    changes = {name: power * (value - 1) + 1 for name, value in law._asdict().items() if "concentration" in name}
    if isinstance(law, GammaLaw):
        changes["rate"] = power * law.rate
    if isinstance(law, NormalLaw):
        changes["scale"] = law.scale / power**0.5
    return law._replace(**changes)


def changed(law: AnyDistribution, **parameters: object) -> AnyDistribution:
    """A copy of a distribution with other values of some parameters."""
    law = copy.copy(law)
    vars(law).update(parameters)
    return law


def symmetrized(law: AnyDistribution, *parameters: str) -> AnyDistribution:
    """A copy of ``law`` in which these pair values hold, below the diagonal too, what its density reads above it."""
    given = {name: getattr(law, name) for name in parameters if getattr(law, name) is not None}
    return changed(law, **{name: as_symmetric(value, law.event_shape[-1]) for name, value in given.items()})

"""What a sweep asks of the mean of a table's rows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.conditionals.conjugate import NormalLaw
from samplers.conditionals.moments import Evidence, Moments, draw_mean
from samplers.parts.parameters import Parameter
from samplers.parts.record import Part, Position
from samplers.parts.rows import Rows
from samplers.trace.sites import Sites


class Mean(Part):
    """The mean of the rows: the ``level`` that all of them share, and whatever a subclass adds to it.

    A subclass names the distribution of its rows in ``reads``. That has the parameters ``loc`` and ``precision``.
    It needs :meth:`read`. The other methods serve the level alone, and a mean with more sites extends :meth:`init`,
    :meth:`evidence`, :meth:`step` and :meth:`of_rows`.
    """

    # Whether it reads the rows through their moments alone, and so serves rows that have weights.
    takes_weights: ClassVar[bool] = False

    level: Parameter[NormalLaw]

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        """The mean of the ``rows`` at ``site``, whose distribution is one of ``reads``."""
        raise NotImplementedError

    @property
    def has_signal(self) -> bool:
        """Whether the mean moves with Ω, which then has the term tr(UΩ⁻¹) in its likelihood."""
        return False

    def estimate(self, rows: Rows) -> Moments:
        """Rough moments of what this mean leaves of the rows."""
        return rows.estimate

    def at_start(self, rows: Rows) -> Moments:
        """The moments of what this mean leaves of the rows, as a chain starts them."""
        return rows.at_start

    def init(self, key: Array, rows: Rows, omega: Array, given: Position) -> tuple[Array, Position]:
        """A starting Ω, which is ``omega`` unless the mean knows better, and the mean's sites that ``given`` lacks."""
        if self.level.law is None or self.level.site in given:
            return omega, {}
        return omega, self.level.named(jnp.where(rows.estimate.size > 0, rows.estimate.mean, self.level.law.loc))

    def augment(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        """``position`` with variables that :meth:`evidence` needs, and that :meth:`step` takes away again."""
        return position

    def evidence(self, position: Position, rows: Rows) -> Evidence:
        """What the rows say about Ω, once this mean is taken out of them."""
        moments = rows.moments(position)
        return Evidence(moments.about(self.level.value(position)), moments.size)

    def step(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        """Draw the mean's sites given Ω and the rows."""
        if self.level.law is None:
            return position
        return position | self.level.named(draw_mean(key, omega, rows.moments(position), self.level.law))

    def of_rows(self, position: Position, omega: Array) -> Array:
        """The mean of the incomplete rows: (p,) or (m, p)."""
        return self.level.value(position)

    def draw_cells(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        """Move the rows' unknown cells."""
        return rows.step(key, position, self.of_rows(position, omega), omega)

    def refresh_cells(self, key: Array, position: Position, rows: Rows, omega: Array) -> Position:
        """See :meth:`Rows.refresh`."""
        return rows.refresh(key, position, self.of_rows(position, omega), omega)

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        """The mean of rows divided by ``unit``, and the unit of each of its sites; None if it cannot say."""
        return None


class GroupParts(NamedTuple):
    """A table's mean and rows."""

    mean: Mean
    rows: Rows


def any_signal(groups: Sequence[GroupParts]) -> bool:
    """Whether some table's mean moves with Ω."""
    return any(mean.has_signal for mean, _ in groups)


def pooled(moments: Sequence[Moments]) -> Moments:
    """The sum of several tables' moments, whose scatter is that within the tables."""
    return jax.tree.map(lambda first, *others: sum(others, first), *moments)


def pooled_estimate(groups: Sequence[GroupParts]) -> Moments:
    return pooled([mean.estimate(rows) for mean, rows in groups])


def read_level(sites: Sites, site: str, value: Array, size: int) -> Parameter[NormalLaw]:
    """The level of a mean, which is either fixed or a latent site with a normal prior.

    Args:
        sites: the model's sites.
        site: the name of the rows' site.
        value: (p,) or a number, the parameter of that site's distribution that holds the level.
        size: p, the number of variables.
    """
    level = Parameter.read(sites, site, value, NormalLaw, (size,))
    return replace(level, fixed=fixed_level(size, value if level.site is None else 0.0).fixed)


def fixed_level(size: int, value: Array | float = 0.0) -> Parameter[NormalLaw]:
    return Parameter(np.zeros(size) + namespace(value).ravel(value))


def level_in_units(level: Parameter[NormalLaw], unit: Array) -> Parameter[NormalLaw]:
    law = None if level.law is None else NormalLaw(level.law.loc / unit, level.law.scale / unit)
    return replace(level, fixed=level.fixed / unit, law=law)

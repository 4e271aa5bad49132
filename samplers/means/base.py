"""What a sweep asks of the mean of a table's rows."""

from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace
from samplers.parameters import Parameter
from samplers.parts import Part, Position
from samplers.reading import Sites
from samplers.rows.base import Rows
from samplers.steps.following import Entries
from samplers.steps.hyper import NormalLaw
from samplers.steps.moments import Evidence, Moments, draw_mean
from samplers.steps.node_scales import NodeScaling


class Rescaling(NamedTuple):
    """A factor c^power·exp(−linear·c − quadratic·c²/2 − reciprocal/c) of the density of log c."""

    power: Array
    linear: Array
    quadratic: Array
    reciprocal: Array | float = 0.0


class Mean(Part):
    """The mean of the rows: the ``level`` that all of them share, and whatever a subclass adds to it.

    A subclass names the distribution of its rows in ``reads``. That has the parameters ``loc`` and ``precision``.
    """

    level: Parameter[NormalLaw]

    @classmethod
    def read(cls, sites: Sites, site: str, rows: Rows) -> Self:
        """The mean of the ``rows`` at ``site``, whose distribution is one of ``reads``."""
        raise NotImplementedError

    @property
    def has_signal(self) -> bool:
        """Whether the mean moves with Ω, which then has the term tr(UΩ⁻¹) in its likelihood."""
        return False

    @property
    def can_rescale(self) -> bool:
        """Whether the mean has :meth:`scaling` and :meth:`scaled`."""
        return False

    @property
    def follows_flips(self) -> bool:
        """Whether the mean has :meth:`flip_entries`."""
        return False

    def flip_entries(
        self, key: Array, position: Position, rows: Rows, omega: Array, prior: Entries
    ) -> tuple[Position, Array]:
        """The position and Ω after the move of :mod:`samplers.steps.following`, given Ω's ``prior``."""
        raise NotImplementedError

    @property
    def can_scale_nodes(self) -> bool:
        """Whether the mean has :meth:`node_scaling` and :meth:`nodes_scaled`."""
        return False

    @property
    def can_stretch(self) -> bool:
        """Whether a column of the rows can be stretched about :meth:`of_rows`, at no cost in the mean's prior."""
        return not self.has_signal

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

    def tilt(self, key: Array, position: Position, rows: Rows) -> Position:
        """Move loose rows together with the effects of covariates, if the mean has any."""
        return position

    def stretched(self, position: Position, factor: Array) -> Position:
        """The mean's sites when each column of the rows is stretched by its ``factor``."""
        return position

    def in_units(self, unit: Array) -> tuple[Self, Position] | None:
        """The mean of rows divided by ``unit``, and the unit of each of its sites; None if it cannot say."""
        return None

    def scaling(self, position: Position, rows: Rows, omega: Array) -> Rescaling:
        """The likelihood and the mean's prior, when Ω is multiplied by c and the mean is :meth:`scaled`."""
        raise NotImplementedError

    def node_scaling(self, position: Position, rows: Rows, omega: Array) -> NodeScaling:
        """The likelihood and the mean's prior, when Ω becomes DΩD and the mean's sites are :meth:`nodes_scaled`."""
        raise NotImplementedError

    def nodes_scaled(self, position: Position, factor: Array) -> Position:
        """The mean's sites that go with DΩD, for the diagonal ``factor`` of D."""
        raise NotImplementedError

    def scaled(self, position: Position, factor: Array) -> Position:
        """The mean's sites that fit the rows as before when Ω is multiplied by ``factor``."""
        raise NotImplementedError


def read_level(sites: Sites, site: str, value: Array, size: int) -> Parameter[NormalLaw]:
    """The level that is the parameter ``value`` of ``site``."""
    level = Parameter.read(sites, site, value, NormalLaw, (size,))
    return replace(level, fixed=fixed_level(size, value if level.site is None else 0.0).fixed)


def fixed_level(size: int, value: Array | float = 0.0) -> Parameter[NormalLaw]:
    return Parameter(np.zeros(size) + namespace(value).ravel(value))


def level_in_units(level: Parameter[NormalLaw], unit: Array) -> Parameter[NormalLaw]:
    law = None if level.law is None else NormalLaw(level.law.loc / unit, level.law.scale / unit)
    return replace(level, fixed=level.fixed / unit, law=law)

"""What a sweep asks of a table's rows: their sufficient statistics, and draws of the cells that are not known."""

from dataclasses import replace
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from graphmodels.distributions.base import as_float, is_concrete
from graphmodels.numerics.backend import namespace
from samplers.conditionals.cells import CellLikelihood, update_cells, update_cells_under
from samplers.conditionals.moments import Moments, moments_of
from samplers.conditionals.quadratics import RowQuadratics
from samplers.parts.record import Part, Position, static
from samplers.trace.sites import Sites


class Rows(Part):
    """A table of Gaussian rows. Complete ones are held as moments; the m others live in the position at ``name``.

    If each row has a fixed mean of its own, all moments are those of the rows minus their means.
    """

    # Whether every array of the cells is in the columns' units, so that a change of units divides them all.
    has_units: ClassVar[bool] = False
    # Whether the table says so little of a cell that the moments are rough.
    is_loose: ClassVar[bool] = False

    name: str = static()
    count: int  # an array once the sweep has been read, so that one compilation serves any number of complete rows
    complete: Moments
    estimate: Moments  # rough moments of all rows, from the data alone
    index: Array | np.ndarray  # (m,), the incomplete rows
    cells: CellLikelihood | None
    offset: Array | None  # (m, p), the incomplete rows' own means
    weight: Array | None = None  # (m,), the powers of their normal densities

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        """The Gaussian rows at ``site``, with the fixed means ``offset``; None if they are of another kind."""
        raise NotImplementedError

    def init(self, given: Position) -> Position:
        """Starting values of the incomplete rows."""
        if self.cells is None:
            return {}
        return {self.name: given.get(self.name, self.cells.guess(self.with_offset(self.estimate.mean)))}

    def step(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        """Move the unknown cells. ``mean`` is (p,), or (m, p) with a row for each incomplete row."""
        if self.cells is None:
            return position
        values = position[self.name]
        mean = self.with_offset(mean)
        if self.weight is None:
            return position | {self.name: self.moved(key, values, mean, omega)}
        law = RowQuadratics.of_normal(values - mean, omega, self.weight)
        return position | {self.name: self.moved_under(key, values, law)}

    def moved(self, key: Array, values: Array, mean: Array, omega: Array) -> Array:
        """New ``values`` of the incomplete rows, which are N(``mean``, ``omega``⁻¹)."""
        assert self.cells is not None
        return update_cells(key, self.cells, values, mean, omega)

    def moved_under(self, key: Array, values: Array, law: RowQuadratics) -> Array:
        """New ``values`` of the incomplete rows, each of which has a normal ``law`` of its own."""
        assert self.cells is not None
        return update_cells_under(key, self.cells, values, law)

    def refresh(
        self, key: Array, position: Position, mean: Array, omega: Array, spread: Array | float = 1.0
    ) -> Position:
        """Draw anew the cells that are no site of the model, and that another kernel has therefore integrated out.

        ``spread``, a number or (m, 1), multiplies the standard deviations of each row.
        """
        return position

    def moments(self, position: Position) -> Moments:
        """The moments of the table as it is now filled in."""
        if self.cells is None:
            return self.complete
        return self.complete.merge(moments_of(self.residual(position), self.weight))

    def residual(self, position: Position) -> Array:
        """The incomplete rows, less their own means."""
        return position[self.name] if self.offset is None else position[self.name] - self.offset

    def with_offset(self, mean: Array) -> Array:
        """The mean of the incomplete rows, given the part that the sweep keeps track of: (p,) or (m, p)."""
        return mean if self.offset is None else mean + self.offset

    @property
    def members(self) -> tuple["Rows", ...]:
        """The rows of each site that these hold."""
        return (self,)

    @property
    def hides_collinearity(self) -> Array | bool:
        """Whether the filled-in table may be much more collinear than ``estimate`` shows."""
        return False

    @property
    def at_start(self) -> Moments:
        """The moments of the table as a chain starts it."""
        return moments_of(self.residual(self.init({}))) if self.is_loose else self.estimate

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        """These rows divided by ``unit``, and the unit of what they keep in a position."""
        cells, offset = jax.tree.map(lambda values: values / unit, (self.cells, self.offset))
        complete = self.complete.in_units(unit)
        estimate = self.estimate.in_units(unit)
        return replace(self, complete=complete, estimate=estimate, cells=cells, offset=offset), {self.name: unit}


class LatentRows(Rows):
    """Gaussian rows that are a latent site, of which another site observes something, cell by cell.

    A subclass names that site's distribution in ``reads``, and needs only :meth:`cells_of`.
    """

    # The parameter of that distribution which holds the Gaussian rows.
    parameter: ClassVar[str] = "latent"

    @classmethod
    def cells_of(cls, law: dist.Distribution, observed: Array) -> CellLikelihood:
        """What the ``observed`` table, of distribution ``law``, says of each cell. Its arrays broadcast to (n, p)."""
        raise NotImplementedError

    @classmethod
    def to_power(cls, cells: CellLikelihood, power: Array) -> CellLikelihood | None:
        """The cells whose likelihood is raised to a ``power`` (n, 1); None if that is of another kind."""
        return None

    @classmethod
    def estimate_of(cls, cells: CellLikelihood, offset: Array | None) -> Moments:
        """Rough moments of the rows less ``offset``."""
        like = jax.tree.leaves(cells)[0]
        centre = jnp.zeros_like(like) if offset is None else offset
        return moments_of(cells.guess(centre) - centre)

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        observer = cls.observer_of(sites, site)
        if observer is None:
            return None
        sites.source(observer, getattr(sites.law(observer), cls.parameter))
        sites.claim(site, type(sites.law(site)))
        shape = jnp.shape(sites.value(site))
        if len(shape) != 2:
            sites.refuse(site, f"it has shape {shape}, but a latent table needs rows and columns")
        cells = cls.read_cells(sites, observer, site)
        estimate = cls.estimate_of(cells, offset)

        power = sites.power(observer, shape[:1])
        if power is not None:
            unknown = "its density is scaled or masked, and no Gibbs step is known for that power of it"
            cells = cls.to_power(cells, power[:, None]) or sites.refuse(observer, unknown)
        weight = sites.power(site, shape[:1])
        if weight is not None and is_concrete(weight) and not np.all(weight):
            sites.refuse(site, "a latent row whose density is scaled by 0 has no law; scale only what is observed")
        nothing = moments_of(np.zeros((0, shape[1]), estimate.mean.dtype))
        return cls(site, shape[0], nothing, estimate, np.arange(shape[0]), cells, offset, weight)

    @classmethod
    def read_cells(cls, sites: Sites, observer: str, site: str) -> CellLikelihood:
        """What the site ``observer`` says of each cell of the latent ``site``."""
        shape = jnp.shape(sites.value(site))
        observed = as_float(sites.value(observer))

        def for_each_cell(values: Array) -> Array:
            if np.broadcast_shapes(np.shape(values), shape) != shape:
                sites.refuse(observer, f"it must have one cell for each of '{site}', whose shape is {shape}")
            return namespace(values).broadcast_to(values, shape)

        return jax.tree.map(for_each_cell, cls.cells_of(sites.law(observer), namespace(observed).asarray(observed)))

    @classmethod
    def observer_of(cls, sites: Sites, site: str) -> str | None:
        """The observed site, of a distribution in ``reads``, whose latent rows follow from ``site`` alone."""
        for name in sites.find(*cls.reads):
            latent = getattr(sites.law(name), cls.parameter)
            if name not in sites.latent and sites.parents(name, latent) == {site}:
                return name
        return None


def read_rows(sites: Sites, site: str) -> Rows:
    """The Gaussian rows at ``site``, by the first kind of rows that reads them."""
    shape = np.shape(sites.value(site))
    size = sites.law(site).event_shape[0]
    if len(shape) not in (1, 2) or shape[-1] != size:
        sites.refuse(site, f"it has shape {shape}, not (rows, {size})")
    offset = _own_means(sites, site)
    for kind in Rows.kinds():
        if rows := kind.read(sites, site, offset):
            return rows
    names = " or ".join(sorted({family.__name__ for kind in LatentRows.kinds() for family in kind.reads}))
    return sites.refuse(site, f"nothing is observed of it as {names}; for prior draws, use samplers.prior_predictive")


def has_own_means(sites: Sites, site: str, loc: Array) -> bool:
    """Whether the mean ``loc`` of the rows at ``site`` is fixed, and given for each row."""
    return not sites.parents(site, loc) and np.prod(jnp.shape(loc)[:-1]) != 1


def _own_means(sites: Sites, site: str) -> Array | None:
    loc = sites.law(site).loc
    if not has_own_means(sites, site, loc):
        return None
    table = as_float(namespace(sites.value(site)).atleast_2d(sites.value(site)))
    if np.broadcast_shapes(loc.shape, table.shape) != table.shape:
        sites.refuse(site, f"its mean has shape {loc.shape}, which repeats its value of shape {table.shape}")
    return namespace(loc).broadcast_to(loc, table.shape).astype(table.dtype)

"""The observation side of a sweep: the rows' sufficient statistics, and the cells that have to be drawn."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions import CensoredRows, PoissonRows
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.numerics.backend import jit, namespace
from graphmodels.observations import column_units, lognormal_moments
from samplers.reading import Sites
from samplers.steps.cells import Cells, IntervalCells, MissingCells, draw_missing_cells, update_cells
from samplers.steps.counts import CountCells, hamiltonian_rows
from samplers.steps.mean import Moments, moments_of

# A table that is mostly zeros gets a Hamiltonian step of this many leaps in each sweep.
LEAPS = 20

Position = dict[str, Array]
"""The value of every latent site, and of the sweep's own latent variables, whose names start with an underscore."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """A table of Gaussian rows. Complete ones are held as moments; the m others live in the position at ``name``.

    If each row has a fixed mean of its own, all moments are those of the rows minus their means.
    """

    complete: Moments
    estimate: Moments  # rough moments of all rows, from the data alone
    index: Array | np.ndarray  # (m,), the incomplete rows
    cells: Cells | None
    name: str = field(metadata={"static": True})
    leaps: Array | None = None
    offset: Array | None = None  # (m, p), the incomplete rows' own means
    most_missing: int = field(default=0, metadata={"static": True})  # cells of one row

    @classmethod
    def empty(cls, size: int) -> "Rows":
        """No rows of ``size`` variables."""
        return cls.of_table(jnp.zeros((0, size)), "")

    @classmethod
    def of_table(cls, table: Array, name: str, incomplete: int | None = None, offset: Array | None = None) -> "Rows":
        """An observed table with NaN in its missing cells, and room for ``incomplete`` rows that have some.

        By default there is room for just those rows or, under ``jit``, where they cannot be counted, for all.
        """
        xp = namespace(table)
        table = xp.asarray(table)
        gaps = xp.isnan(table).sum(1)
        needed = int(np.count_nonzero(gaps)) if is_concrete(table) else None
        if incomplete is None:
            incomplete = len(table) if needed is None else needed
        elif needed is not None and needed > incomplete:
            raise ValueError(
                f"The table has changed: {needed} of its rows have missing cells, and the chain was started with "
                f"{incomplete}. Start a new chain for it: in NumPyro, call warmup again or set post_warmup_state=None."
            )
        residual = table if offset is None else table - offset
        if not incomplete:
            moments = moments_of(residual)
            return cls(moments, moments, xp.zeros(0, int), None, name)
        order = xp.argsort(gaps == 0, stable=True)
        index = xp.sort(order[:incomplete])
        filled = MissingCells(residual).guess(column_units(residual).centre)
        return cls(
            complete=moments_of(namespace(residual, order).asarray(residual)[order[incomplete:]]),
            estimate=moments_of(filled),
            index=index,
            cells=MissingCells(table[index]),
            name=name,
            offset=None if offset is None else offset[index],
            most_missing=max(int(gaps.max()), 1) if is_concrete(table) else table.shape[1],
        )

    @classmethod
    def read(cls, sites: Sites, name: str, loc: Array | None = None) -> "Rows":
        """The rows at site ``name``, whose own distribution the caller reads: observed, or behind counts or levels.

        ``loc`` is their mean, which is taken out here if it is fixed and differs between rows.
        """
        value, size = sites.value(name), sites.law(name).event_shape[0]
        if np.ndim(value) not in (1, 2) or np.shape(value)[-1] != size:
            sites.refuse(name, f"it has shape {np.shape(value)}, not (rows, {size})")
        table = as_float(checked_table(namespace(value).atleast_2d(value), f"'{name}'"))
        offset = None
        if loc is not None and has_own_means(sites, name, loc):
            if np.broadcast_shapes(loc.shape, table.shape) != table.shape:
                sites.refuse(name, f"its mean has shape {loc.shape}, which repeats its value of shape {table.shape}")
            offset = namespace(loc).broadcast_to(loc, table.shape).astype(table.dtype)
        if name in sites.latent:
            return cls._read_latent(sites, name, offset)
        own = f"_{name}_incomplete"
        if sites.auxiliary is None:
            return cls.of_table(table, own, None, offset)
        return cls.of_table(table, own, sites.auxiliary[own].shape[-2] if own in sites.auxiliary else 0, offset)

    @classmethod
    def _read_latent(cls, sites: Sites, name: str, offset: Array | None) -> "Rows":
        shape = jnp.shape(sites.value(name))
        for child in sites.find(PoissonRows, CensoredRows):
            law = sites.law(child)
            poisson = isinstance(law, PoissonRows)
            latent = law.log_rate if poisson else law.latent
            if child in sites.latent or sites.parents(child, latent) != {name}:
                continue
            sites.source(child, latent)
            sites.claim(name, type(sites.law(name)))
            observed = namespace(sites.value(child)).asarray(as_float(sites.value(child)))
            known = [observed, law.exposure] if poisson else [law.lower, law.upper]
            if np.broadcast_shapes(*map(np.shape, known), shape) != shape or len(shape) != 2:
                sites.refuse(child, f"it must have one cell for each of '{name}', whose shape is {shape}")
            first, second = (namespace(part).broadcast_to(part, shape) for part in known)
            cells, estimate = (_count_cells if poisson else _interval_cells)(first, second, offset)
            leaps = namespace(observed).where((observed == 0).mean() > 0.5, LEAPS, 0)
            leaps = None if not poisson or (is_concrete(leaps) and leaps == 0) else leaps
            nothing = moments_of(np.zeros((0, shape[1]), estimate.mean.dtype))  # type: ignore[arg-type]
            return cls(nothing, estimate, np.arange(shape[0]), cells, name, leaps, offset)
        reason = "nothing is observed of it as PoissonRows or CensoredRows; for prior draws, give it no rows"
        return sites.refuse(name, reason)

    @property
    def seen(self) -> Moments:
        """The moments of the table as a chain starts it. Those of counts are smoother than ``estimate``."""
        return moments_of(self._residual(self.init()[self.name])) if self.has_counts else self.estimate

    @property
    def has_counts(self) -> bool:
        return isinstance(self.cells, CountCells)

    @property
    def unit(self) -> Array:
        """The columns' own units. Log rates have none."""
        unit = self.estimate.unit
        return namespace(unit).ones_like(unit) if self.has_counts else unit

    def in_units(self, unit: Array) -> tuple["Rows", Position]:
        """These rows divided by ``unit``, and the unit of what they keep in a position."""
        complete, estimate = self.complete.in_units(unit), self.estimate.in_units(unit)
        cells, offset = self.cells, self.offset
        if not self.has_counts:
            cells, offset = jax.tree.map(lambda values: values / unit, (cells, offset))
        return replace(self, complete=complete, estimate=estimate, cells=cells, offset=offset), {self.name: unit}

    def init(self, given: Position | None = None) -> Position:
        """Starting values of the incomplete rows. Those in ``given`` are kept where the table allows them."""
        if self.cells is None:
            return {}
        guess = self.cells.guess(self.mean_of_rows(self.estimate.mean))
        if given is None or self.name not in given:
            return {self.name: guess}
        rows = given[self.name]
        if isinstance(self.cells, IntervalCells):
            rows = jnp.where((self.cells.lower <= rows) & (rows <= self.cells.upper), rows, guess)
        return {self.name: rows}

    def mean_of_rows(self, mean: Array) -> Array:
        """The mean of the incomplete rows, given the part that the sweep keeps track of: (p,) or (m, p)."""
        return mean if self.offset is None else mean + self.offset

    def step(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        """Move the unknown cells. ``mean`` is (p,), or (m, p) with a row for each incomplete row."""
        if self.cells is None:
            return position
        mean = self.mean_of_rows(mean)
        cell_key, row_key = random.split(key)
        rows = update_cells(cell_key, self.cells, position[self.name], mean, omega)
        if isinstance(self.cells, CountCells) and self.leaps is not None:
            rows = hamiltonian_rows(row_key, self.cells, rows, mean, omega, self.leaps)
        return position | {self.name: rows}

    def refresh(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        """Draw the missing cells anew. Other latent cells are sites of the model, and stay as they are."""
        if not isinstance(self.cells, MissingCells):
            return position
        rows = draw_missing_cells(key, self.cells, self.mean_of_rows(mean), omega, self.most_missing)
        return position | {self.name: rows}

    def moments(self, position: Position) -> Moments:
        """The moments of the table as it is now filled in."""
        if self.cells is None:
            return self.complete
        return self.complete.merge(moments_of(self._residual(position[self.name])))

    def _residual(self, rows: Array) -> Array:
        return rows if self.offset is None else rows - self.offset


def has_own_means(sites: Sites, name: str, loc: Array) -> bool:
    """Whether the mean ``loc`` of the rows at site ``name`` is fixed, and given for each row."""
    return not sites.parents(name, loc) and np.prod(jnp.shape(loc)[:-1]) != 1


def _count_cells(counts: Array, exposure: Array, offset: Array | None) -> tuple[CountCells, Moments]:
    xp = namespace(counts, exposure, offset)
    exposure = xp.where(~xp.isnan(counts) & (exposure > 0), exposure, 0).astype(counts.dtype)
    centre, covariance = lognormal_moments(counts, exposure if offset is None else exposure * xp.exp(offset))
    size = xp.asarray(len(counts), counts.dtype)
    return CountCells(xp.where(exposure > 0, counts, 0), exposure), Moments(size, centre, size * covariance)


@jit
def _interval_cells(lower: Array, upper: Array, offset: Array | None) -> tuple[IntervalCells, Moments]:
    residual = IntervalCells(lower, upper) if offset is None else IntervalCells(lower - offset, upper - offset)
    centre = column_units(jnp.where(lower == upper, residual.lower, jnp.nan)).centre
    return IntervalCells(lower, upper), moments_of(residual.guess(centre))

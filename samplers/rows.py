"""The observation side of a sweep: the rows' sufficient statistics, and the cells that have to be drawn."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, random

from graphmodels.distributions import CensoredRows, PoissonRows
from graphmodels.distributions.base import as_float, is_concrete
from graphmodels.numerics.backend import jit, namespace
from graphmodels.observations import column_units, lognormal_moments
from samplers.reading import Sites, refuse
from samplers.steps.cells import Cells, IntervalCells, MissingCells, update_cells
from samplers.steps.counts import CountCells, hamiltonian_rows
from samplers.steps.mean import Moments, moments_of

# A table that is mostly zeros gets a Hamiltonian step of this many leaps in each sweep.
LEAPS = 20

Position = dict[str, Array]
"""The value of every latent site, and of the sweep's own latent variables, whose names start with an underscore."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rows:
    """A table of Gaussian rows. Complete ones are held as moments; the m others live in the position at ``name``."""

    complete: Moments
    estimate: Moments  # rough moments of all rows, from the data alone
    index: Array | np.ndarray  # (m,), the incomplete rows
    cells: Cells | None
    name: str = field(metadata={"static": True})
    leaps: Array | None = None

    @classmethod
    def empty(cls, size: int) -> "Rows":
        """No rows of ``size`` variables."""
        return cls.of_table(jnp.zeros((0, size)), "")

    @classmethod
    def of_table(cls, table: Array, name: str, incomplete: int | None = None) -> "Rows":
        """An observed table with NaN in its missing cells.

        Under ``jit`` they cannot be counted: then at most ``incomplete`` rows have some, or by default any row may.
        """
        if is_concrete(table):
            incomplete = int(np.isnan(np.asarray(table)).any(1).sum())
        complete, estimate, index, cells = _split_rows(table, len(table) if incomplete is None else incomplete)
        return cls(complete, estimate, index, cells, name)

    @classmethod
    def read(cls, sites: Sites, name: str) -> "Rows":
        """The rows at site ``name``, whose own distribution the caller reads: observed, or behind counts or levels."""
        table = jnp.atleast_2d(as_float(sites.value(name)))
        if table.ndim != 2:
            refuse(name, f"it has shape {table.shape}, not (rows, nodes)")
        if name not in sites.latent:
            own = f"_{name}_incomplete"
            if sites.auxiliary is None:
                return cls.of_table(table, own)
            return cls.of_table(table, own, sites.auxiliary[own].shape[-2] if own in sites.auxiliary else 0)
        for child in sites.find(PoissonRows, CensoredRows):
            law = sites.law(child)
            poisson = isinstance(law, PoissonRows)
            if child in sites.latent or sites.source(child, law.log_rate if poisson else law.latent) != name:
                continue
            sites.claim(name, type(sites.law(name)))
            xp = namespace(sites.value(child))
            observed = xp.asarray(as_float(sites.value(child)))
            cells, estimate = _count_cells(observed, law.exposure) if poisson else _interval_cells(law.lower, law.upper)
            leaps = xp.where((observed == 0).mean() > 0.5, LEAPS, 0)
            leaps_or_none = None if not poisson or (is_concrete(leaps) and leaps == 0) else leaps
            return cls(moments_of(observed[:0]), estimate, np.arange(len(table)), cells, name, leaps_or_none)
        return refuse(name, "nothing is observed of it; for draws from the prior, give the model shape=(0, p)")

    def init(self) -> Position:
        """Starting values of the incomplete rows."""
        return {} if self.cells is None else {self.name: self.cells.guess(self.estimate.mean)}

    def step(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        """Redraw the unknown cells. ``mean`` is (p,), or (n, p) with a row for each row of the table."""
        if self.cells is None:
            return position
        mean = mean[self.index] if mean.ndim == 2 else mean
        cell_key, row_key = random.split(key)
        rows = update_cells(cell_key, self.cells, position[self.name], mean, omega)
        if isinstance(self.cells, CountCells) and self.leaps is not None:
            rows = hamiltonian_rows(row_key, self.cells, rows, mean, omega, self.leaps)
        return position | {self.name: rows}

    def moments(self, position: Position) -> Moments:
        """The moments of the table as it is now filled in."""
        return self.complete if self.cells is None else self.complete.merge(moments_of(position[self.name]))

    def fill(self, table: Array, position: Position) -> Array:
        """The (n, p) ``table`` with its incomplete rows as they are now."""
        return table if self.cells is None else table.at[self.index].set(position[self.name])


def _split_rows(table: Array, incomplete: int) -> tuple[Moments, Moments, Array, MissingCells | None]:
    xp = namespace(table)
    if not incomplete:
        moments = moments_of(table)
        return moments, moments, xp.zeros(0, int), None
    table = xp.asarray(table)
    order = xp.argsort(~xp.isnan(table).any(1), stable=True)
    index, filled = xp.sort(order[:incomplete]), xp.where(xp.isnan(table), column_units(table).centre, table)
    return moments_of(table[order[incomplete:]]), moments_of(filled), index, MissingCells(table[index])


def _count_cells(counts: Array, exposure: Array) -> tuple[CountCells, Moments]:
    xp = namespace(counts, exposure)
    exposure = xp.where(xp.isnan(counts), 0, exposure).astype(counts.dtype)
    centre, covariance = lognormal_moments(counts, exposure)
    size = xp.asarray(len(counts), counts.dtype)
    return CountCells(xp.where(exposure > 0, counts, 0), exposure), Moments(size, centre, size * covariance)


@jit
def _interval_cells(lower: Array, upper: Array) -> tuple[IntervalCells, Moments]:
    cells = IntervalCells(lower, upper)
    return cells, moments_of(cells.guess(column_units(jnp.where(lower == upper, lower, jnp.nan)).centre))

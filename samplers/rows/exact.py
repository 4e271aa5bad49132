"""Rows that are observed as they are, apart from missing cells."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions import GaussianRows
from graphmodels.distributions.base import as_float, checked_table, is_concrete
from graphmodels.numerics.backend import namespace
from graphmodels.observations import column_units
from samplers.conditionals.cells import MissingCells, draw_missing_cells
from samplers.conditionals.moments import moments_of
from samplers.parts import Position, Rows, static
from samplers.trace.sites import Sites


class ExactRows(Rows):
    """An observed table with NaN in its missing cells."""

    reads = (GaussianRows,)
    has_units = True

    most_missing: int = static(default=0)  # cells of one row
    may_be_complete: bool = static(default=False)  # the table is traced, and each of its rows has room for gaps

    @classmethod
    def read(cls, sites: Sites, site: str, offset: Array | None) -> Self | None:
        if site in sites.latent:
            return None
        value = sites.value(site)
        table = as_float(checked_table(namespace(value).atleast_2d(value), f"'{site}'"))
        name = f"_{site}_incomplete"
        weight = sites.power(site, table.shape[:1])
        if weight is not None:
            if is_concrete(weight) or not is_concrete(table) or jnp.isnan(table).any():
                table = jnp.where(weight[:, None] == 0, 0, table)
            # With its missing cells integrated out, a row's density has no power that a Gibbs step could serve.
            unserved = jnp.isnan(table).any(1) & (weight != 1)
            if is_concrete(unserved) and unserved.any():
                row = int(unserved.argmax())
                sites.refuse(
                    site, f"row {row} has missing cells and the weight {weight[row]}, where only 0 or 1 can be"
                )
            weight = jnp.where(unserved, jnp.nan, weight).astype(table.dtype)
        if sites.auxiliary is None:
            return cls.of_table(table, name, None, offset, weight)
        incomplete = sites.auxiliary[name].shape[-2] if name in sites.auxiliary else 0
        return cls.of_table(table, name, incomplete, offset, weight)

    @classmethod
    def empty(cls, size: int) -> Self:
        """No rows of ``size`` variables."""
        return cls.of_table(jnp.zeros((0, size)), "")

    @classmethod
    def of_table(
        cls,
        table: Array,
        name: str,
        incomplete: int | None = None,
        offset: Array | None = None,
        weight: Array | None = None,
    ) -> Self:
        """The rows of ``table``, with room for ``incomplete`` rows that have missing cells.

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
            moments = moments_of(residual, weight)
            return cls(name, len(table), moments, moments, xp.zeros(0, int), None, None)
        order = xp.argsort(gaps == 0, stable=True)
        index = xp.sort(order[:incomplete])
        others = order[incomplete:]
        filled = MissingCells(residual).guess(column_units(residual).centre)
        return cls(
            name=name,
            count=len(table),
            complete=moments_of(
                namespace(residual, order).asarray(residual)[others], None if weight is None else weight[others]
            ),
            estimate=moments_of(filled, weight),
            index=index,
            cells=MissingCells(table[index]),
            offset=None if offset is None else offset[index],
            weight=None if weight is None else weight[index],
            most_missing=max(int(gaps.max()), 1) if is_concrete(table) else table.shape[1],
            may_be_complete=needed is None and incomplete == len(table),
        )

    def refresh(
        self, key: Array, position: Position, mean: Array, omega: Array, spread: Array | float = 1.0
    ) -> Position:
        if not isinstance(self.cells, MissingCells):
            return position
        rows = draw_missing_cells(key, self.cells, self.with_offset(mean), omega, self.most_missing, spread)
        return position | {self.name: rows}

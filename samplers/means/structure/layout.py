"""The rows of a structured table as arrays, and a few rows that stand for many."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from graphmodels.distributions import StructuredRows
from graphmodels.numerics.backend import namespace
from graphmodels.numerics.quick_fit import sums_by


class RowLayout(NamedTuple):
    """m rows in time order. A row's log likelihood is multiplied by its mass, and its levels by ``ones``."""

    table: Array  # (m, p)
    covariates: Array  # (m, k)
    predictors: Array  # (m, q), of a chain graph
    ones: Array  # (m,)
    person: Array | None  # (m,)
    mass: Array  # (m,), as a row with all its earlier rows
    opening_mass: Array  # (m,), as a row without them

    @classmethod
    def of(cls, law: StructuredRows, table: Array) -> Self:
        """The rows as they are."""
        xp = namespace(table, law.covariates, law.predictors, law.continued)
        ones = xp.ones(len(table), table.dtype)
        mass = ones if law.continued is None else xp.asarray(law.continued, table.dtype)
        covariates = table[:, :0] if law.covariates is None else xp.asarray(law.covariates, table.dtype)
        predictors = table[:, :0] if law.predictors is None else xp.asarray(law.predictors, table.dtype)
        return cls(table, covariates, predictors, ones, law.person, mass, ones - mass)

    def compressed(self, people: int, lags: int) -> "RowLayout":
        """A panel with the same likelihood as these complete rows of equal weight, if that is shorter by half.

        The likelihood reads only each person's means and the scatter about them. So a person becomes one run of rows,
        and the scatter a few more runs, which have no levels.
        """
        xp = namespace(*self)
        values = xp.concatenate([self.table, self.covariates, self.predictors], axis=1)
        width = values.shape[1]
        groups = max(people, 1)
        length = (groups + width * (lags + 1)) * (lags + 1) + (groups + width if lags else 0)
        if 2 * length > len(values):
            return self
        person = xp.zeros(len(values), int) if self.person is None else xp.asarray(self.person)
        runs = xp.concatenate([xp.roll(values, lag, axis=0) for lag in range(lags, -1, -1)], axis=1)
        blocks = [_summarise(runs, self.mass, person, groups, width)]
        if lags:
            blocks.append(_summarise(values, self.opening_mass, person, groups, width))
        summary = _Summary(*(xp.concatenate(parts) for parts in zip(*blocks, strict=True)))
        is_continued = np.arange(length) < len(blocks[0].mass)
        columns = xp.split(summary.values, np.cumsum([self.table.shape[1], self.covariates.shape[1]]), axis=1)
        return RowLayout(
            table=columns[0],
            covariates=columns[1],
            predictors=columns[2],
            ones=summary.ones,
            person=None if self.person is None else summary.person,
            mass=summary.mass * is_continued,
            opening_mass=summary.mass * ~is_continued,
        )

    def of_people(self, values: Array) -> Array:
        """Each row's share of its person's row of ``values``."""
        return self.ones[:, None] * values[self.person]

    def by_person(self, values: Array, people: int) -> Array:
        """The transpose of :meth:`of_people`; ``values`` is (m,) or (m, p)."""
        assert self.person is not None
        return sums_by(self.person, (self.ones * jnp.asarray(values).T).T, people)


class _Summary(NamedTuple):
    values: Array
    ones: Array
    person: Array
    mass: Array


def _summarise(runs: Array, mass: Array, person: Array, people: int, width: int) -> _Summary:
    """Rows of this ``width`` for the ``runs`` whose ``mass`` is 1. Only the last row of a run has a mass."""
    xp = namespace(runs, mass, person)
    totals = sums_by(person, mass, people)
    origin = runs.mean(0)
    means = sums_by(person, mass[:, None] * (runs - origin), people) / xp.maximum(totals, 1)[:, None]
    root = xp.linalg.qr(mass[:, None] * (runs - origin - means[person]), mode="r")
    length = runs.shape[1] // width
    spare = xp.zeros(len(root), runs.dtype)
    is_last = np.arange(length) == length - 1
    return _Summary(
        values=xp.concatenate([origin + means, root]).reshape(-1, width),
        ones=xp.repeat(xp.concatenate([xp.ones_like(totals), spare]), length),
        person=xp.repeat(xp.concatenate([xp.arange(people), spare.astype(int)]), length),
        mass=(xp.concatenate([totals, spare + 1])[:, None] * is_last).ravel(),
    )

"""Latent rows that are seen through any cell-wise law, which :class:`Cells` states.

The law is a function of the whole table, and cannot be asked about one column. So a round proposes a step for every
cell from that cell's own value, and evaluates the likelihood once for all of them. The columns then take turns to
accept their steps, which needs only the normal law of the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from graphmodels.distributions import Cells, variates
from graphmodels.distributions.base import as_float, is_concrete
from graphmodels.numerics.backend import jit
from samplers.conditionals.cells import CellLikelihood
from samplers.conditionals.counts import ColumnSteps
from samplers.conditionals.moments import Moments, moments_of
from samplers.conditionals.quadratics import RowQuadratics
from samplers.parts import Record, Sites, static
from samplers.rows.counts import SmoothRows

ROUNDS = 4
# The best step of a random walk on a normal law, in standard deviations.
STEP_SIZE = 2.4
# The search for a start doubles or halves its step in each round, and moves only for this gain in log likelihood.
SEARCH_ROUNDS = 40
SEARCH_GAIN = 0.5


@dataclass(frozen=True)
class _TracedLaw:
    """A law's traced operations. Those of one function that read alike are equal, and so share compiled code."""

    law: Callable
    text: str
    jaxpr: Any = field(compare=False)


class _Local(NamedTuple):
    """The log likelihood of each cell at ``value``, and the standard deviation of a step from there."""

    value: Array
    log_likelihood: Array
    width: Array


class AnyCells(Record):
    """The cells' log likelihood, as a program whose ``arrays`` include whatever the law's function closed over."""

    program: _TracedLaw = static()
    arrays: tuple[Array, ...]
    start: Array  # (n, p), NaN in the missing cells
    power: Array | None = None  # (n, 1)

    @classmethod
    def of(cls, law: Cells, observed: Array) -> Self:
        traced = jax.make_jaxpr(lambda latent: law.of_cells(latent, observed))(law.latent)
        program = _TracedLaw(law.law, str(traced.jaxpr), traced.jaxpr)
        return cls(program, tuple(traced.consts), as_float(observed).astype(law.latent.dtype))

    def log_likelihood(self, latent: Array) -> Array:
        jaxpr = self.program.jaxpr
        arrays = [jnp.asarray(array, own.aval.dtype) for array, own in zip(self.arrays, jaxpr.constvars)]
        (cells,) = jax.core.eval_jaxpr(jaxpr, arrays, latent.astype(jaxpr.invars[0].aval.dtype))
        cells = cells.astype(latent.dtype)
        return cells if self.power is None else jnp.where(self.power > 0, self.power * cells, 0)

    def guess(self, centre: Array) -> Array:
        return jnp.where(jnp.isnan(self.start), centre, self.start)

    def local(self, value: Array, precision: Array) -> _Local:
        """A step suits the normal law's ``precision`` and the likelihood's curvature. Its slope serves at a kink."""
        ones = jnp.ones_like(value)
        with_slope = lambda x: jax.jvp(self.log_likelihood, (x,), (ones,))  # noqa: E731
        (level, slope), (_, curvature) = jax.jvp(with_slope, (value,), (ones,))
        information = jnp.maximum(-curvature, 0) + slope**2 / 4
        information = jnp.where(jnp.isfinite(information), information, 0)
        return _Local(value, level, STEP_SIZE * lax.rsqrt(precision + information))


@jit(static_argnames="rounds")
def _search(cells: AnyCells, rounds: int) -> tuple[Array, Array]:
    """For each cell, a latent value that suits what was observed, and its log likelihood."""
    observed = jnp.nan_to_num(cells.start)

    def better(best: tuple[Array, Array], candidate: Array, gain: float) -> tuple[Array, Array]:
        level = cells.log_likelihood(candidate)
        wins = level > best[1] + gain
        return jnp.where(wins, candidate, best[0]), jnp.where(wins, level, best[1])

    def look_around(number: Array, state: tuple[tuple[Array, Array], Array]) -> tuple[tuple[Array, Array], Array]:
        best, step = state
        found, _ = lax.scan(lambda own, side: (better(own, best[0] + side * step, SEARCH_GAIN), None), best, sides)
        is_lost = jnp.isneginf(found[1])
        return found, jnp.where((found[0] != best[0]) | is_lost, 2 * step, step / 2)

    sides = jnp.array([-1, 1], observed.dtype)
    # These suit a log link, the identity and a logit.
    candidates = jnp.stack([jnp.log(jnp.abs(observed) + 0.5), observed, 0 * observed])
    nothing = (0 * observed, jnp.full_like(observed, -jnp.inf))
    best, _ = lax.scan(lambda own, candidate: (better(own, candidate, 0.0), None), nothing, candidates)
    (value, level), _ = lax.fori_loop(0, rounds, look_around, (best, jnp.ones_like(observed)))
    return jnp.where(jnp.isnan(cells.start), jnp.nan, value), level


@jit
def _reads_other_cells(cells: AnyCells, direction: Array) -> Array:
    """Whether some cell's log likelihood changes along ``direction`` by more than its own slope accounts for."""
    value = cells.guess(jnp.ones(())) + direction / 100
    _, change = jax.linearize(cells.log_likelihood, value)
    along, own = jax.vmap(change)(jnp.stack([direction, jnp.ones_like(value)]))
    noise = 1e-3 * jnp.nan_to_num(jnp.abs(along) + jnp.abs(own), posinf=0).mean()
    return (jnp.abs(along - own * direction) > 1e-2 * jnp.abs(along) + noise).mean() > 0.05


class AnyLawRows(SmoothRows):
    """The latent rows behind :class:`Cells`."""

    reads = (Cells,)

    cells: AnyCells  # type: ignore[assignment]

    @classmethod
    def read_cells(cls, sites: Sites, observer: str, site: str) -> AnyCells:  # type: ignore[override]
        law = sites.law(observer)
        observed = sites.value(observer)
        if jnp.shape(observed) != law.shape():
            sites.refuse(observer, f"it must have one cell for each of '{site}', whose shape is {law.shape()}")
        cells = AnyCells.of(law, observed)
        # A block beside other kernels is read anew in each sweep, where only a rough scale is needed.
        is_known = all(map(is_concrete, jax.tree.leaves(cells)))
        start, level = _search(cells, SEARCH_ROUNDS if is_known or sites.needs_start else 0)
        cells = replace(cells, start=start)
        if not is_known:
            return cells
        if not np.isfinite(level).all():
            row, column = np.argwhere(~np.isfinite(level))[0]
            value = np.asarray(observed)[row, column]
            raise ValueError(f"Row {row}, column {column} of '{observer}' holds {value}, which its law cannot give.")
        if _reads_other_cells(cells, np.random.default_rng(0).uniform(-1, 1, start.shape).astype(start.dtype)):
            sites.refuse(site, f"the law of a cell of '{observer}' depends on other cells of it")
        return cells

    @classmethod
    def to_power(cls, cells: CellLikelihood, power: Array) -> AnyCells:  # type: ignore[override]
        assert isinstance(cells, AnyCells)
        return replace(cells, power=power)

    @classmethod
    def estimate_of(cls, cells: CellLikelihood, offset: Array | None) -> Moments:
        assert isinstance(cells, AnyCells)
        residual = cells.start if offset is None else cells.start - offset
        centre = jnp.nan_to_num(jnp.nanmean(residual, 0))
        return moments_of(jnp.where(jnp.isnan(residual), centre, residual))

    def column_steps(self, deviation: Array) -> ColumnSteps:
        """The moves matter where a cell tells about as much as its prior does."""
        spread = self.estimate.spread
        width = 2 / len(deviation) ** 0.5 * jnp.stack([spread, jnp.ones_like(spread)])
        return ColumnSteps(width, jnp.zeros_like(spread))

    def moved(self, key: Array, values: Array, mean: Array, omega: Array) -> Array:
        return self.moved_under(key, values, RowQuadratics.of_normal(values - mean, omega))

    def moved_under(self, key: Array, values: Array, law: RowQuadratics) -> Array:
        """Metropolis–Hastings steps for every cell."""
        precision = law.diagonal

        def decide(column: tuple[Array, Array], shift: Array, precision: Array) -> tuple[Array, Array]:
            step, bar = column
            accepted = precision * step * (shift - step / 2) > bar
            return jnp.where(accepted, step, 0), accepted

        def one_round(here: _Local, uniform: Array) -> tuple[_Local, None]:
            normal = variates.to_normal(uniform[0])
            there = self.cells.local(here.value + here.width * normal, precision)
            narrowing = here.width / there.width
            log_ratio = there.log_likelihood - here.log_likelihood
            log_ratio += jnp.log(narrowing) + normal**2 * (1 - narrowing**2) / 2
            bar = jnp.log(uniform[1]) - log_ratio
            accepted = law.after(here.value - values).scan_columns(decide, ((there.value - here.value).T, bar.T))
            return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), there, here), None

        noise = variates.open_uniform(key, (ROUNDS, 2, *values.shape), values.dtype)
        return lax.scan(one_round, self.cells.local(values, precision), noise)[0].value

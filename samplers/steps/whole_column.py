"""The column update in which all of a column's entries are integrated out while its indicators move.

A column's conditional is a linear model with a point-mass prior on its slopes; see :mod:`samplers.steps.event_scan`.
That scan holds a column's other entries while one flips, which costs little and suits neighbours that are unrelated.
Where they are collinear, an edge can come or go only if the others make up for it, as they do here.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.numerics.algebra import cho_solve, cholesky, inverse, solve_triangular
from graphmodels.numerics.backend import at, by_platform, one_kernel, put
from samplers.steps.choices import choose, place_of_max
from samplers.steps.entries import EntryPrior
from samplers.steps.moments import Evidence
from samplers.steps.tableau import first_after

# Prior log odds beyond this force an edge, or forbid it.
_CERTAIN = 1e4
# A column with more edges than this is left to the plain scan, and to the columns at their other ends.
SLOTS = 24


class _Regression(NamedTuple):
    """exp(−w'Pw/2 + h'w) on the ``active`` entries, as in :class:`samplers.steps.tableau.Tableau`.

    Only the active rows of the swept matrix are held, each in a slot.
    """

    rows: Array  # (slots, p); zeros in a free slot
    owner: Array  # (slots,); −1 for a free slot
    diagonal: Array
    linear: Array
    active: Array
    draw: Array  # from the law of the active entries

    @classmethod
    def empty(cls, diagonal: Array, linear: Array, slots: int) -> "_Regression":
        rows = jnp.zeros((slots, len(linear)), linear.dtype)
        return cls(rows, jnp.full(slots, -1, jnp.int32), diagonal, linear, jnp.zeros(len(linear), bool), rows[0])

    def toggle(self, i: Array, original: Array, normal: Array) -> "_Regression":
        """Switch entry i, whose row of P is ``original``, on or off. The other entries of the draw follow it."""
        here, was_active = jnp.arange(len(original)) == i, at(self.active, i)
        shared = original.at[jnp.maximum(self.owner, 0)].get(mode="promise_in_bounds", wrap_negative_indices=False)
        row = jnp.where(was_active, self.owner == i, -shared) @ self.rows
        row += jnp.where(was_active | self.active, 0, original)
        pivot, linear, sign = at(self.diagonal, i), at(self.linear, i), jnp.where(was_active, -1, 1)
        slopes = row / pivot

        slot = place_of_max(self.owner == jnp.where(was_active, i, -1))
        others = self.rows - at(self.rows, i, 1)[:, None] * jnp.where(here, 1 - sign / pivot, slopes)
        step = jnp.where(was_active, -at(self.draw, i), linear / pivot + normal * lax.rsqrt(jnp.abs(pivot)))
        direction = jnp.where(here, 1, jnp.where(self.active, jnp.where(was_active, slopes, -row), 0))
        return _Regression(
            rows=put(others, slot, jnp.where(was_active, 0, jnp.where(here, -1 / pivot, slopes))),
            owner=put(self.owner, slot, jnp.where(was_active, -1, i)),
            diagonal=jnp.where(here, -1 / pivot, self.diagonal - row * slopes),
            linear=jnp.where(here, sign * linear / pivot, self.linear - linear * slopes),
            active=self.active ^ here,
            draw=self.draw + step * direction,
        )


class _Column(NamedTuple):
    """What the moves of one column read. Off the diagonal, P is ``rate``·(Σ + ``sigma``·``before``ᵀ)."""

    covariance: Array
    sigma: Array
    before: Array
    rate: Array
    odds: Array  # the prior's part of each entry's log posterior odds
    is_free: Array

    def toggle(self, model: _Regression, i: Array, uniform: Array) -> _Regression:
        original = self.rate * (at(self.covariance, i) + at(self.sigma, i) * self.before)
        return model.toggle(i, original, variates.to_normal(uniform))

    def activate(self, model: _Regression, present: Array, uniform: Array) -> _Regression:
        def one_entry(slot: Array, state: tuple[Array, _Regression]) -> tuple[Array, _Regression]:
            i = first_after(state[0], present)
            return i, self.toggle(state[1], i, at(uniform, slot))

        return by_platform(
            lambda: lax.fori_loop(jnp.int32(0), present.sum(dtype=jnp.int32), one_entry, (jnp.int32(-1), model))[1],
            lambda: self._activate_at_once(model, present, uniform),
        )

    def _activate_at_once(self, model: _Regression, present: Array, uniform: Array) -> _Regression:
        """The same by one factorisation."""
        owner = jnp.flatnonzero(present, size=len(model.owner), fill_value=-1).astype(jnp.int32)
        chosen = (owner[:, None] == jnp.arange(len(present))).astype(uniform.dtype)
        original = self.rate * (chosen @ self.covariance + (chosen @ self.sigma)[:, None] * self.before)
        original = jnp.where(chosen == 1, model.diagonal, original)
        root = cholesky(original @ chosen.T + jnp.diag(owner < 0))
        rows = cho_solve(root, jnp.where(present, -chosen, original))
        mean = cho_solve(root, chosen @ model.linear)
        draw = mean + solve_triangular(root, variates.to_normal(uniform), lower=True, trans=1)
        diagonal = jnp.where(present, (chosen * rows).sum(0), model.diagonal - (original * rows).sum(0))
        linear = jnp.where(present, mean @ chosen, model.linear - mean @ original)
        return _Regression(rows, owner, diagonal, linear, present, draw @ chosen)

    def swap(self, model: _Regression, uniform: Array) -> _Regression:
        """Take away one edge at random, and draw its place anew: often one node stands in for another."""
        movable = model.active & self.is_free
        i = choose(movable.astype(uniform.dtype), uniform[0])
        here = jnp.arange(len(movable)) == i
        row, pivot, linear = at(model.rows, place_of_max(model.owner == i)), at(model.diagonal, i), at(model.linear, i)
        total = jnp.where(here, -1 / pivot, model.diagonal - row**2 / pivot)
        pull = jnp.where(here, -linear / pivot, model.linear - linear / pivot * row)
        allowed = self.is_free & (~model.active | here)
        score = jnp.where(allowed, self.odds + pull**2 / total / 2, -jnp.inf)
        weights = jnp.where(allowed, jnp.exp(score - score.max()) * lax.rsqrt(total), 0)
        landing = choose(weights, uniform[1])

        def turn(number: Array, model: _Regression) -> _Regression:
            return self.toggle(model, jnp.where(number == 0, i, landing), uniform[2])

        moves = movable.any() & (landing != i) & at(allowed, landing)
        return lax.fori_loop(jnp.int32(0), 2 * moves.astype(jnp.int32), turn, model)

    def flip(self, model: _Regression, uniform: Array) -> _Regression:
        """Offer each entry a flip, by a Metropolis rule. The scan jumps over those that refuse."""
        bar = jnp.log(uniform[0])

        def next_flip(after: Array, model: _Regression) -> Array:
            pivot = jnp.abs(model.diagonal)
            gain = jnp.where(model.active, -1, 1) * (self.odds + model.linear**2 / pivot / 2) - jnp.log(pivot) / 2
            has_room = model.active | (model.owner.min() < 0)
            return first_after(after, self.is_free & has_room & (gain > bar))

        def one_flip(state: tuple[Array, _Regression]) -> tuple[Array, _Regression]:
            model = self.toggle(state[1], state[0], at(uniform[1], state[0]))
            return next_flip(state[0], model), model

        return lax.while_loop(lambda state: state[0] < len(bar), one_flip, (next_flip(jnp.int32(-1), model), model))[1]


def whole_column_scan(key: Array, omega: Array, evidence: Evidence, prior: EntryPrior) -> Array:
    """One pass over the columns, under a point-mass spike; the new Ω."""
    size, dtype = len(omega), omega.dtype
    node = jnp.arange(size, dtype=jnp.int32)
    slots = min(SLOTS, size - 1)
    rates = jnp.diag(evidence.scatter) + 2 * prior.diagonal_rate
    gamma_key, key = random.split(key)
    schur = variates.gamma(gamma_key, jnp.full(size, evidence.size / 2 + 1, dtype)) * 2 / rates
    uniform = variates.open_uniform(key, (size, 2 * size + slots + 3), dtype)
    assert prior.log_odds is not None
    odds = prior.log_odds + (jnp.log(prior.precision) - prior.precision * prior.mean**2) / 2
    linear = prior.precision * prior.mean - evidence.scatter

    def update_column(j: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        omega, covariance, variances = state
        old, sigma = jnp.where(node == j, 0, at(omega, j)), at(covariance, j)
        before = -sigma / at(sigma, j)
        fits = (old != 0).sum() <= slots
        is_free = fits & (jnp.abs(at(odds, j)) < _CERTAIN) & (node != j)
        column = _Column(covariance, sigma, before, at(rates, j), at(odds, j), is_free)
        of_flips, of_entries, of_swap = jnp.split(at(uniform, j), [2 * size, 2 * size + slots])

        variances = variances + sigma * before
        model = _Regression.empty(
            column.rate * jnp.maximum(variances, 0) + at(prior.precision, j), at(linear, j), slots
        )
        model = column.activate(model, fits & (old != 0), of_entries)
        model = column.swap(model, of_swap)
        model = column.flip(model, of_flips.reshape(2, size))

        new = jnp.where(fits, jnp.where(model.active, model.draw, 0), old)
        after = jnp.where(node == j, -1, new @ covariance + (sigma @ new) * before)
        gamma = at(schur, j)
        row = jnp.where(node == j, gamma + new @ after, new)
        covariance = covariance + sigma[:, None] * before + after[:, None] * (after / gamma)
        return put(put(omega, j, row), j, row, 1), covariance, variances + after**2 / gamma

    covariance = inverse(omega)
    start = (omega, covariance, jnp.diag(covariance))
    return one_kernel(lambda: lax.fori_loop(jnp.int32(0), jnp.int32(size), update_column, start), size)[0]

"""A chain graph's effects: their scan, and moves of one to another place in its row of Ψ.

The likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), with U = ΨᵀXᵀXΨ.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.numerics.discrete import choose, place_of_max, scan_by_platform, settle
from samplers.numerics.tableau import first_after


class _Outcome(NamedTuple):
    """What the update of one outcome's effects reads."""

    number: Array
    present: Array
    cross: Array
    covariance: Array
    precision: Array  # of each effect's conditional in the slab
    threshold: Array  # an effect is present if its squared pull is larger
    noise: Array


class _Scan(NamedTuple):
    """One outcome's effects, part of the way through them."""

    effects: Array
    present: Array
    pull: Array  # the gradient of the log likelihood, had each effect alone been zero
    place: Array  # the next effect that needs work


def update_effects(
    key: Array,
    psi: Array,
    present: Array,
    gram: Array,
    cross: Array,
    covariance: Array,
    precision: Array,
    log_odds: Array,
) -> tuple[Array, Array]:
    """Draw each effect together with its indicator, outcome by outcome.

    ``gram`` is XᵀX, ``cross`` XᵀY and ``covariance`` Ω⁻¹; the slab's ``precision`` is (p, q).
    """
    uniform = variates.open_uniform(key, (2, *psi.T.shape), psi.dtype)
    own_curvature = jnp.diag(covariance)[:, None] * jnp.diag(gram)
    total = own_curvature + precision.T
    logistic = jnp.log(uniform[1] / (1 - uniform[1]))
    bar = 2 * (logistic - jnp.broadcast_to(log_odds, psi.shape).T) + jnp.log(total / precision.T)
    noise = variates.to_normal(uniform[0]) * lax.rsqrt(total)
    between = gram - jnp.diag(jnp.diag(gram))

    def update_outcome(fitted: Array, inputs: tuple[_Outcome, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        """``fitted`` is (gram·Ψ)ᵀ."""
        own, old, curvature = inputs
        pull = own.cross - own.covariance @ fitted + curvature * old
        scan = (own, between, old, pull)
        present, effects = scan_by_platform(len(old), partial(_in_turn, *scan), partial(_at_once, *scan))
        return put(fitted, own.number, gram @ effects), (effects, present)

    outcomes = _Outcome(jnp.arange(len(covariance)), present.T, cross.T, covariance, total, bar * total, noise)
    columns, indicators = lax.scan(update_outcome, psi.T @ gram, (outcomes, psi.T, own_curvature))[1]
    return columns.T, indicators.T


def _in_turn(own: _Outcome, between: Array, old: Array, pull: Array) -> tuple[Array, Array]:
    """One outcome's next indicators and effects. A zero that stays zero changes nothing, so it is jumped over."""
    variance = at(own.covariance, own.number)

    def next_place(pull: Array, after: Array) -> Array:
        return first_after(after, own.present | (pull**2 > own.threshold))

    def draw(scan: _Scan) -> _Scan:
        j = scan.place
        pull = at(scan.pull, j)
        is_present = pull**2 > at(own.threshold, j)
        value = jnp.where(is_present, pull / at(own.precision, j) + at(own.noise, j), 0)
        pulls = scan.pull - variance * (value - at(scan.effects, j)) * at(between, j)
        return _Scan(put(scan.effects, j, value), put(scan.present, j, is_present), pulls, next_place(pulls, j))

    first = _Scan(old, own.present, pull, next_place(pull, jnp.int32(-1)))
    last = one_kernel(lambda: lax.while_loop(lambda scan: scan.place < len(old), draw, first), len(old))
    return last.present, last.effects


def _at_once(own: _Outcome, between: Array, old: Array, pull: Array) -> tuple[Array, Array]:
    """The same scan. Given the new indicators, each effect is linear in those before it: one triangular system."""
    earlier = at(own.covariance, own.number) * jnp.tril(between, -1)
    alone = pull / own.precision + own.noise

    def draw_all(guess: Array) -> tuple[Array, Array]:
        system = (guess / own.precision)[:, None] * earlier
        step = solve_triangular(system, guess * alone - old, lower=True, unit_diagonal=True)
        return (pull - earlier @ step) ** 2 > own.threshold, jnp.where(guess, old + step, 0)

    return settle(draw_all, own.present, old)


class EffectLaw(NamedTuple):
    """The effects' likelihood exp(tr(Ψᵀ·cross) − tr(Ψᵀ·gram·Ψ·covariance)/2), and their slab's ``precision``."""

    gram: Array
    cross: Array
    covariance: Array
    precision: Array

    @property
    def transposed(self) -> "EffectLaw":
        return EffectLaw(self.covariance, self.cross.T, self.gram, self.precision.T)


class _FittedEffects(NamedTuple):
    """Ψ, or one of its rows."""

    values: Array
    fitted: Array  # values·covariance


class _Offers(NamedTuple):
    """What the swaps within one row read. The random numbers belong to the places that the effects leave."""

    covariance: Array
    weight: Array  # the row's own entry of the Gram matrix
    others: Array  # the gradient of the log likelihood, were the row zero
    total: Array  # the precision of an effect at each place
    factor: Array  # the Bayes factor of an effect with no pull
    priority: Array  # zero where there is no effect
    landing: Array
    noise: Array

    def place_for(self, pull: Array, is_free: Array, uniform: Array) -> Array:
        """Draw a free place, with the effect's value integrated out."""
        score = jnp.where(is_free, pull**2 / self.total / 2, -jnp.inf)
        return choose(self.factor * jnp.exp(score - score.max()), uniform)

    def in_turn(self, row: _FittedEffects) -> _FittedEffects:
        """Move one effect after another."""
        places = jnp.arange(len(self.total), dtype=jnp.int32)

        def offer(state: tuple[Array, _FittedEffects]) -> tuple[Array, _FittedEffects]:
            waiting, row = state
            i = place_of_max(waiting)
            values = jnp.where(places == i, 0, row.values)
            fitted = row.fitted - at(row.values, i) * at(self.covariance, i)
            pull = self.others - self.weight * fitted
            k = self.place_for(pull, values == 0, at(self.landing, i))
            total = at(self.total, k)
            value = at(pull, k) / total + variates.to_normal(at(self.noise, i)) * lax.rsqrt(total)
            moved = _FittedEffects(put(values, k, value), fitted + value * at(self.covariance, k))
            return jnp.where(places == i, 0, waiting), moved

        return lax.while_loop(lambda state: state[0].max() > 0, offer, (self.priority, row))[1]

    def at_once(self, row: _FittedEffects) -> _FittedEffects:
        """The same moves. Given where the effects land, their values solve one triangular system.

        The matrices have a row for each turn and a column for each place. Turns beyond the last effect do nothing.
        """
        places = jnp.arange(len(self.total), dtype=jnp.int32)
        origin = jnp.argsort(self.priority, stable=True)[::-1].astype(jnp.int32)
        is_effect = self.priority[origin] > 0
        normal = variates.to_normal(self.noise[origin])
        # Each turn's view of the row if no effect had landed yet.
        remaining = jnp.where(jnp.cumsum(origin[:, None] == places, 0) > 0, 0, row.values)
        removed = jnp.cumsum(row.values[origin, None] * self.covariance[origin], 0)
        pull_of_remaining = self.others - self.weight * (row.fitted - removed)

        def offer_all(guess: Array) -> tuple[Array, Array]:
            lands = is_effect[:, None] & (guess[:, None] == places)
            coupling = jnp.where(is_effect[:, None], self.weight * self.covariance[guess], 0)
            total = self.total[guess]
            alone = pull_of_remaining[places, guess] / total + normal * lax.rsqrt(total)
            values = solve_triangular(coupling.T[guess] / total[:, None], alone, lower=True, unit_diagonal=True)
            pull = pull_of_remaining - _sums_above(values[:, None] * coupling)
            is_free = (remaining == 0) & (_sums_above(lands) == 0)
            chosen = jax.vmap(self.place_for)(pull, is_free, self.landing[origin])
            return jnp.where(is_effect, chosen, guess), jnp.where(lands, values[:, None], 0).sum(0)

        _, values = settle(offer_all, origin, row.values)
        return _FittedEffects(values, values @ self.covariance)


def _sums_above(rows: Array) -> Array:
    """For each row, the sum of those before it."""
    return jnp.cumsum(jnp.pad(rows[:-1], ((1, 0), (0, 0))), 0)


def swap_effects(key: Array, psi: Array, law: EffectLaw) -> Array:
    """Offer each effect another place in its row of Ψ, all of whose entries have the same prior odds.

    Where outcomes are correlated, a weak effect may be on one or on its neighbour. A scan of single flips goes from one
    to the other only through a state with both or neither. With Ψ transposed, this serves correlated predictors.
    """
    uniform = variates.open_uniform(key, (len(psi), 3, psi.shape[1]), psi.dtype)
    variances = jnp.diag(law.covariance)

    def update_row(j: Array, state: _FittedEffects) -> _FittedEffects:
        row = _FittedEffects(at(state.values, j), at(state.fitted, j))
        order, landing, noise = at(uniform, j)
        weight = at(at(law.gram, j), j)
        total = weight * variances + at(law.precision, j)
        offers = _Offers(
            covariance=law.covariance,
            weight=weight,
            others=at(law.cross, j) - at(law.gram, j) @ state.fitted + weight * row.fitted,
            total=total,
            factor=jnp.sqrt(at(law.precision, j) / total),
            # The effects take their turns in a random order, or the order would depend on the state.
            priority=jnp.where(row.values != 0, order, 0),
            landing=landing,
            noise=noise,
        )
        moved = scan_by_platform(len(total), lambda: offers.in_turn(row), lambda: offers.at_once(row))
        return _FittedEffects(put(state.values, j, moved.values), put(state.fitted, j, moved.fitted))

    start = _FittedEffects(psi, psi @ law.covariance)
    last = one_kernel(lambda: lax.fori_loop(jnp.int32(0), jnp.int32(len(psi)), update_row, start), max(psi.shape))
    return last.values

"""A chain graph's effects. Its likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), U = ΨᵀXᵀXΨ."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.steps.choices import choose, place_of_max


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
    places = jnp.arange(len(gram), dtype=jnp.int32)

    def update_outcome(fitted: Array, inputs: tuple[_Outcome, Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        """``fitted`` is (gram·Ψ)ᵀ. A zero that stays zero changes nothing, so the scan jumps over all such."""
        own, effects, curvature = inputs
        variance = at(own.covariance, own.number)

        def next_place(pull: Array, after: Array | int) -> Array:
            needs_work = (places > after) & (own.present | (pull**2 > own.threshold))
            return jnp.where(needs_work, places, len(places)).min()

        def draw(scan: _Scan) -> _Scan:
            j = scan.place
            pull = at(scan.pull, j)
            is_present = pull**2 > at(own.threshold, j)
            value = jnp.where(is_present, pull / at(own.precision, j) + at(own.noise, j), 0)
            pulls = scan.pull - variance * (value - at(scan.effects, j)) * at(between, j)
            return _Scan(put(scan.effects, j, value), put(scan.present, j, is_present), pulls, next_place(pulls, j))

        pull = own.cross - own.covariance @ fitted + curvature * effects
        first = _Scan(effects, own.present, pull, next_place(pull, -1))
        last = one_kernel(lambda: lax.while_loop(lambda scan: scan.place < len(places), draw, first), len(places))
        return put(fitted, own.number, gram @ last.effects), (last.effects, last.present)

    outcomes = _Outcome(jnp.arange(len(covariance)), present.T, cross.T, covariance, total, bar * total, noise)
    columns, indicators = lax.scan(update_outcome, psi.T @ gram, (outcomes, psi.T, own_curvature))[1]
    return columns.T, indicators.T


class EffectLaw(NamedTuple):
    """The effects' likelihood exp(tr(Ψᵀ·cross) − tr(Ψᵀ·gram·Ψ·covariance)/2), and their slab's ``precision``."""

    gram: Array
    cross: Array
    covariance: Array
    precision: Array

    @property
    def transposed(self) -> "EffectLaw":
        return EffectLaw(self.covariance, self.cross.T, self.gram, self.precision.T)


class _Row(NamedTuple):
    """One predictor's effects, part of the way through their swaps."""

    waiting: Array  # the priority of each effect that is still to be offered one
    effects: Array
    fitted: Array  # effects·covariance


def swap_effects(key: Array, psi: Array, law: EffectLaw) -> Array:
    """Offer each effect another place in its row of Ψ, all of whose entries have the same prior odds.

    Where outcomes are correlated, a weak effect may be on one or on its neighbour. A scan of single flips goes from one
    to the other only through a state with both or neither. With Ψ transposed, this serves correlated predictors.
    """
    places = jnp.arange(psi.shape[1], dtype=jnp.int32)
    uniform = variates.open_uniform(key, (len(psi), 3, len(places)), psi.dtype)
    variances = jnp.diag(law.covariance)

    def update_row(j: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """The second array is Ψ·covariance."""
        order, landing, noise = at(uniform, j)
        weight = at(at(law.gram, j), j)
        total = weight * variances + at(law.precision, j)
        factor = jnp.sqrt(at(law.precision, j) / total)
        others = at(law.cross, j) - at(law.gram, j) @ state[1] + weight * at(state[1], j)

        def offer(row: _Row) -> _Row:
            i = place_of_max(row.waiting)
            effects = jnp.where(places == i, 0, row.effects)
            fitted = row.fitted - at(row.effects, i) * at(law.covariance, i)
            pull = others - weight * fitted
            score = jnp.where(effects == 0, pull**2 / total / 2, -jnp.inf)
            k = choose(factor * jnp.exp(score - score.max()), at(landing, i))
            value = at(pull, k) / at(total, k) + variates.to_normal(at(noise, i)) * lax.rsqrt(at(total, k))
            return _Row(
                jnp.where(places == i, 0, row.waiting), put(effects, k, value), fitted + value * at(law.covariance, k)
            )

        # The effects take their turns in a random order, or the order would depend on the state.
        first = _Row(jnp.where(at(state[0], j) != 0, order, 0), at(state[0], j), at(state[1], j))
        last = lax.while_loop(lambda row: row.waiting.max() > 0, offer, first)
        return put(state[0], j, last.effects), put(state[1], j, last.fitted)

    start = (psi, psi @ law.covariance)
    return one_kernel(lambda: lax.fori_loop(jnp.int32(0), jnp.int32(len(psi)), update_row, start), max(psi.shape))[0]

"""A chain graph's effects. Its likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), U = ΨᵀXᵀXΨ."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import variates
from graphmodels.numerics.backend import at, one_kernel, put
from samplers.steps.guessing import scan_by_platform, settle
from samplers.steps.tableau import first_after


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

"""A chain graph's effects. Its likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), U = ΨᵀXᵀXΨ."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from graphmodels.numerics.backend import at, one_kernel, put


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

"""A chain graph's effects. Its likelihood is |Ω|^(n/2)·exp(tr(ΨᵀXᵀY) − tr(SΩ)/2 − tr(UΩ⁻¹)/2), U = ΨᵀXᵀXΨ."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions import variates
from samplers.steps.column import Conditional, scan_with_spike
from samplers.steps.entries import EntryPrior


class _Outcome(NamedTuple):
    """What the update of one outcome's effects reads."""

    number: Array
    present: Array
    cross: Array
    covariance: Array
    prior: EntryPrior
    normal: Array
    logistic: Array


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

    def update_outcome(columns: Array, own: _Outcome) -> tuple[Array, Array]:
        k = own.number
        variance = own.covariance[k]
        likelihood = Conditional(variance * gram, own.cross - gram @ (own.covariance @ columns), variance)
        step, present = scan_with_spike(likelihood, columns[k], own.present, own.prior, own.normal, own.logistic)
        return columns.at[k].set(jnp.where(present, columns[k] + step, 0)), present

    zero = jnp.zeros_like(psi.T)
    prior = EntryPrior(precision.T + zero, zero, zero, jnp.broadcast_to(log_odds, psi.shape).T)
    normal = variates.to_normal(uniform[0])
    logistic = jnp.log(uniform[1] / (1 - uniform[1]))
    outcomes = _Outcome(jnp.arange(len(covariance)), present.T, cross.T, covariance, prior, normal, logistic)
    columns, indicators = lax.scan(update_outcome, psi.T, outcomes)
    return columns.T, indicators.T

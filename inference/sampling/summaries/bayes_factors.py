"""Bayes factors of edges under a stated slab, from a fit whose own slab is learned.

A learned slab can narrow until a tiny edge and no edge look alike, and then nothing is evidence of absence. Here a
pair's partial correlation is uniform within ±w, and the rest of the model keeps the law that it has without that edge.
Given the rest, an entry's likelihood is normal, so its Bayes factor b has a closed form. With P₀ and P₁ the chances of
no edge and of an edge given the rest, the Bayes factor is E[b·P₀]/E[P₀] over the posterior.

Only a few draws are weighed like that. All draws tell E[P₁], so P₁ serves as a control variate: where b·P₀ moves with
it from draw to draw, as on collinear data, the few draws' error in one is taken for their error in the other.

With groups, the entry is one group's, and the rest includes the other groups' entries.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from scipy.special import log_expit, log_ndtr

from graphmodels.distributions.pairs import pack
from graphmodels.distributions.tied import ABSENT, OWN, SHARED, different_mass, log_roles
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.keys import unrolled
from inference.execution.programs import KeptJit
from samplers.engine import GibbsState
from samplers.parts import Position
from samplers.priors.tied import TiedPrior
from samplers.sweep import Sweep

WIDTHS = (1.0, 0.5, 0.25, 0.1)
# With fewer draws than this on either side, counting them tells less than the conditional chances do.
FEWEST_DRAWS = 10


class _Conditional(NamedTuple):
    """Each pair's entry given the rest, in units of √(ω_ii·ω_jj): its likelihood is N(``centre``, ``error``²)."""

    centre: Array
    error: Array
    log_spike: Array  # the likelihood's mean under the spike, over its value at zero
    log_odds: Array  # of the learned slab


def _conditional(key: Array, sweep: Sweep, position: Position, group: int) -> _Conditional:
    """In one group's network. See :mod:`samplers.columns.event` and :mod:`samplers.columns.dense`."""
    mean, rows = sweep.groups[group]
    omega = sweep.precision(position, group)
    evidence = mean.evidence(mean.augment(key, position, rows, omega), rows)
    prior = sweep.prior.conditional(key, position, group)
    assert prior.log_odds is not None
    covariance = inverse(omega)
    pivot = jnp.diag(covariance)[:, None]
    slope = covariance / pivot
    rate = (jnp.diag(evidence.scatter) + 2 * prior.diagonal_rate)[:, None]
    curvature = rate * (pivot.T - slope * covariance)
    gradient = rate * slope - evidence.scatter
    if evidence.signal is not None:
        fitted = covariance @ evidence.signal @ covariance
        own = jnp.diag(fitted)[:, None]
        curvature += pivot * (own.T - 2 * slope * fitted + slope**2 * own)
        gradient += fitted - slope * own
    curvature = jnp.maximum(curvature, jnp.finfo(omega.dtype).eps * rate * pivot.T)
    pull = gradient + curvature * omega

    def log_evidence(precision: Array, centre: Array | float) -> Array:
        fit = (pull + precision * centre) ** 2 / (curvature + precision) - precision * centre**2
        return (fit - jnp.log1p(curvature / precision)) / 2

    log_spike = 0 * pull if prior.spike_precision is None else log_evidence(prior.spike_precision, 0.0)
    log_odds = prior.log_odds + log_evidence(prior.precision, prior.mean) - log_spike
    if isinstance(sweep.prior, TiedPrior):
        shared = _shared_value(sweep.prior, position, group)
        log_slab = log_evidence(prior.precision, 0.0)
        log_shared = jnp.where(shared == 0, log_slab, pull * shared - curvature * shared**2 / 2)
        log_odds = _tied_log_odds(sweep.prior, position, group, prior.log_odds, log_slab, log_shared)
    spread = jnp.sqrt(jnp.diag(omega))
    unit = spread[:, None] * spread
    return _Conditional(*map(pack, (pull / curvature / unit, lax.rsqrt(curvature) / unit, log_spike, log_odds)))


def _shared_value(prior: TiedPrior, position: Position, group: int) -> Array:
    """(p, p): the value that groups other than this one share, or zero if none does."""
    is_shared = jnp.delete(position[prior.pattern], group, axis=0) == SHARED
    values = jnp.delete(position[prior.omega], group, axis=0)
    return (is_shared * values).sum(0) / jnp.maximum(is_shared.sum(0), 1)


def _tied_log_odds(
    prior: TiedPrior, position: Position, group: int, pair_odds: Array, log_slab: Array, log_shared: Array
) -> Array:
    """Of an edge in one group, given the other groups' roles and values.

    ``pair_odds`` are the log prior odds of an edge in some group. ``log_slab`` and ``log_shared`` are the log
    likelihood ratios, against zero, of a value of the group's own and of the shared one.
    """
    others = jnp.delete(position[prior.pattern], group, axis=0)
    shares = jnp.atleast_2d(prior.shares.value(position))
    differs = prior.differ_probability.value(position)
    kinds = jnp.ones(1, shares.dtype) if prior.kind_shares is None else prior.kind_shares.value(position)

    def different(role: int) -> Array:
        of_kinds = log_roles(jnp.concatenate([others, jnp.full_like(others[:1], role)]), shares)
        return jax.nn.logsumexp(jnp.moveaxis(of_kinds, 0, -1) + jnp.log(differs * kinds), axis=-1)

    absent = jnp.where((others == ABSENT).all(0), -pair_odds, different(ABSENT))
    shared = jnp.where((others == SHARED).all(0), jnp.log1p(-differs), different(SHARED))
    return jnp.logaddexp(shared + log_shared, different(OWN) + log_slab) - absent


def tied_prior_probability(prior: TiedPrior, draws: dict[str, np.ndarray]) -> np.ndarray:
    """(p, p): that of an edge in one group, at the posterior means of the shares."""
    shares = draws["role_shares"].mean((0, 1)) if prior.kind_shares is None else np.asarray(prior.shares.fixed)
    absent = shares[..., ABSENT]
    lacks = (absent - absent**prior.num_groups) / np.asarray(different_mass(jnp.asarray(shares), prior.num_groups))
    if prior.kind_shares is not None:
        lacks = draws["kind_shares"].mean((0, 1)) @ lacks
    known = np.full(prior.shape[1:], np.nan) if prior.patterns.known is None else np.asarray(prior.patterns.known)
    in_some = np.where(np.isnan(known), draws["edge_probability"].mean(), known)
    return in_some * (1 - draws["differ_probability"].mean() * float(lacks))


@KeptJit
def _conditionals(sweep: Sweep, states: GibbsState, number: int) -> _Conditional:
    """For each chain, and for each group if there are several."""

    def of_chain(inputs: tuple[Array, GibbsState]) -> _Conditional:
        key, state = inputs
        position = state.position | state.auxiliary
        if len(sweep.groups) == 1:
            return _conditional(key, sweep, position, 0)
        keys = random.split(key, len(sweep.groups))
        groups = [_conditional(own, sweep, position, group) for group, own in enumerate(keys)]
        return _Conditional(*map(jnp.stack, zip(*groups)))

    chains = len(states.position[sweep.prior.omega])
    return lax.map(of_chain, (random.split(random.fold_in(unrolled(random.key(0)), number), chains), states))


def weigh(widths: tuple[float, ...], sweep: Sweep, states: GibbsState, number: int) -> np.ndarray:
    """The logs of the sums over chains of P₀, P₁, P₁², P₁·b·P₀ for the first width, and b·P₀ for each width."""
    found = jax.device_get(_conditionals(sweep, states, number))
    # A chain at a time, since each of the terms is as large as a matrix.
    terms = (_log_terms(widths, _Conditional(*own)) for own in zip(*found))
    with np.errstate(invalid="ignore"):
        return reduce(np.logaddexp, terms)


def _log_terms(widths: tuple[float, ...], conditional: _Conditional) -> np.ndarray:
    centre, error, log_spike, log_odds = (np.asarray(part, float) for part in conditional)
    distance = np.abs(centre)
    absent = log_expit(-log_odds)
    present = log_expit(log_odds)
    peak = (distance / error) ** 2 / 2 + np.log(error * np.sqrt(2 * np.pi)) - log_spike
    # A pair that the prior forces or forbids has no Bayes factor.
    with np.errstate(invalid="ignore", divide="ignore"):
        stated = []
        for width in widths:
            near = log_ndtr((width - distance) / error)
            far = log_ndtr((-width - distance) / error)
            log_inside = near + np.log(-np.expm1(far - near))
            stated.append(peak + log_inside - np.log(2 * width) + absent)
        return np.stack([absent, present, 2 * present, present + stated[0], *stated])


def bayes_factors(sums: np.ndarray, probability: np.ndarray, draws: int) -> np.ndarray:
    """For each width, from the ``sums`` of :func:`weigh` and the share of all ``draws`` that have each edge."""
    is_counted = np.minimum(probability, 1 - probability) * draws >= FEWEST_DRAWS
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        absent, present, square, product, *stated = sums - np.logaddexp(sums[0], sums[1])
        slope = np.expm1(product - present - stated[0]) / np.expm1(square - 2 * present)
        error = np.nan_to_num(slope).clip(0, 1) * (present - np.log(probability))
        return np.exp(np.stack(stated) - np.where(is_counted, error + np.log1p(-probability), absent))

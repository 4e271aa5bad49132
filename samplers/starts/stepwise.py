"""Stepwise regressions of several variables, each on all the others, from their correlation matrix."""

import math
from typing import NamedTuple

import numpy as np
from jax import Array

from graphmodels.numerics.backend import namespace, while_loop

# A round reads this many numbers at most, unless that leaves a regression fewer than `_FEWEST_SLOTS` predictors.
_ROUND_BUDGET = 10_000_000
_FEWEST_SLOTS = 8
_ROWS_PER_SLOT = 3
# A predictor is left out if the others explain all but this share of it. No residual variance is taken to be smaller.
_FLOOR = 1e-6


class Regressions(NamedTuple):
    """Row t belongs to target t. All variables have variance 1."""

    slopes: Array  # (targets, variables), zero where a variable is left out
    evidence: Array  # (targets, variables): a predictor's deviance over what chance gives the best of all; or zero
    residual: Array  # (targets,), variances


class _Selection(NamedTuple):
    """Each target has slots for its predictors. The rows and columns of an empty slot are zero."""

    rounds: Array
    moved: Array  # whether the last round changed anything
    chosen: Array  # (targets, slots), variables
    filled: Array  # (targets, slots)
    inverse: Array  # (targets, slots, slots), of the predictors' correlation matrix
    slopes: Array  # (targets, slots)
    shared: Array  # (targets, variables): each variable's covariance with the target, given the predictors
    left: Array  # (targets, variables): each variable's variance, given the predictors


def stepwise(correlation: Array, count: int, targets: int, most: int) -> Regressions:
    """Regress the first ``targets`` variables of ``count`` rows, each on at most ``most`` others.

    In each round a regression drops its weakest predictor if chance could explain it, and otherwise adds the best one.
    """
    xp = namespace(correlation)
    size = len(correlation)
    dtype = correlation.dtype
    affordable = max(_ROUND_BUDGET // (targets * size), _FEWEST_SLOTS)
    slots = max(min(most, size - 1, count // _ROWS_PER_SLOT, affordable), 1)
    target = np.arange(targets)
    slot = np.arange(slots)
    variable = np.arange(size)
    floor = max(_FLOOR, 100 * float(np.finfo(dtype).eps))
    chance = 2 * math.log(size) + 2

    def residual(search: _Selection) -> Array:
        return xp.maximum(xp.diagonal(search.left), floor)

    def deviance(search: _Selection, ratio: Array) -> Array:
        """That of a predictor which divides the residual variance by ``ratio``."""
        freedom = xp.maximum(count - 2 - search.filled.sum(1, keepdims=True), 0)
        return freedom.astype(dtype) * xp.log(ratio)

    def losses(search: _Selection) -> Array:
        pivots = xp.where(search.filled, xp.diagonal(search.inverse, axis1=1, axis2=2), 1)
        return deviance(search, 1 + search.slopes**2 / xp.maximum(pivots, floor) / residual(search)[:, None])

    def gains(search: _Selection) -> Array:
        usable = (search.left > floor) & (variable != target[:, None])
        explained = xp.where(usable, search.shared**2 / xp.maximum(search.left, floor), 0)
        before = residual(search)[:, None]
        return deviance(search, before / xp.maximum(before - explained, floor))

    def one_round(search: _Selection) -> _Selection:
        loss = xp.where(search.filled, losses(search), xp.inf)
        gain = gains(search)
        drops = loss.min(1) < chance
        # The margin keeps a predictor from coming and going for ever.
        adds = ~drops & (gain.max(1) > 1.1 * chance) & ~search.filled.all(1)
        best = gain.argmax(1)
        place = xp.where(drops, loss.argmin(1), search.filled.argmin(1))
        here = slot == place[:, None]
        chosen = xp.where(here & adds[:, None], best[:, None], search.chosen)

        # Either change is of rank one, along the part of that predictor which the others do not explain.
        entering = here - (search.inverse @ correlation[search.chosen, best[:, None]][..., None])[..., 0]
        leaving = search.inverse[target, place]
        direction = xp.where(drops[:, None], leaving, entering)
        pivot = xp.where(drops, -leaving[target, place], xp.maximum(search.left[target, best], floor))
        weight = ((drops | adds) / pivot)[:, None]
        pull = xp.where(drops, search.slopes[target, place], search.shared[target, best])[:, None]
        covariance = (direction[:, None] @ correlation[chosen])[:, 0]

        filled = search.filled ^ (here & (drops | adds)[:, None])
        inverse = search.inverse + (weight * direction)[:, :, None] * direction[:, None]
        return _Selection(
            rounds=search.rounds + 1,
            moved=(drops | adds).any(),
            chosen=chosen.astype(np.int32),
            filled=filled,
            inverse=inverse * (filled[:, :, None] & filled[:, None]),
            slopes=(search.slopes + weight * pull * direction) * filled,
            shared=search.shared - weight * pull * covariance,
            left=search.left - weight * covariance**2,
        )

    empty = xp.zeros((targets, slots), dtype)
    start = _Selection(
        rounds=xp.asarray(0, np.int32),
        moved=xp.asarray(True),
        chosen=empty.astype(np.int32),
        filled=empty > 0,
        inverse=xp.zeros((targets, slots, slots), dtype),
        slopes=empty,
        shared=correlation[:targets],
        left=xp.ones((targets, size), dtype),
    )
    found = while_loop(lambda search: search.moved & (search.rounds < 3 * slots), one_round, start)
    member = (found.chosen[..., None] == variable) & found.filled[..., None]
    slopes, evidence = (xp.einsum("ts,tsv->tv", part, member) for part in (found.slopes, losses(found) / chance))
    return Regressions(slopes, evidence, residual(found))

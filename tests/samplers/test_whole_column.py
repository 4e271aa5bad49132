"""One column's moves keep the law that enumerating its sets of edges gives."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri, softmax
from scipy.stats import chisquare

from graphmodels.distributions.tied import ABSENT, OWN, SHARED
from samplers.columns import tied, whole
from samplers.columns.groups import ColumnValues
from samplers.columns.panels import Covariance
from samplers.columns.tied_pair import PatternWeights
from tests.joint_distribution import assert_same_law

# Node 0 owns the column. Its five neighbours are collinear.
SIZE, SLOTS, DRAWS = 6, 3, 200_000
RNG = np.random.default_rng(0)
FACTORS = RNG.normal(size=(SIZE, 3)) * (np.arange(SIZE) > 0)[:, None]
REDUCED = FACTORS @ FACTORS.T
PRECISION = 2 * REDUCED + np.diag(RNG.uniform(0.3, 3, SIZE))
LINEAR, ODDS = 2 * RNG.normal(size=SIZE), RNG.normal(0.3, 0.5, SIZE)
SETS = np.array([(False, *own) for own in product([False, True], repeat=SIZE - 1) if sum(own) <= SLOTS])


def log_weight(active):
    within, linear = PRECISION[np.ix_(active, active)], LINEAR[active]
    return ODDS[active].sum() + (linear @ np.linalg.solve(within, linear) - np.linalg.slogdet(within)[1]) / 2


def redraw(present, of_flips, of_swap, normal):
    arrays = map(jnp.asarray, (np.diag(PRECISION), LINEAR, ODDS))
    numbers = whole.ColumnNumbers(of_flips, of_swap, normal)
    return whole.WholeColumn(jnp.int32(0), Covariance.of(jnp.asarray(REDUCED)), 2.0, *arrays, numbers).redraw(
        1.0 * present
    )


@pytest.mark.parametrize("flips", [True, False], ids=["with flips that outgrow the room", "the swap alone"])
def test_the_edges_and_their_values_keep_their_law(flips, monkeypatch):
    monkeypatch.setattr(whole, "SLOTS", SLOTS)
    rng, weights = np.random.default_rng(1), np.exp([log_weight(active) for active in SETS])
    before = SETS[rng.choice(len(SETS), DRAWS, p=weights / weights.sum())]
    of_flips = rng.random((DRAWS, SIZE)) if flips else np.full((DRAWS, SIZE), np.inf)
    noise = (of_flips, rng.random((DRAWS, SIZE)), ndtri(rng.random((DRAWS, SLOTS + 2))))
    after = np.asarray(jax.lax.map(lambda inputs: redraw(*inputs), (before, *noise)))

    members = [((after != 0) == active).all(1) for active in SETS]
    assert ((after != 0) != before).any(1).mean() > 0.3
    assert chisquare([own.sum() for own in members], DRAWS * weights / weights.sum()).pvalue > 1e-3
    for active, own in zip(SETS[1:], members[1:]):
        within = PRECISION[np.ix_(active, active)]
        white = (after[own][:, active] - np.linalg.solve(within, LINEAR[active])) @ np.linalg.cholesky(within)
        error = 5 / np.sqrt(len(white))
        np.testing.assert_allclose(white.mean(0), 0, atol=error)
        np.testing.assert_allclose(white.T @ white / len(white), np.eye(active.sum()), atol=1.5 * error)


def test_the_levels_of_tied_groups_keep_the_law_of_their_column():
    """Pairs 1 and 2 differ between the three groups. Each of pairs 3 to 5 is in all of them or in none."""
    rng, draws = np.random.default_rng(2), 20_000
    factors = rng.normal(size=(3, SIZE, 3)) * (np.arange(SIZE) > 0)[:, None]
    reduced, rate = factors @ factors.mT, np.array([[0.5], [1.0], [2.0]])
    scatter, slab = rng.normal(size=(3, SIZE)), rng.uniform(1, 4, SIZE)
    log_odds, differ = np.append(-np.inf, ODDS[1:]), 0.4
    different = [[ABSENT, SHARED, OWN], [ABSENT, SHARED, ABSENT], [ABSENT, OWN, OWN]]
    patterns = np.array([np.hstack([different, [alike] * 3]) for alike in product([ABSENT, SHARED], repeat=3)])

    log_weights, columns = [], []
    for pattern in patterns:
        # Each distinct value fills these entries of the (groups, p) array.
        places = [(pattern == SHARED) & (np.arange(SIZE) == i) for i in range(SIZE)]
        places += [np.eye(3 * SIZE, dtype=bool)[k].reshape(3, SIZE) for k in np.flatnonzero(pattern == OWN)]
        design = 1.0 * np.array([own for own in places if own.any()])
        prior = design.max(1) @ slab
        precision = np.einsum("agi,gik,bgk->ab", design * rate, reduced, design) + np.diag(prior)
        mean = np.linalg.solve(precision, -(design * scatter).sum((1, 2)))
        log_prior = (log_odds[3:] + np.log(1 - differ)) @ (pattern[0, 3:] == SHARED) + np.log(prior).sum() / 2
        log_weights.append(log_prior + (mean @ precision @ mean - np.linalg.slogdet(precision)[1]) / 2)
        columns.append(np.tensordot(rng.multivariate_normal(mean, np.linalg.inv(precision), draws), design, 1))
    chosen = rng.choice(len(patterns), draws, p=softmax(log_weights))
    before = patterns[chosen], np.array(columns)[chosen, np.arange(draws)]

    curvature = rate * np.diagonal(reduced, axis1=1, axis2=2)
    arrays = (0, reduced, 0 * scatter, 0 * scatter, rate, curvature, scatter, slab, log_odds)
    column = tied._TiedColumn(*map(jnp.asarray, arrays))
    weights = PatternWeights(np.log(1 - differ), None, None)

    def move(inputs):
        key, pattern, values = inputs
        numbers = whole.ColumnNumbers.of_pass(key, SIZE, float).of_turn(0)
        return column.redraw_levels(ColumnValues(pattern, values, None), weights, numbers)

    after = jax.device_get(jax.lax.map(move, (jax.random.split(jax.random.key(0), draws), *before)))
    np.testing.assert_allclose(after.fitted, np.einsum("ngi,gik->ngk", after.values, reduced), atol=1e-9)
    np.testing.assert_array_equal(after.values[:, 0, 1], after.values[:, 1, 1])
    assert_same_law(*({"pattern": pattern, "values": values} for pattern, values in (before, after[:2])))

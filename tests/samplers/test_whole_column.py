"""One column's moves keep the law that enumerating its sets of edges gives."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import ndtri
from scipy.stats import chisquare

from samplers.columns.panels import Covariance
from samplers.columns.whole import _WholeColumn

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
    reduced = Covariance(jnp.asarray(REDUCED), jnp.zeros((2, SIZE)), jnp.zeros(2), 0, np.diag(REDUCED))
    arrays = map(jnp.asarray, (np.diag(PRECISION), LINEAR, ODDS, np.arange(SIZE) > 0))
    return _WholeColumn(jnp.int32(0), reduced, 2.0, *arrays, normal).redraw(present, SLOTS, of_flips, of_swap)


@pytest.mark.parametrize("flips", [True, False], ids=["with flips that outgrow the room", "the swap alone"])
def test_the_edges_and_their_values_keep_their_law(flips):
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

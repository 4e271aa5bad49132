"""An accelerator guesses all the choices of a scan and corrects them. It must end where a CPU's loop does.

The evidence is weak and the variables are correlated, so that one choice often changes the next.
"""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from graphmodels.distributions.tied import ABSENT, OWN, SHARED
from samplers.columns.groups import GroupNetworks
from samplers.columns.tied import tied_scan, visit_tied_columns
from samplers.columns.tied_pair import TiedEntries
from samplers.conditionals.clusters import PairLikelihood, draw_singly
from samplers.conditionals.effects import EffectLaw, swap_effects, update_effects
from samplers.conditionals.moments import Evidence
from samplers.numerics import discrete as guessing

SIZE, GROUPS, PREDICTORS, ROWS = 7, 3, 5, 12
RNG = np.random.default_rng(0)
Y = RNG.normal(size=(GROUPS, ROWS, SIZE)) + RNG.normal(size=(GROUPS, ROWS, 1))
X = RNG.normal(size=(ROWS, PREDICTORS)) + RNG.normal(size=(ROWS, 1))
SLAB = RNG.uniform(1, 4, (PREDICTORS, SIZE))
LAW = EffectLaw(*map(jnp.asarray, (X.T @ X, X.T @ Y[0], np.cov(Y[0].T), SLAB)))
# The rows go from empty to full.
PSI = RNG.normal(size=SLAB.shape) * (RNG.random(SLAB.shape) < np.linspace(0, 1, PREDICTORS)[:, None])
STATISTICS = RNG.normal(size=(2, SIZE, SIZE))
PAIRS = PairLikelihood(jnp.asarray(STATISTICS + STATISTICS.mT), jnp.asarray(RNG.normal(0, 0.4, (2, 3, 3))))


def tied_columns(key, state):
    # The first pair is known to be an edge, and the second to be none.
    log_odds = np.zeros((SIZE, SIZE))
    log_odds[0, 1:3] = log_odds[1:3, 0] = np.inf, -np.inf
    precision = 2.0 + jnp.add.outer(*[jnp.arange(SIZE)] * 2)
    prior = TiedEntries(precision, jnp.ones((GROUPS, SIZE)), log_odds, jnp.asarray(0.6), jnp.array([0.3, 0.4, 0.3]))
    evidence = Evidence(jnp.asarray(Y.mT @ Y), jnp.full(GROUPS, 1.0 * ROWS))
    networks = tied_scan(key, GroupNetworks(*state), evidence, prior)
    # A visit for each column makes one pass on any device.
    return tuple(visit_tied_columns(jax.random.fold_in(key, 1), networks, evidence, prior, jnp.ones(SIZE)))


def effects(key, state):
    return update_effects(key, *state, *LAW, log_odds=jnp.asarray(0.5))


def swaps(key, state):
    psi = swap_effects(key, state[0], LAW)
    return psi, psi != 0


# Each move's start and the values of its choices, which are the last part of its state.
MOVES = {
    tied_columns: (
        (np.tile(np.eye(SIZE), (GROUPS, 1, 1)), np.zeros((GROUPS, SIZE, SIZE), np.int32)),
        {ABSENT, SHARED, OWN},
    ),
    effects: ((PSI, PSI != 0), {False, True}),
    swaps: ((PSI, PSI != 0), {False, True}),
}


def path_of(move, start):
    keys = jax.random.split(jax.random.key(0), 30)
    return jax.device_get(jax.lax.scan(lambda state, key: (move(key, state),) * 2, start, keys)[1])


@pytest.mark.parametrize("move", MOVES)
def test_an_accelerator_makes_the_choices_of_a_cpu(move, request):
    start, kinds = MOVES[move]
    on_cpu = path_of(move, start)
    request.getfixturevalue("as_accelerator")
    for found, expected in zip(path_of(move, start), on_cpu, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-9, equal_nan=False)
        # Zeros and ties between groups are exact.
        np.testing.assert_array_equal(found == 0, expected == 0)
        np.testing.assert_array_equal(found == found[:, :1], expected == expected[:, :1])
    choices = on_cpu[-1]
    assert set(choices.ravel()) == kinds and (choices[1:] != choices[:-1]).mean() > 0.1


def test_the_guessed_clusters_are_those_of_one_node_after_another():
    log_prior = np.log(np.tile([0.5, 0.3, 0.2], (SIZE, 1)))
    (path,) = path_of(lambda key, state: (draw_singly(key, *state, PAIRS, log_prior),), (np.zeros(SIZE, np.int32),))
    statistics, coefficients = np.asarray(PAIRS.statistics) * (1 - np.eye(SIZE)), np.asarray(PAIRS.coefficients)
    cluster = np.zeros(SIZE, int)
    for key, found in zip(jax.random.split(jax.random.key(0), len(path)), path):
        for node, score in enumerate(log_prior + np.asarray(jax.random.gumbel(key, log_prior.shape))):
            cluster[node] = np.argmax(score + np.einsum("kj,kqj->q", statistics[:, node], coefficients[..., cluster]))
        np.testing.assert_array_equal(found, cluster)
    assert set(path.ravel()) == {0, 1, 2} and (path[1:] != path[:-1]).mean() > 0.1


def test_a_scan_settles_even_if_each_choice_overturns_the_next():
    def opposite_of_the_last(guess):
        return jnp.append(True, ~guess[:-1]), guess.sum()

    choices, total = guessing.settle(opposite_of_the_last, jnp.zeros(9, bool), jnp.asarray(0))
    assert choices.tolist() == [True, False] * 4 + [True] and total == 5


def test_only_a_very_long_scan_goes_in_turn_on_cuda(monkeypatch):
    def program():
        traced = jax.jit(lambda key: effects(key, MOVES[effects][0])).trace(jax.random.key(0))
        return traced.lower(lowering_platforms=("cuda",)).as_text()

    assert "triangular_solve" in program()
    monkeypatch.setattr(guessing, "MOST_AT_ONCE", 1)
    assert "triangular_solve" not in program()

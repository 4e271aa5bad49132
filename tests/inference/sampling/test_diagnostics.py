import numpy as np
import pytest
from numpyro.diagnostics import split_gelman_rubin
from scipy.signal import lfilter

from inference.sampling.run.batches import Batch, Nests, diagnose, leaders
from inference.sampling.run.verdict import is_settled, verdict, worth_extending


def diagnosed(draws, nests=None):
    parts = np.split(draws * 1.0, 8, axis=1)
    return diagnose([Batch(part.shape[1], part.mean(1), part.var(1)) for part in parts], nests, draws.dtype == bool)


def judged(edges, diverged=0):
    watched = {"probability": diagnosed(edges)}
    settled = is_settled(watched, "probability")
    return *verdict(watched, edges.shape[1], diverged, lambda name, index: f"edge {index[0]}", settled), settled


def test_batches_give_split_rhat_and_the_known_sample_size_of_an_ar1():
    draws = lfilter([1], [1, -0.6], np.random.default_rng(0).standard_normal((4, 2000, 300)), axis=1)
    found = diagnosed(draws)
    np.testing.assert_allclose(found.rhat, split_gelman_rubin(draws))
    np.testing.assert_allclose(found.variance, draws.var((0, 1)))
    assert np.median(found.ess) == pytest.approx(8000 * 0.4 / 1.6, rel=0.08)
    assert found.mcse.mean() == pytest.approx(found.mean.std(), rel=0.12)


def test_constant_edges_pass_and_chains_stuck_apart_fail():
    edges = np.random.default_rng(1).random((4, 800, 3)) < [0.5, 0, 1]
    assert judged(edges)[0]["converged"]
    assert not worth_extending({"probability": diagnosed(edges)}, 16)
    edges[0, :, 1] = True
    diagnostics, warnings, settled = judged(edges, 3)
    assert settled.tolist() == [True, False, True] and "1 of the 3 pairs is unsettled" in warnings[0]
    assert "Run longer" in warnings[0] and "Run longer" not in judged(np.tile(edges, (1, 2, 1)))[1][0]
    assert not diagnostics["converged"]
    assert "disagree" in warnings[0] and "edge 1" in warnings[0] and "3 sweeps" in warnings[1]
    assert diagnostics["ess_min"] < 8 and not worth_extending({"probability": diagnosed(edges)}, 16)
    edges[0, 150:, 1] = False
    assert worth_extending({"probability": diagnosed(edges)}, 16)


def test_one_stuck_chain_among_many_is_caught_by_its_error():
    edges = np.zeros((16, 800, 1))
    edges[0] = 1
    diagnostics, warnings, settled = judged(edges)
    assert not diagnostics["converged"] and "edge 0" in warnings[0] and not settled.any()


NESTS = Nests(16, 200)


def nested_edges(switching, chains=250, warmup=200, draws=48, edges=200):
    """Edges of probability 1/2 that all start absent, in chains that are put in nests halfway through the warm-up."""
    rng = np.random.default_rng(2)
    state, path = np.zeros((chains, edges), bool), []
    for sweep in range(warmup + draws):
        state = state[leaders(chains, 16)] if sweep == warmup // 2 else state
        state = state ^ (rng.random(state.shape) < switching)
        path.append(state)
    return np.stack(path[warmup:], 1)


def test_short_chains_in_nests_get_their_true_error_where_split_rhat_would_refuse_them():
    edges = nested_edges(0.03)
    found = diagnosed(edges, NESTS)
    assert is_settled({"probability": found}, "probability").mean() > 0.9 and diagnosed(edges).rhat.min() > 1.2
    assert found.mcse.mean() == pytest.approx(np.sqrt(np.mean((found.mean - 0.5) ** 2)), rel=0.2)
    assert sorted(set(np.bincount(leaders(250, 16)))) == [0, 16, 17]


@pytest.mark.parametrize("switching", [0.002, 0.001, 0.0005])
def test_short_chains_that_remember_their_common_start_are_caught_as_often_as_long_ones(switching):
    flips = np.random.default_rng(4).random((4, 704, 1000)) < switching
    long = {"probability": diagnosed(flips.cumsum(1)[:, 200:] % 2 == 1)}
    watched = {"probability": diagnosed(nested_edges(switching, chains=128), NESTS)}
    assert watched["probability"].mean.mean() < 0.35
    assert is_settled(watched, "probability").mean() <= is_settled(long, "probability").mean() < 0.3


def test_a_drift_that_all_nests_share_is_caught():
    noise = np.random.default_rng(3).normal(size=(128, 48, 1))
    assert diagnosed(noise, NESTS).rhat < 1.01
    assert diagnosed(noise + np.linspace(0, 2, 48)[:, None], NESTS).rhat > 1.05

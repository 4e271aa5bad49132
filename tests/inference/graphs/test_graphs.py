import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from inference import InputError, graphs
from inference.graphs.count_check import CountLaw
from inference.graphs.selection import select


def square(pairs, size):
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = pairs
    return matrix + matrix.T


@given(st.lists(st.sampled_from([0, 0.2, 0.5, 0.8, 0.93, 0.99, 1]), min_size=1), st.floats(0.01, 0.5))
def test_selection_is_the_largest_threshold_set_within_the_rate(probability, rate):
    probability = np.array(probability, float)
    allowed = [t for t in probability if t > 0 and (1 - probability[probability >= t]).mean() <= rate + 1e-12]
    np.testing.assert_array_equal(select(probability, rate), probability >= min(allowed, default=2))


def test_an_edge_of_uncertain_sign_is_only_in_the_unsigned_graph():
    draws = np.array([np.eye(3) - square([0.3, sign * 0.3, -0.3], 3) for sign in (1, -1)])
    np.testing.assert_array_equal(graphs.posterior_graph(draws), 1 - np.eye(3))
    np.testing.assert_array_equal(graphs.posterior_graph(draws, signed=True, fdr=0.1), square([1, 0, -1], 3))
    assert not graphs.posterior_graph(draws, delta=0.4).any()


@given(st.integers(0, 1000))
def test_areas_and_volumes_count_ordered_tuples(seed):
    rng = np.random.default_rng(seed)
    truth = rng.permutation(np.arange(15) % 3 - 1)
    score = rng.integers(0, 3, 15) + truth
    orders = list(itertools.permutations([0, 0.1, 0.2]))
    triples = np.array(list(itertools.product(*(score[truth == sign] for sign in (-1, 0, 1)))))
    volume = (np.diff(triples[:, None] + orders) > 0).all(-1).mean()
    assert graphs.vus(square(score, 6), square(truth, 6)) == pytest.approx(0.5 + (volume - 1 / 6) * 0.6)
    area = stats.mannwhitneyu(score[truth != 0], score[truth == 0]).statistic / 50
    assert graphs.auc(square(score, 6), square(truth, 6)) == pytest.approx(area)
    found = square(np.sign(score - 1), 6)
    plain, signed = (graphs.false_discovery_proportion(found, square(truth, 6), flag) for flag in (False, True))
    assert plain <= signed


def test_graph_similarity_of_the_supplements_table_2():
    first, second = np.zeros((2, 231))
    first[:102], second[66:216] = 1, 1
    assert graphs.graph_similarity(square(first, 22), square(second, 22)) == pytest.approx(36 / 216)


def test_the_independence_test_is_calibrated_and_has_power():
    rng, blocks = np.random.default_rng(0), list("aaabbc")
    mixing = np.eye(6) + 0.7 * (np.array(blocks)[:, None] == blocks)
    tests = [
        graphs.block_independence_test(rng.standard_normal((60, 6)) @ mixing, blocks, replicates=100, seed=k)
        for k in range(150)
    ]
    for method in tests[0].p_values:
        assert stats.kstest([test.p_values[method] for test in tests], "uniform").pvalue > 0.001, method
    linked = rng.standard_normal((60, 6)) @ mixing + 2 * rng.standard_normal((60, 1))
    assert max(graphs.block_independence_test(linked, blocks, replicates=100).p_values.values()) < 0.02
    with pytest.raises(InputError, match="more complete rows"):
        graphs.block_independence_test(linked[:6], blocks)


def test_the_trend_recovers_a_falling_mean_and_spread():
    rng = np.random.default_rng(1)
    w = rng.uniform(0, 1, 780)
    omega = np.eye(40) - square(0.02 - 0.03 * w + 0.05 * np.exp(-1.5 * w) * rng.standard_normal(780), 40)
    trend = graphs.partial_correlation_trend(
        rng.multivariate_normal(np.zeros(40), np.linalg.inv(omega), 50_000), square(w, 40)
    )
    reference = stats.linregress(w, trend.partial_correlation)
    assert trend.mean == pytest.approx((reference.intercept, reference.slope, reference.pvalue), rel=1e-6, abs=0)
    assert trend.spread.slope == pytest.approx(-3, abs=0.5) and trend.spread.p_value < 1e-10


@pytest.mark.parametrize("lost", [0.0, np.array([0.4, 0.1])])
def test_implied_count_moments_and_zeros_match_a_simulation(lost):
    rng, mean, omega = np.random.default_rng(2), np.array([1.0, 0.0]), np.array([[5.0, -2], [-2, 4]])
    exposure = rng.uniform(1, 4, (400_000, 1)) * [1, 2]
    counts = rng.poisson(exposure * np.exp(rng.multivariate_normal(mean, np.linalg.inv(omega), len(exposure))))
    counts *= rng.random(counts.shape) >= lost
    law = CountLaw(mean, np.linalg.inv(omega), exposure, lost)
    first, second = law.moments()
    np.testing.assert_allclose(law.zeros(), (counts == 0).mean(0), atol=0.003)
    np.testing.assert_allclose(first, counts.mean(0), rtol=0.01)
    np.testing.assert_allclose(second, np.cov(counts.T), rtol=0.03)

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.linear_model import Lasso

from graphmodels.distributions.clusters import ClusterPrecisionPrior, Memberships, block_index
from graphmodels.simulate.clusters import affiliation
from inference.modes import clusters_penalty as penalties
from inference.modes.em import ascend, begin
from inference.modes.maximise import Limits, lasso, regressions
from inference.modes.paths import count_edges, read_lasso
from inference.modes.priors.clusters import Graph, bound, sweep
from inference.modes.priors.tied_clusters import e_step, estimate
from inference.modes.rows import WeightedRows

STRUCTURES = ["affiliation", "free"]
bound, estimate, sweep = map(jax.jit, (bound, estimate, sweep))


def random_graph(rng, size, count, structure):
    weights = np.triu(rng.exponential(size=(size, size)) * (rng.random((size, size)) < 0.5), 1)
    graph = Graph(weights + weights.T, rng.random(size) < 0.8, block_index(count, structure))
    return graph, rng.dirichlet(np.ones(count), size)


@pytest.fixture(scope="module")
def sample():
    y, cluster, _ = affiliation(0, n=500, p=30, within=0.5, between=0.02)
    return y, np.cov(y.T, bias=True), cluster


def solved(y, penalty, maximiser=lasso, start=None):
    parts, rows = read_lasso(y, penalty, maximiser), WeightedRows.of(y)
    return ascend(parts, rows, start or begin(parts, rows), Limits(1e-9))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_bound_is_the_models_expected_log_density_plus_entropy(structure):
    graph, memberships = random_graph(np.random.default_rng(0), 4, 2, structure)
    mixture, omega = estimate(graph, memberships), graph.weights + 20 * np.eye(4)
    rate = jnp.zeros(3).at[graph.blocks].set(1 / mixture.scales)
    expected = stats.entropy(memberships, axis=1).sum() + np.trace(omega)
    for labels in map(np.array, itertools.product([0, 1], repeat=4)):
        density = ClusterPrecisionPrior(rate, graph.blocks, labels, 1.0, jnp.ones(4)).log_prob(omega)
        density += Memberships(mixture.proportions, np.full(4, -1)).log_prob(labels)
        expected += memberships[range(4), labels].prod() * density
    assert bound(graph, mixture) == pytest.approx(expected)


@given(seed=st.integers(0, 10**6), structure=st.sampled_from(STRUCTURES))
def test_each_half_of_the_e_step_raises_the_bound(seed, structure):
    graph, memberships = random_graph(np.random.default_rng(seed), 12, 3, structure)
    mixtures = [estimate(graph, memberships)]
    for _ in range(10):
        mixtures.append(mixtures[-1]._replace(memberships=sweep(graph, mixtures[-1])))
        mixtures.append(estimate(graph, mixtures[-1].memberships))
    values = [bound(graph, mixture) for mixture in mixtures]
    assert np.diff(values).min() > -1e-9 and values[-1] > values[0]
    np.testing.assert_array_equal(mixtures[-1].memberships[~graph.free], memberships[~graph.free])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_e_step_ends_at_a_stationary_point_and_survives_an_empty_cluster(structure):
    graph, memberships = random_graph(np.random.default_rng(3), 12, 3, structure)
    memberships[:, 2] = 0
    mixture, value, converged = e_step(graph, memberships / memberships.sum(1, keepdims=True))
    assert converged and np.isfinite(value) and np.isfinite(mixture.scales).all() and mixture.proportions[2] == 0

    def at(logits):
        return bound(graph, mixture._replace(memberships=jnp.pad(jax.nn.softmax(logits), ((0, 0), (0, 1)))))

    logits, nudges = np.log(mixture.memberships[:, :2] + 1e-30), 1e-2 * np.eye(24).reshape(24, 12, 2)
    assert max(at(logits + nudge * graph.free[:, None]) for nudge in nudges) < value + 1e-7


def test_each_m_step_lowers_its_objective_to_the_optimum(sample):
    y, cov, cluster = sample
    state = solved(y, 0.05 * (1 - np.eye(30)))
    for level in 0.1, 0.15:
        penalty = level * penalties.per_pair(np.eye(3)[cluster], penalties.affiliation_ratios(3, 1.2))
        before, state = state.network.precision, solved(y, penalty, start=state)
        after = state.network.precision
        old, new = (np.sum(cov * own + penalty * np.abs(own)) - np.linalg.slogdet(own)[1] for own in (before, after))
        gap = np.linalg.inv(after) - cov
        assert new < old and (np.abs(gap) <= penalty + 1e-6).all()
        np.testing.assert_allclose(gap[after != 0], (penalty * np.sign(after))[after != 0], atol=1e-6)


def test_neighbourhood_rules_match_separate_lasso_regressions(sample):
    y, _, _ = sample
    fits = [Lasso(alpha=0.09, tol=1e-12).fit(np.delete(y, i, 1), y[:, i]) for i in range(30)]
    slopes = np.array([np.insert(fit.coef_, i, 0) for i, fit in enumerate(fits)])
    residual_variances = np.var(y - y @ slopes.T, axis=0)
    own = np.abs((np.eye(30) - slopes) / residual_variances[:, None])
    assert ((own != 0) != (own.T != 0)).any()
    for rule, choose in ("and", np.minimum), ("or", np.maximum):
        network = solved(y, 0.09 * (1 - np.eye(30)), partial(regressions, rule)).network
        np.testing.assert_allclose(np.abs(network.graph), choose(own, own.T), atol=1e-6)


def test_the_largest_useful_penalty_is_where_the_last_edge_goes(sample):
    y, cov, cluster = sample
    pattern = penalties.per_pair(np.eye(3)[cluster], penalties.affiliation_ratios(3, 0.5))
    level = penalties.largest_level(cov, pattern)
    assert [count_edges(solved(y, share * level * pattern)) for share in (1.001, 0.999)] == [0, 1]


def test_the_error_bound_is_the_critical_correlation_of_each_block():
    variances, labels = np.array([1.0, 4, 9, 16, 25]), np.array([0, 0, 1, 1, 2])
    # Under independence a squared correlation is Beta(1/2, (n − 2)/2).
    critical = np.sqrt(stats.beta(0.5, 19).isf(0.05 / 5**2))
    assert penalties.error_bound(np.diag(variances), 40, 0.05).item() == pytest.approx(20 * critical)
    blocks = penalties.error_bound(np.diag(variances), 40, 0.05, labels, 3)
    np.testing.assert_allclose(blocks, critical * np.array([[2, 8, 10], [8, 12, 20], [10, 20, 20]]))


def test_expected_false_counts_chance_edges():
    cov, level = np.cov(np.random.default_rng(0).normal(size=(150, 400)) * 3), np.full((150, 150), 0.9)
    assert np.sum(np.abs(np.triu(cov, 1)) > level) == pytest.approx(penalties.expected_false(cov, 400, level), rel=0.15)

"""Where chains start, at the papers' sizes: near the truth, apart from each other, and kept by the first sweeps."""

from itertools import combinations

import jax
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score

import graphmodels as gm
from graphmodels.simulate.adjusted import sparse_network
from graphmodels.simulate.chain import chain_sample
from graphmodels.simulate.clusters import affiliation
from graphmodels.simulate.joint import three_group_power_law
from samplers import graph_gibbs
from samplers.starts.stepwise import stepwise


def starts(algorithm, chains=4):
    return jax.device_get([algorithm.init(None, jax.random.key(chain)) for chain in range(chains)])


def after(algorithm, state, sweeps):
    for key in jax.random.split(jax.random.key(99), sweeps):
        state, info = algorithm.step(key, state)
        assert not info.diverging
    return state


def true_and_false(found, truth, pairs=True):
    """The share of the true entries that are found, and the number of false ones."""
    found, truth = (np.triu(matrix, 1) != 0 if pairs else np.asarray(matrix) != 0 for matrix in (found, truth))
    return (found & truth).sum() / truth.sum(), (found & ~truth).sum()


def least_difference(states, site):
    """The fewest entries of a discrete site in which two chains differ."""
    return min(int((a.position[site] != b.position[site]).sum()) for a, b in combinations(states, 2))


@pytest.mark.parametrize("observation", ["gaussian", "counts", "ordinal"])
def test_a_network_starts_sparse_with_hyperparameters_to_match(observation):
    y, truth, _ = sparse_network(1, 500, 100)
    y, law = (y - y.mean(0)) / y.std(0), gm.Gaussian()
    if observation == "counts":
        y, law = np.random.default_rng(0).poisson(np.exp(3 + y)), gm.Counts()
    elif observation == "ordinal":
        y, law = np.digitize(y, [-1, -0.3, 0.3, 1]), gm.Ordinal()
    states = starts(graph_gibbs(gm.spike_and_slab, y, observation=law))
    for state in states:
        position = state.position
        found, false = true_and_false(position["edge"], truth)
        assert found > 0.35 and false < 15
        assert position["edge_probability"] == pytest.approx(position["edge"].sum() / (100 * 99), rel=0.1)
        scales = np.sqrt(np.outer(position["node_rate"], position["node_rate"]))
        standard = (position["omega"] * scales)[position["edge"] == 1] * position["slab_precision"] ** 0.5
        assert 0.6 < standard.std() < 1.6 and np.linalg.eigvalsh(position["omega"]).min() > 0
    assert least_difference(states, "edge") > 30
    # The posterior's own spread of a log diagonal entry is about √(2/n).
    assert np.log([np.diag(state.position["omega"]) for state in states]).std(0).mean() > 3 * (2 / 500) ** 0.5


def test_a_chain_graph_of_a_hundred_outcomes_stays_sparse():
    sample = chain_sample("ar1", 1, 1000, 100, 100)
    algorithm = graph_gibbs(gm.chain_graph, sample.y, sample.x)
    states = starts(algorithm)
    for state in states:
        assert true_and_false(state.position["effect"], sample.effects, pairs=False)[0] > 0.8
        assert state.position["effect_probability"] == pytest.approx(0.2, abs=0.04)
    assert least_difference(states, "effect") > 20
    state = after(algorithm, states[0], 40)
    settled = state.position
    found, false = true_and_false(settled["edge"], sample.precision)
    assert found == 1 and false <= 10
    assert true_and_false(settled["effect"], sample.effects, pairs=False)[1] < 300
    # The entries of different chains start further apart than two draws of one chain are.
    later = after(algorithm, state, 10).position
    apart = np.abs(np.diag(states[0].position["omega"] - states[1].position["omega"])).mean()
    assert apart > np.abs(np.diag(later["omega"] - settled["omega"])).mean()


def test_the_first_sweeps_keep_the_clusters():
    sample = affiliation(1, n=400, p=200)
    algorithm = graph_gibbs(gm.latent_clusters, sample.y, 3)
    states = starts(algorithm)
    for state in states:
        within, between = state.position["cluster_rate"]
        assert between > 1.2 * within
        assert adjusted_rand_score(sample.cluster, after(algorithm, state, 5).position["cluster"]) > 0.5
    agreement = [adjusted_rand_score(a.position["cluster"], b.position["cluster"]) for a, b in combinations(states, 2)]
    assert max(agreement) < 0.9

    given = algorithm.init({"cluster": sample.cluster}, jax.random.key(0))
    np.testing.assert_array_equal(given.position["cluster"], sample.cluster)
    assert adjusted_rand_score(sample.cluster, after(algorithm, given, 5).position["cluster"]) > 0.8


def test_known_clusters_keep_their_numbers_and_draw_their_neighbours():
    sample = affiliation(2, n=400, p=60, within=0.4)
    known = np.where(np.arange(60) < 12, (sample.cluster + 1) % 3, -1)
    for state in starts(graph_gibbs(gm.latent_clusters, sample.y, 3, known=known)):
        np.testing.assert_array_equal(state.position["cluster"][:12], known[:12])
        assert np.mean(state.position["cluster"] == (sample.cluster + 1) % 3) > 0.75


def test_groups_start_sparse_and_stay_so():
    sample = three_group_power_law(1, n=150, p=100)
    algorithm = graph_gibbs(gm.joint_spike_and_slab, sample.y, sample.group)
    states = starts(algorithm)
    assert least_difference(states, "edge") > 0
    for state in states:
        assert state.position["edge_probability"] == pytest.approx(state.position["edge"].sum() / (100 * 99), rel=0.1)
        found, false = true_and_false(after(algorithm, state, 5).position["edge"], sample.precision[0])
        assert found > 0.45 and false < 40


@pytest.mark.parametrize("run", [lambda f: f, jax.jit], ids=["numpy", "traced"])
def test_stepwise_regression_drops_a_decoy_and_gives_least_squares(run):
    first, second, *noise = np.random.default_rng(3).normal(size=(5, 2000))
    # The decoy is the best single predictor, and adds nothing to the other two.
    table = np.column_stack([first + second + noise[0] / 2, first, second, first + second + noise[1] / 2, noise[2]])
    correlation = np.corrcoef(table.T)
    found = run(lambda matrix: stepwise(matrix, 2000, 1, 4))(correlation)
    slopes = np.linalg.solve(correlation[1:3, 1:3], correlation[1:3, 0])
    np.testing.assert_allclose(found.slopes[0], [0, *slopes, 0, 0], atol=1e-9)
    assert found.residual[0] == pytest.approx(1 - slopes @ correlation[1:3, 0])


@pytest.mark.parametrize("trouble", ["duplicate", "constant", "wide", "two rows"])
def test_an_awkward_table_gets_a_valid_start(trouble):
    y = np.random.default_rng(4).normal(size=({"wide": 5, "two rows": 2}.get(trouble, 60), 8))
    y[:, 1] = {"duplicate": y[:, 0], "constant": 1.0}.get(trouble, y[:, 1])
    for state in starts(graph_gibbs(gm.spike_and_slab, y, node_blocks=0), 2):
        assert all(np.isfinite(value).all() for value in state.position.values())
        assert np.linalg.eigvalsh(state.position["omega"]).min() > 0

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import inference
from benchmarks.scores import count_edges
from graphmodels.simulate.clusters import affiliation
from inference import InputError
from tests.inference.imputation import conditional_means

Y, CLUSTER, TRUTH = affiliation(0, n=1500, p=30, within=0.6, between=0.02)
FRAME = pd.DataFrame(Y, columns=[f"x{j}" for j in range(30)])


def known(nodes, labels):
    return pd.DataFrame({"node": FRAME.columns[nodes], "cluster": labels})


@pytest.mark.parametrize("settings", [{}, {"structure": "free"}, {"rule": "and"}])
def test_the_default_penalty_finds_the_clusters_their_number_and_the_graph(settings):
    result = inference.fit(FRAME, clusters="auto", set=settings)
    assert adjusted_rand_score(CLUSTER, result.nodes["cluster"]) == 1 and result.run["diagnostics"]["converged"]
    assert count_edges(result.matrix("selected").to_numpy(), TRUTH).f1 > 0.9
    blocks = result.tables["blocks"]
    within = blocks["cluster_a"] == blocks["cluster_b"]
    assert blocks["penalty"][within].max() < blocks["penalty"][~within].min()
    assert blocks["edges"].sum() == result.edges["selected"].sum() and blocks["pairs"].sum() == 435


@pytest.mark.parametrize("rule", ["glasso", "or"])
def test_missing_cells_are_imputed_and_leave_the_clusters_and_the_graph(rule):
    gappy = FRAME.mask(np.random.default_rng(0).random(FRAME.shape) < 0.1)
    result = inference.fit(gappy, clusters=3, bootstrap=3, set={"rule": rule})
    assert adjusted_rand_score(CLUSTER, result.nodes["cluster"]) == 1
    assert result.diagnostics["converged"] and not result.diagnostics["bootstrap_failures"]
    assert count_edges(result.matrix("selected").to_numpy(), TRUTH).f1 > 0.85
    best = conditional_means(gappy.to_numpy(), 0.0, np.linalg.inv(TRUTH))
    assert np.std(result.tables["imputed"].value - best) < 0.6 * np.std(best)


def test_a_graph_without_structure_has_one_cluster():
    y = affiliation(1, n=1000, p=30, clusters=1, within=0.15).y
    assert inference.fit(y, clusters="auto").run["diagnostics"]["clusters"] == 1


def test_noise_gives_hardly_an_edge():
    tables = np.random.default_rng(0).normal(size=(8, 200, 30))
    assert np.median([inference.fit(table, clusters=3).edges["selected"].sum() for table in tables]) <= 1


def test_units_and_order_of_columns_do_not_matter():
    first = inference.fit(FRAME, clusters=3)
    second = inference.fit((FRAME * np.logspace(-4, 4, 30)).iloc[:, ::-1], clusters=3)
    expected = first.matrix("partial_correlation")
    np.testing.assert_allclose(second.matrix("partial_correlation").iloc[::-1, ::-1], expected, atol=1e-4)


def test_known_clusters_with_their_own_ratios_give_the_weighted_graphical_lasso():
    halves = np.arange(30) % 2
    settings = {"penalty": 0.05, "ratios": [1, 3, 3, 2], "tolerance": 1e-8}
    result = inference.fit(
        FRAME, known_clusters=known(slice(None), np.array(["u", "v"])[halves]), standardize=False, set=settings
    )
    penalty = 0.05 * np.array([[1, 3], [3, 2]])[np.ix_(halves, halves)] * (1 - np.eye(30))
    expected = inference.graphical_lasso(np.cov(Y.T, bias=True), penalty)
    np.testing.assert_allclose(result.edges["precision"], expected[np.triu_indices(30, 1)], atol=1e-6)


def test_a_few_known_nodes_name_their_clusters():
    first = [np.flatnonzero(label == CLUSTER)[0] for label in (2, 0)]
    result = inference.fit(FRAME, clusters=3, known_clusters=known(first, ["liver", "1"]))
    assert result.nodes["cluster"].astype(str).tolist() == np.array(["1", "2", "liver"])[CLUSTER].tolist()


def test_the_error_bounds_follow_the_largest_variances_overall_or_by_block():
    frame = FRAME * np.where(CLUSTER == 0, 10, 1)
    options = {"known_clusters": known(slice(None), CLUSTER.astype(str)), "standardize": False}
    overall, by_block = (inference.fit(frame, **options, set={"penalty": name}) for name in ("bound", "block-bound"))
    counts = [count_edges(result.matrix("selected").to_numpy(), TRUTH) for result in (overall, by_block)]
    assert 0 < counts[0].true < counts[1].true / 2
    levels = by_block.tables["blocks"]["penalty"]
    assert levels.max() / levels.min() == pytest.approx(100, rel=0.2)
    assert overall.tables["blocks"]["penalty"].min() == pytest.approx(levels.max())


def test_empty_clusters_and_an_empty_graph_are_reported_without_nan():
    crowded = inference.fit(FRAME, clusters=30, set={"penalty": 5.0})
    assert not crowded.edges["selected"].any() and crowded.nodes.notna().all(axis=None)
    assert crowded.edges[["precision", "partial_correlation"]].notna().all(axis=None)
    warnings = " ".join(crowded.warnings)
    assert "of the 30 clusters hold a variable" in warnings and "No edge" in warnings


def test_bootstrap_frequencies_separate_true_from_absent_edges():
    edges = inference.fit(FRAME, clusters=3, bootstrap=30).edges
    true = TRUTH[np.triu_indices(30, 1)] != 0
    assert edges["frequency"][true].mean() > 0.9 and 0 < edges["frequency"][~true].mean() < 0.2


def test_the_sampler_finds_the_clusters_and_covers_the_truth():
    result = inference.fit(FRAME * 3, clusters=3, method="mcmc", chains=2, warmup=50, draws=200)
    truth = TRUTH[np.triu_indices(30, 1)] / 9
    # One node's posterior is split: long chains give its likeliest cluster a probability of 0.46.
    is_sure = result.nodes.filter(like="probability").max(axis="columns") > 0.9
    assert is_sure.sum() == 29 and adjusted_rand_score(CLUSTER[is_sure], result.nodes["cluster"][is_sure]) == 1
    assert ((result.edges["lower"] <= truth) & (truth <= result.edges["upper"])).mean() > 0.9
    within, between = result.draws["posterior"]["cluster_rate"].mean(["chain", "draw"])
    assert between > 2 * within


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": 31}, "more clusters than"),
        ({"clusters": 1, "known_clusters": known([0, 1], ["u", "v"])}, "fewer than the 2 known"),
        ({"clusters": 2, "set": {"ratios": [1, 2, 2, 1]}}, "needs --known-clusters"),
        ({"known_clusters": known([0, 1], ["u", "v"]), "set": {"ratios": [1, 2, 3, 1]}}, "symmetric 2 × 2"),
        ({"clusters": 2, "set": {"risk": 0.1}}, "risk applies only"),
        ({"clusters": 2, "set": {"penalty": 0.1, "path": [0.2]}}, "cannot go with"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(FRAME, **options)

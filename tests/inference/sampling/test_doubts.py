"""What a sampled fit says where the data cannot decide, and what it says about counts."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import graphmodels as gm
import inference
from graphmodels.table import Table
from inference.graphs.stand_ins import find_stand_ins
from inference.sampling.summaries.doubts import crowding_warnings
from inference.sampling.summaries.edges import describe
from inference.specify.covariate import _refined
from samplers.reading import read_sweep


def uniform_bayes_factor(r, n, width):
    """For a sample correlation r, by Fisher's normal approximation, which is close at this n."""

    def likelihood(rho):
        return stats.norm.pdf(np.arctanh(r), np.arctanh(rho), (n - 3) ** -0.5)

    return integrate.quad(likelihood, -0.999 * width, 0.999 * width, points=[0])[0] / (2 * width) / likelihood(0)


def with_correlations(correlation, n, seed=0):
    """Rows whose sample correlation matrix is exactly this."""
    rows = np.random.default_rng(seed).normal(size=(n, len(correlation)))
    return np.linalg.qr(rows - rows.mean(0))[0] @ np.linalg.cholesky(correlation).T * n**0.5


def test_bayes_factors_are_those_of_the_stated_slab_whatever_the_fit_learned():
    correlation = np.eye(6)
    correlation[[0, 2, 4], [1, 3, 5]] = correlation[[1, 3, 5], [0, 2, 4]] = [0.01, 0.09, 0.16]
    # One fit gives the strongest edge's factor to about a quarter, so twelve are averaged.
    rows = with_correlations(correlation, 600)
    results = [inference.fit(rows, draws=1000, seed=seed, set={"evidence_width": 0.8}) for seed in range(12)]
    tables = [own.tables["evidence"].iloc[[0, 9, 14]] for own in results]
    result, evidence = results[0], tables[0]
    for width in 0.8, 0.25, 0.1:
        expected = [uniform_bayes_factor(r, 600, width) for r in (0.01, 0.09, 0.16)]
        found = np.mean([table[f"bayes_factor_within_{width}"] for table in tables], axis=0)
        np.testing.assert_allclose(found, expected, rtol=0.25)
    assert evidence["bayes_factor"].equals(evidence["bayes_factor_within_0.8"])
    assert evidence["evidence"].tolist() == ["absent", "undecided", "present"]
    absent = result.tables["evidence_by_width"].set_index("width")["absent"]
    assert absent[1.0] == 13 and absent[0.1] == 0
    assert result.edges["settled"].all() and result.diagnostics["unsettled_pairs"] == 0


def test_an_edge_to_either_of_two_near_copies_is_listed_as_a_set():
    correlation = np.eye(6)
    correlation[:3, :3] = [[1, 0.98, 0.3], [0.98, 1, 0.3], [0.3, 0.3, 1]]
    table = inference.fit(with_correlations(correlation, 600), draws=1000).tables["stand_ins"]
    assert sorted(zip(table["source"], table["target"])) == [("V1", "V3"), ("V2", "V3")]
    assert table["set"].nunique() == 1 and (table["probability_any"] > 0.99).all()
    np.testing.assert_allclose(table["probability"], 0.53, atol=0.12)


def test_a_fit_that_has_not_converged_names_the_cause_that_the_check_saw():
    rng = np.random.default_rng(3)
    rows = rng.normal(size=(600, 6)) / np.sqrt(rng.chisquare(3, (600, 1)))
    result = inference.fit(rows, warmup=0, draws=16)
    (warning,) = [text for text in result.warnings if "unsettled" in text]
    assert f"{(result.edges['settled'] == 0).sum()} of the 15 pairs" in warning and "first try --robust" in warning


def test_stand_ins_must_meet_and_exclude_each_other():
    rng = np.random.default_rng(0)
    present = np.zeros((1000, 9, 9), bool)
    present[np.arange(1000), 0, rng.integers(1, 4, 1000)] = True
    present[:, 4, 5], present[:, 4, 6] = rng.random((2, 1000)) < 0.6
    present[:, 7, 8] = ~present[:, 4, 5]
    (found,) = find_stand_ins(present)
    assert sorted(found.targets) == [1, 2, 3] and found.probability == 1


def test_a_difference_between_the_last_of_many_groups_is_named():
    dataset = SimpleNamespace(names=list("abc"), group_names=list("wxyz"))
    assert describe(dataset, "probability_differs", (5, 2, 0)) == "whether the edge c - a differs between y and z"


def test_a_crowded_graph_gets_a_warning():
    assert not crowding_warnings(0.49)
    result = inference.fit(with_correlations(0.5 * np.eye(6) + 0.5, 600), draws=100)
    assert any("learned share of pairs that are edges" in text for text in result.warnings)


def test_the_outer_bins_are_halved_towards_both_ends():
    places = np.random.default_rng(0).random((100, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    pairs = np.triu_indices(100, 1)
    bins = _refined(gm.covariate_bins(distance), distance)[pairs]
    np.testing.assert_allclose(np.bincount(bins), [124, 124, 248, 495, 990, 990, 990, 495, 248, 124, 124], atol=1.5)
    assert (np.diff(bins[np.argsort(distance[pairs])]) >= 0).all()
    small = distance[:12, :12]
    np.testing.assert_array_equal(_refined(gm.covariate_bins(small), small), gm.covariate_bins(small))


@pytest.mark.parametrize(("noise", "passes", "blocks"), [(3.0, False, False), (0.25, True, False), (0.03, True, True)])
def test_the_moves_follow_how_collinear_the_columns_are(noise, passes, blocks):
    rng = np.random.default_rng(0)
    rows = np.repeat(rng.normal(size=(400, 10)), 4, 1) + noise * rng.normal(size=(400, 40))
    moves = read_sweep(gm.spike_and_slab, (rows,), {}).extra
    assert (moves.passes is not None, moves.blocks is not None) == (passes, blocks)
    assert read_sweep(gm.spike_and_slab, (rows,), {"spike": None}).extra.passes is None


def test_lost_counts_are_noticed_and_then_modelled():
    rng = np.random.default_rng(1)
    omega = np.eye(5) - 0.45 * (np.eye(5, k=1) + np.eye(5, k=-1))
    counts = rng.poisson(np.exp(2.5 + 0.5 * rng.multivariate_normal(np.zeros(5), np.linalg.inv(omega), 600)))
    lost = np.array([0, 0.2, 0.3, 0.3, 0.4])
    is_kept = rng.random(counts.shape) >= lost
    counts *= is_kept
    run = {"counts": True, "chains": 2, "warmup": 150, "draws": 400, "set": {"variance_floor": 0}}
    assert any("zero_inflated=true" in text for text in inference.fit(counts, **run).warnings)

    result = inference.fit(counts, **run | {"set": run["set"] | {"zero_inflated": True}})
    told = inference.fit(np.where(is_kept, counts, np.nan), **run)
    np.testing.assert_allclose(result.edges["partial_correlation"], told.edges["partial_correlation"], atol=0.05)
    np.testing.assert_allclose(result.nodes["lost"], lost, atol=0.06)
    moments = result.tables["count_moments"]
    np.testing.assert_allclose(moments["model_zeros"], moments["zeros"], atol=0.02)
    np.testing.assert_allclose(moments["model_variance"], moments["variance"], rtol=0.35)
    assert not any("poorly" in text for text in result.warnings)


def test_the_floor_fades_in_a_long_table():
    ridges = [Table.of(None, gm.Counts(floor=0.02), False, (rows, 3)).ridge[0] for rows in (100, 300, 30_000)]
    np.testing.assert_allclose(ridges, [1, 3, 3], rtol=1e-5)


def test_losses_are_put_in_the_silent_rows_and_low_counts_are_not_taken_for_them():
    rng = np.random.default_rng(2)
    silent = rng.random(500) < 0.6
    chances = gm.loss_chances(rng.poisson(np.exp(rng.normal(3, 0.5, (500, 8)))) * ~silent[:, None])
    assert chances[silent].min() > 0.95 and chances[~silent].max() < 0.05
    assert gm.loss_chances(rng.poisson(np.exp(rng.normal(0, 0.8, (2000, 8))))).mean() < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"zero_inflated": True}}, "add --counts"),
        ({"set": {"variance_floor": 0.1}}, "add --counts"),
        ({"model": "horseshoe", "set": {"column_passes": 1}}, "network with a spike"),
        ({"model": "horseshoe", "set": {"evidence_width": 0.5}}, "for Bayes factors"),
        ({"group": "arm", "set": {"prior": "point-mass", "spike": 0.1}}, "spike needs the paper's prior"),
        ({"clusters": 2, "counts": True, "set": {"prior": "paper", "variance_floor": 0.1}}, "has no floor"),
    ],
)
def test_settings_that_the_model_could_not_honour_are_refused(options, message):
    table = pd.DataFrame(np.random.default_rng(0).poisson(9, (40, 4)), columns=list("abcd"))
    table = table.assign(arm=["ill", "well"] * 20) if "group" in options else table
    with pytest.raises(inference.InputError, match=message):
        inference.fit(table, method="mcmc", **options)


@pytest.mark.parametrize(("rows", "passes"), [(50, None), (150, 1)])
def test_many_latent_rows_get_a_whole_column_pass(rows, passes):
    items = np.random.default_rng(0).integers(4, size=(rows, 5)) * 1.0
    assert np.all(read_sweep(gm.spike_and_slab, (items,), {"observation": gm.Ordinal()}).extra.passes == passes)
    assert read_sweep(gm.spike_and_slab, (items,), {}).extra.passes is None

"""Sampled fits through ``inference.fit``. Tables share a shape, so that their sweeps compile once."""

import arviz as az
import numpy as np
import optax
import pandas as pd
import pytest
from scipy import stats

import inference
from inference import InputError

P = 8
NAMES = [f"v{k}" for k in range(P)]
OMEGA = np.eye(P) - 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1))
TRUE = (OMEGA != 0)[np.triu_indices(P, 1)]
ROWS = np.random.default_rng(0).multivariate_normal(np.full(P, 2.0), np.linalg.inv(OMEGA), 400)
TABLE = pd.DataFrame(ROWS, columns=NAMES)
POSITIONS = pd.DataFrame({"node": NAMES[::-1], "x": np.arange(P)[::-1] * 10.0})
PARTIAL_ENDS = ["partial_lower", "partial_upper"]


def assert_recovers(result, mistakes=1):
    assert result.diagnostics["converged"], result.warnings
    assert (result.edges.selected != TRUE).sum() <= mistakes


@pytest.fixture(scope="module")
def default():
    return inference.fit(TABLE)


def test_the_default_fit_finds_the_graph_and_covers_the_truth(default):
    assert_recovers(default)
    edges, true = default.edges, OMEGA[np.triu_indices(P, 1)]
    assert ((edges.lower <= true) & (true <= edges.upper)).mean() > 0.9
    assert (edges.probability_positive[TRUE] > 0.99).all()
    np.testing.assert_allclose(default.nodes["mean"], ROWS.mean(0), atol=0.01)
    pd.testing.assert_frame_equal(inference.fit(TABLE).edges, edges)


def test_units_and_column_order_do_not_matter(default):
    units = 10.0 ** np.linspace(-40, 40, P)
    other = inference.fit((TABLE * units)[NAMES[::-1]], seed=1)
    assert (other.matrix("probability") - default.matrix("probability")).abs().max(axis=None) < 0.06
    np.testing.assert_allclose(other.matrix().loc[NAMES, NAMES] * np.outer(units, units), default.matrix(), atol=0.02)


def test_intervals_from_moments_agree_with_those_from_draws(default):
    few = inference.fit(TABLE, set={"keep": 5})
    assert few.draws["posterior"].sizes["draw"] == 5
    np.testing.assert_allclose(few.edges[["lower", "upper"]], default.edges[["lower", "upper"]], atol=0.04)
    np.testing.assert_allclose(few.edges[PARTIAL_ENDS], default.edges[PARTIAL_ENDS], atol=0.04)


def test_a_partial_correlation_has_an_interval_on_its_own_scale():
    result = inference.fit(TABLE / 7, set={"keep": "all"})
    edges = result.edges[TRUE]
    expected = np.quantile(partial_draws(result), [0.025, 0.975], axis=0).T
    np.testing.assert_allclose(edges[PARTIAL_ENDS], expected[TRUE], atol=1e-6)
    # The standard error of a correlation r is (1 − r²) / √n.
    np.testing.assert_allclose(edges.partial_upper - edges.partial_lower, 3.92 * 0.84 / np.sqrt(400), rtol=0.25)
    strongest = edges.loc[edges.partial_correlation.idxmax()]
    assert f"{strongest.partial_lower:.2f} to {strongest.partial_upper:.2f}" in str(result)
    assert (edges.upper < -10).all()


def test_a_selection_that_rests_on_the_prior_is_marked(default):
    assert not default.edges.rests_on_prior.any() and "rests on" not in str(default)
    prior = pd.DataFrame({"source": ["v0"], "target": ["v5"], "probability": [0.995]})
    result = inference.fit(TABLE, prior_edges=prior)
    assert result.edges.query("rests_on_prior == 1")[["source", "target"]].values.tolist() == [["v0", "v5"]]
    assert "For 1 of the 8 selected edges, the selection rests on the prior" in str(result)


def test_the_log_likelihood_is_that_of_the_stored_draws(default):
    draw = default.draws["posterior"].isel(chain=1, draw=7)
    expected = stats.multivariate_normal(draw["mean"], np.linalg.inv(draw["omega"])).logpdf(ROWS)
    np.testing.assert_allclose(default.draws["log_likelihood"]["y"][1, 7], expected)
    loo = az.loo(default.to_arviz())
    assert expected.sum() - 40 < (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) < expected.sum()


def test_a_loose_fdr_selects_more_edges_within_its_rate():
    loose = inference.fit(TABLE, fdr=0.3).edges
    assert loose.selected.sum() > TRUE.sum() and 1 - loose.probability[loose.selected == 1].mean() <= 0.3


def partial_draws(result):
    """(draws, pairs): the partial correlations of the stored draws."""
    omega = result.draws["posterior"]["omega"].to_numpy().reshape(-1, P, P)
    spread = np.sqrt(np.diagonal(omega, axis1=1, axis2=2))
    return -(omega / spread[:, :, None] / spread[:, None, :])[:, *np.triu_indices(P, 1)]


def share_of_draws_beyond(result, delta):
    return (np.abs(partial_draws(result)) > delta).mean(0)


def test_delta_drops_the_edges_that_are_present_but_weaker(default):
    # The true partial correlations are all 0.4, so about half of the estimates are below it.
    result = inference.fit(TABLE, delta=0.4, draws=500, set={"keep": "all"})
    expected = share_of_draws_beyond(result, 0.4)
    np.testing.assert_allclose(result.edges.probability, expected, atol=1e-12)
    np.testing.assert_array_equal(result.edges.selected, expected > 0.5)
    assert 0 < result.edges.selected.sum() < default.edges.selected[TRUE].sum()


def test_short_chains_on_few_rows_say_that_they_have_not_converged():
    result = inference.fit(TABLE[:5], warmup=0, draws=16)
    assert not result.diagnostics["converged"] and any("--draws" in text for text in result.warnings)
    assert np.isfinite(result.edges.precision).all()


def test_missing_cells_and_prior_edges():
    gaps = TABLE.mask(np.random.default_rng(1).random(TABLE.shape) < 0.1)
    prior = pd.DataFrame({"source": ["v0", "v0"], "target": ["v1", "v7"], "probability": [0, 1]})
    result = inference.fit(gaps, prior_edges=prior)
    probability, imputed = result.matrix("probability"), result.tables["imputed"]
    assert (probability.loc["v0", "v1"], probability.loc["v0", "v7"], probability.loc["v3", "v4"]) == (0, 1, 1)
    assert np.corrcoef(imputed.value, ROWS[gaps.isna()])[0, 1] > 0.45


def test_a_prior_without_a_spike_thresholds_partial_correlations():
    result = inference.fit(TABLE, model="horseshoe", delta=0.1, set={"keep": "all"})
    assert_recovers(result)
    np.testing.assert_allclose(result.edges.probability, share_of_draws_beyond(result, 0.1), atol=1e-12)
    assert "edge" not in result.draws["posterior"] and result.diagnostics["delta"] == 0.1


def test_counts_with_exposures_and_their_check():
    rng = np.random.default_rng(2)
    exposure = pd.DataFrame(np.exp(rng.uniform(-1, 3, (len(ROWS), 1))) * np.ones(P), columns=NAMES)
    result = inference.fit(
        pd.DataFrame(rng.poisson(exposure * np.exp(ROWS)), columns=NAMES), counts=True, offset=exposure
    )
    assert_recovers(result)
    np.testing.assert_allclose(result.nodes["mean"], ROWS.mean(0), atol=0.05)
    assert result.diagnostics["model_to_data_mean"] == pytest.approx(1, abs=0.2)
    assert len(result.plot("count-check", moment="mean").lines[0].get_xdata()) == P


def test_ordinal_columns_recover_the_latent_strength():
    table = TABLE.assign(v2=(TABLE.v2 > 2) * 1, v3=np.digitize(TABLE.v3, [1, 2, 3]) ** 3)
    result = inference.fit(table, ordinal=["v2", "v3"])
    assert_recovers(result, mistakes=2)
    assert result.matrix("partial_correlation").loc["v2", "v3"] == pytest.approx(0.4, abs=0.1)


@pytest.mark.parametrize(
    "options",
    [{"set": {"steps": 3}}, {"method": "empirical-bayes", "set": {"steps": 3, "f": "constant", "eta": "spline"}}],
    ids=["full", "empirical"],
)
def test_the_adjusted_model_learns_that_connection_falls(options, tmp_path):
    result = inference.fit(TABLE, positions=POSITIONS, **options)
    assert_recovers(result)
    eta = result.tables["curves"].query("function == 'eta'").value
    assert eta.iloc[0] > 2 * eta.iloc[-1]
    assert result.tables["connection"].selected.tolist() == [7, 0, 0] and result.diagnostics["trend_mean"]["slope"] < 0
    result.save(tmp_path / "out")
    assert "Connection by covariate" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(inference.load(tmp_path / "out").tables["curves"], result.tables["curves"])


@pytest.mark.parametrize(("rate", "settles"), [(0.05, True), (1e-9, False)])
def test_empirical_bayes_takes_an_optax_optimiser_and_says_if_that_stalls(rate, settles, tmp_path):
    settings = {"steps": 3, "f": "constant", "eta": "spline", "max_iterations": 40, "optimizer": optax.adam(rate)}
    result = inference.fit(
        TABLE, positions=POSITIONS, method="empirical-bayes", set=settings, checkpoint=tmp_path / "c"
    )
    eta = result.tables["curves"].query("function == 'eta'").value
    assert result.diagnostics["em_converged"] == settles == (eta.iloc[0] > 2 * eta.iloc[-1])
    assert any("optimizer's steps" in warning for warning in result.warnings) != settles
    result.save(tmp_path / "out")
    assert inference.load(tmp_path / "out").run["settings"]["optimizer"] == "<GradientTransformation>"


def test_a_category_covariate_gets_the_independence_test():
    areas = pd.DataFrame({"node": NAMES, "area": ["V1"] * 4 + ["V2"] * 4})
    result = inference.fit(TABLE, model="sparse-low-rank", pair_covariate=areas, draws=100)
    assert result.tables["connection"].step.tolist() == ["different", "same"]
    assert max(result.diagnostics["independence_p_values"].values()) < 0.01
    assert [label.get_text() for label in result.plot("curve").get_xticklabels()] == ["different", "same"]
    assert len(result.plot("independence").patches) == 60


def test_the_low_rank_part_absorbs_a_common_input():
    rng, loading = np.random.default_rng(3), np.full((20, 1), 0.21)
    sparse = np.eye(20) + 0.3 * (np.eye(20, k=1) + np.eye(20, k=-1))
    rows = rng.multivariate_normal(np.zeros(20), np.linalg.inv(sparse - 1.5 * loading @ loading.T), 2000)
    result = inference.fit(rows, model="sparse-low-rank")
    true = (sparse != 0)[np.triu_indices(20, 1)]
    assert (result.edges.selected != true).sum() <= 4
    eigenvalues = result.tables["low_rank_eigenvalues"].of_mean
    assert eigenvalues[0] > 2 * eigenvalues[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slab": "laplce"}, "laplace"),
        ({"slab": "student-t", "set": {"slab_shape": -1}}, "student-t"),
        ({"set": {"update": "block"}}, "spike=0.02"),
        ({"model": "horseshoe", "set": {"edge_probability": 0.1}}, "needs a prior with a spike"),
        ({"draws": 8}, "at least 16"),
        ({"positions": POSITIONS, "set": {"spike": "none", "eta": "steps"}}, "needs a spike"),
        ({"model": "sparse-low-rank", "set": {"steps": 3}}, "pair covariate"),
    ],
)
def test_settings_that_cannot_be_honoured_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(TABLE, **options)

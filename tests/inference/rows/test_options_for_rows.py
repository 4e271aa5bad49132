"""--robust, --adjust, --subject, --lag, --time and --factors, from a table to the result's files."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import inference
from benchmarks import unplain
from inference import InputError
from inference.modes.bootstrap import replicate_weights

P, N = 12, 600
NAMES = [f"v{j + 1}" for j in range(P)]
OMEGA = np.eye(P) + 0.35 * (np.eye(P, k=1) + np.eye(P, k=-1))
TRUE = OMEGA[np.triu_indices(P, 1)] != 0
SLOPES = 0.5 * np.eye(P)
SLOPES[0, 5] = 0.4
WILD = [7, 208, 431]
SHORT = {"chains": 2, "warmup": 150, "draws": 250}
EVERYTHING = {"robust": True, "adjust": "age", "subject": "person", "lag": 1, "time": "beep"}


def diary(seed=0, people=40):
    """Shuffled rows with outliers, a covariate and lags. Between people, only v1 and v12 are linked."""
    rng = np.random.default_rng(seed)
    rows = unplain.plain_rows(rng, OMEGA, N).to_numpy(copy=True)
    person, beep = np.divmod(np.arange(N), N // people)
    for row in np.flatnonzero(beep > 0):
        rows[row] += rows[row - 1] @ SLOPES
    levels = 2 * rng.normal(size=(people, P))
    levels[:, -1] = levels[:, 0] + 0.3 * levels[:, -1]
    age = rng.normal(50, 10, N)
    rows += levels[person] + 5 + np.outer(age - age.mean(), np.full(P, 0.1))
    rows[WILD] += 30 * rng.normal(size=(len(WILD), P))
    table = pd.DataFrame(rows * np.geomspace(1, 100, P), columns=NAMES)
    table = table.assign(person=[f"p{k}" for k in person], beep=beep, age=age, id=[f"r{k}" for k in range(N)])
    return table.sample(frac=1, random_state=1).reset_index(drop=True)


def assert_recovered(edges, most_false=2):
    selected = edges["selected"].to_numpy() == 1
    assert selected[TRUE].sum() >= TRUE.sum() - 1 and selected[~TRUE].sum() <= most_false


@pytest.fixture(scope="module", params=["mcmc", "map"])
def fitted(request):
    table = diary()
    table.loc[[3, 50], "v4"] = np.nan
    own = SHORT if request.param == "mcmc" else {"bootstrap": 20}
    return table, inference.fit(table, method=request.param, **EVERYTHING, **own)


def test_the_network_within_people_is_found_and_nothing_is_left_to_warn_of(fitted):
    assert_recovered(fitted[1].edges)
    assert fitted[1].run["assumptions"] == []


def test_wild_rows_have_the_lowest_weights_and_rows_keep_their_order(fitted):
    table, result = fitted
    rows = result.tables["rows"]
    assert list(rows["row"]) == list(table["id"])
    # The row after a wild one is badly predicted too.
    lowest = set(rows.nsmallest(2 * len(WILD), "weight")["row"])
    assert {f"r{row}" for row in WILD} <= lowest


def test_effects_lags_and_levels_are_in_the_users_units(fitted):
    table, result = fitted
    unit = np.geomspace(1, 100, P)
    effects = result.tables["adjustments"]
    np.testing.assert_allclose(effects["effect"] / unit, 0.1, atol=0.025)
    errors = (effects["effect"] - 0.1 * unit) / ((effects["upper"] - effects["lower"]) / 3.92)
    assert 0.4 < np.sqrt((errors**2).mean()) < 2
    assert ((effects["upper"] - effects["lower"]) / unit).between(0.01, 0.04).all()

    temporal = result.tables["temporal"]
    standard = temporal["coefficient"].to_numpy().reshape(P, P) * unit[:, None] / unit
    np.testing.assert_allclose(standard, SLOPES, atol=0.25)
    assert temporal["selected"].to_numpy()[SLOPES.ravel() != 0].all() and temporal["selected"].sum() <= P + 4
    assert temporal["probability"].notna().all() == (result.method == "mcmc")

    levels = result.tables["people"].pivot(index="person", columns="node", values="level")["v7"]
    assert levels.corr(table.groupby("person")["v7"].median()) > 0.9
    np.testing.assert_allclose(result.nodes["mean"] / unit, 5, atol=1.2)
    assert set(result.tables["imputed"]["row"]) == set(table["id"][[3, 50]])
    assert np.abs(result.tables["imputed"]["value"].to_numpy() - diary()["v4"].median()).max() < 10 * unit[3]


def test_a_link_between_people_is_in_their_network_alone(fitted):
    result = fitted[1]
    between = result.tables["between_edges"].set_index(["source", "target"])
    assert between.loc[("v1", "v12"), "selected"] == 1 and between["selected"].sum() <= 3
    assert result.matrix("selected").loc["v1", "v12"] == 0


def test_the_new_tables_are_saved_and_drawn(fitted, tmp_path):
    fitted[1].save(tmp_path / "out")
    loaded = inference.load(tmp_path / "out")
    for name in ("rows", "adjustments", "people", "between_edges", "temporal"):
        pd.testing.assert_frame_equal(loaded.tables[name], fitted[1].tables[name])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert all(f'id="plot-{name}"' in page for name in ("weights", "temporal", "between"))
    assert "could not be drawn" not in page and "The rows show no sign against the model" in page


def test_factors_are_found_and_reported(tmp_path):
    rng = np.random.default_rng(1)
    omega = unplain.network(rng, 30)
    scores, loadings = rng.normal(size=(N, 2)), rng.normal(size=(2, 30))
    table = 10 * (unplain.plain_rows(rng, omega, N) + scores @ loadings)
    result = inference.fit(table, factors="auto", fdr=0.05, **SHORT)
    selected, true = result.edges["selected"].to_numpy() == 1, omega[np.triu_indices(30, 1)] != 0
    assert selected[~true].sum() <= 5 and selected[true].mean() > 0.85
    found = result.tables["factor_loadings"]["loading"].to_numpy().reshape(2, 30)
    expected = 100 * loadings.T @ np.cov(scores.T) @ loadings
    assert np.linalg.norm(found.T @ found - expected) < 0.15 * np.linalg.norm(expected)
    common = result.tables["factor_scores"]["score"].to_numpy().reshape(N, 2) @ found
    assert np.corrcoef(common.ravel(), (scores @ loadings).ravel())[0, 1] > 0.95
    share = (np.diag(expected) / table.var()).mean()
    assert result.tables["factors"]["variance_share"].sum() == pytest.approx(share, abs=0.04)
    result.save(tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert 'id="plot-loadings"' in page and "could not be drawn" not in page


@pytest.mark.parametrize("design", ["hubs", "cluster"])
def test_spare_factors_leave_hubs_and_clusters_to_the_graph(design):
    rng = np.random.default_rng(2)
    table = unplain.plain_rows(rng, unplain.network(rng, 30, design), N)
    result = inference.fit(table, factors=4, **SHORT)
    assert result.tables["factor_loadings"].empty and "No hidden factor" in " ".join(result.run["notes"])
    pd.testing.assert_frame_equal(result.edges, inference.fit(table, **SHORT).edges)


def series(seed=3):
    rows = unplain.plain_rows(np.random.default_rng(seed), OMEGA, N)
    return pd.DataFrame(lfilter([1], [1, -0.7], rows, axis=0), columns=NAMES)


@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_a_chain_graph_of_lags_labels_direct_effects_and_coefficients(method):
    table = series() * np.geomspace(1, 100, P)
    result = inference.fit(table, model="chain", lag=1, method=method, **(SHORT if method == "mcmc" else {}))
    assert_recovered(result.edges, most_false=3)
    temporal = result.tables["temporal"]
    slopes, direct = (temporal[name].to_numpy().reshape(P, P) for name in ("coefficient", "direct_effect"))
    assert set(temporal["selection_of"]) == {"direct_effect"}
    np.testing.assert_allclose(np.diag(slopes), 0.7, atol=0.1)
    unit = np.geomspace(1, 100, P)
    np.testing.assert_allclose(direct * np.outer(unit, unit), 0.7 * OMEGA, atol=0.27)
    assert result.tables["effects"]["predictor"].iloc[0] == "v1 (lag 1)"
    with pytest.raises(InputError, match="--lag makes no predictions"):
        result.predict(table)


@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_each_group_has_its_own_parts(method):
    rng = np.random.default_rng(4)
    table = unplain.wild_rows(rng, unplain.plain_rows(rng, OMEGA, N))
    dose, arm = rng.normal(size=N), np.resize(["a", "b"], N)
    table = table.add(np.where(arm == "a", 1, -2) * dose, axis=0).assign(arm=arm)
    own = SHORT if method == "mcmc" else {}
    result = inference.fit(table, group="arm", robust=True, adjust=pd.Series(dose, name="dose"), method=method, **own)
    for _, edges in result.edges.groupby("group"):
        assert_recovered(edges, most_false=3)
    effects = result.tables["adjustments"].groupby("group")["effect"].mean()
    np.testing.assert_allclose(effects, [1, -2], atol=0.1)
    assert list(result.tables["rows"]["group"]) == list(arm)


def test_counts_with_people_and_lags():
    rng = np.random.default_rng(5)
    table = unplain.people(rng, 0.5 * series())
    table[NAMES] = rng.poisson(np.exp(3 + table[NAMES]))
    result = inference.fit(table, counts=True, subject="person", lag=1, **SHORT)
    assert_recovered(result.edges)
    np.testing.assert_allclose(
        np.diag(result.tables["temporal"]["coefficient"].to_numpy().reshape(P, P)), 0.7, atol=0.15
    )


@pytest.mark.parametrize("options", [{"model": "bayesian-glasso"}, {"clusters": 2}, {"model": "sparse-low-rank"}])
def test_every_point_estimate_sees_the_rows_that_are_left(options):
    rng = np.random.default_rng(6)
    clean = unplain.plain_rows(rng, OMEGA, N)
    found = inference.fit(unplain.covariates(rng, clean), adjust="age,site", method="map", **options)
    expected = inference.fit(clean, method="map", **options)
    np.testing.assert_allclose(found.edges["partial_correlation"], expected.edges["partial_correlation"], atol=0.05)


def test_the_bootstrap_resamples_people():
    """Rows that are copies of each other say no more than one of them."""
    rng = np.random.default_rng(7)
    pairs = unplain.plain_rows(rng, OMEGA, 120).assign(person=np.arange(120) // 2)
    table = pairs.loc[pairs.index.repeat(5)].reset_index(drop=True)

    def width(result):
        return (result.edges["upper"] - result.edges["lower"])[TRUE].mean()

    by_row = inference.fit(table, model="bayesian-glasso", method="map", bootstrap=40, drop="person")
    by_person = inference.fit(table, model="bayesian-glasso", method="map", bootstrap=40, subject="person")
    assert width(by_person) > 2 * width(by_row)


def test_rows_of_one_unit_share_a_weight():

    weights = replicate_weights(jax.random.key(0), 0, 4, np.array([0, 0, 1, 1])).rows
    assert weights[0] == weights[1] != weights[2] == weights[3]

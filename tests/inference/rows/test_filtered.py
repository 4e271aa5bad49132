"""--filtered, and the check that tells a filtered series from one that lags suit."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, filtfilt, lfilter

import graphmodels as gm
import inference
from benchmarks import unplain
from inference import InputError
from inference.inspection import inspect_table

P = 12
OMEGA = np.eye(P) + 0.4 * (np.eye(P, k=1) + np.eye(P, k=-1))
TRUE = OMEGA[np.triu_indices(P, 1)] != 0
SHORT = {"chains": 2, "warmup": 150, "draws": 250}


def scan(seed, n=2000, spoil=unplain.band_passed):
    rng = np.random.default_rng(seed)
    return spoil(rng, unplain.plain_rows(rng, OMEGA, n))


def assert_recovered(edges):
    selected = edges["selected"].to_numpy() == 1
    assert selected[TRUE].all() and selected[~TRUE].sum() <= 1


def unlike_spectra(rng, table):
    """Half of the columns are slow before the filter."""
    slow = table.copy()
    slow.iloc[:, ::2] = lfilter([1], [1, -0.9], table.iloc[:, ::2], axis=0)
    return unplain.band_passed(rng, slow)


def steep(rng, table):
    return pd.DataFrame(filtfilt(*butter(5, [0.05, 0.25], "bandpass"), table, axis=0))


@pytest.mark.parametrize("spoil", [unplain.band_passed, unplain.smoothed, unlike_spectra, steep])
def test_correlations_of_unrelated_series_vary_as_those_of_independent_rows_do(spoil):
    rng = np.random.default_rng(0)
    scores = {"band": [], "plain": []}
    for _ in range(10):
        series = spoil(rng, pd.DataFrame(rng.normal(size=(600, 30)))).to_numpy()
        for name, rows in ("band", gm.band_rows(series)), ("plain", series):
            scores[name].append(np.corrcoef(rows.T)[np.triu_indices(30, 1)] * np.sqrt(len(rows) - 1))
    assert np.var(scores["band"]) == pytest.approx(1, abs=0.1) and np.var(scores["plain"]) > 2.5


def test_the_sampler_finds_the_network_in_the_series_own_units():
    table = (scan(0) + 5) * np.geomspace(1, 100, P)
    result = inference.fit(table, filtered=True, **SHORT)
    assert_recovered(result.edges)
    count = result.run["data"]["independent_rows"]
    assert 0.12 < count / 2000 < 0.25 and any(f"hold {count} independent" in note for note in result.run["notes"])
    assert result.run["assumptions"] == [] and result.run["data"]["rows"] == 2000
    np.testing.assert_allclose(result.nodes["mean"], table.mean(), rtol=0.01)
    variance = np.diag(np.linalg.inv(result.matrix("precision")))
    np.testing.assert_allclose(variance, table.var(), rtol=0.25)


@pytest.mark.parametrize("run", [{"method": "map", "bootstrap": 10}, SHORT], ids=["map", "mcmc"])
def test_shuffled_scans_of_several_people_with_a_covariate_and_gaps(run):
    rng = np.random.default_rng(1)
    tables = []
    for person in range(8):
        motion = lfilter([1], [1, -0.8], rng.normal(size=300))
        own = scan(person, 300) * (1 + person / 4) + rng.normal(size=P) * 5 + 0.3 * motion[:, None]
        tables.append(own.assign(person=person, motion=motion, scan=np.arange(300)))
    table = pd.concat(tables, ignore_index=True).drop(index=[10, 450])
    table.loc[[700, 1000], "v3"] = np.nan
    table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    result = inference.fit(table, filtered=True, subject="person", adjust="motion", time="scan", **run)
    assert_recovered(result.edges)
    np.testing.assert_allclose(result.tables["adjustments"]["effect"], 0.3, atol=0.08)
    notes = " ".join(result.run["notes"])
    assert "10 rows were left out" in notes and "2 missing cells were interpolated" in notes


def test_groups_and_predictors_keep_their_meaning():
    first, second = scan(2), scan(3)
    second["v1"] = scan(4)["v1"]
    result = inference.fit(
        pd.concat([first.assign(g="a"), second.assign(g="b")], ignore_index=True), group="g", filtered=True
    )
    assert [result.matrix("selected", group).loc["v1", "v2"] for group in "ab"] == [1, 0]

    x = scan(5).iloc[:, :2].add_prefix("x")
    result = inference.fit(first + np.outer(x["xv1"], np.linalg.inv(OMEGA)[0]), predictors=x, filtered=True)
    assert result.effects.query("selected == 1")[["predictor", "outcome"]].to_numpy().tolist() == [["xv1", "v1"]]


def second_order(rng, table):
    return pd.DataFrame(lfilter([1], [1, -1.2, 0.4], table, axis=0), columns=table.columns)


def weekly(rng, table):
    return pd.DataFrame(lfilter([1], [1, -0.3, 0, 0, 0, 0, 0, -0.4], table, axis=0), columns=table.columns)


@pytest.mark.parametrize(
    ("spoil", "given", "is_filtered"),
    [
        (unplain.band_passed, {}, True),
        (unplain.band_passed, {"lag": 1}, True),
        (unplain.smoothed, {}, True),
        (unplain.time_series, {}, False),
        (second_order, {}, False),
        (weekly, {}, False),
    ],
)
def test_the_advice_tells_a_filter_from_lags_and_then_ends(spoil, given, is_filtered):
    inspection = inspect_table(scan(6, 1000, spoil), given)
    assert ("filtered" in inspection.suggested, "lag" in inspection.suggested) == (is_filtered, not is_filtered)
    assert len(inspection.findings) == 1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (scan(7, 300), {"lag": 1}, "--filtered cannot be combined with --lag"),
        (scan(7, 300).iloc[:19], {}, "under 10 independent rows"),
        (scan(7, 300).assign(v1=lambda t: t["v1"].where(t.index % 3 > 0)), {}, "5% of a column"),
        (
            scan(7, 300).assign(who=np.arange(300) // 100, age=np.arange(300) // 100 * 7),
            {"subject": "who", "adjust": "age"},
            "nothing of 'age'",
        ),
    ],
)
def test_what_cannot_be_fitted_is_named(table, options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(table, filtered=True, **options)


def test_a_script_is_told_of_a_wrong_series():
    with pytest.raises(ValueError, match="needs 20 rows, but one has 1"):
        gm.band_rows(scan(8, 100), subject=np.arange(100) % 2)
    with pytest.raises(ValueError, match="must be finite"):
        gm.band_rows(np.full((100, 2), np.nan))

"""How covariates, people and times are read, and what is refused."""

import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError
from inference.data.prepare import prepare
from inference.options import parse_options
from inference.specify.combinations import resolve
from inference.storage.config import read_config

N = 12
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(N, 3)), columns=list("abc"))
X = np.random.default_rng(1).normal(size=N)


def read(table, **options):
    return prepare(table, resolve(parse_options(options)))


def test_lags_respect_people_days_and_gaps_in_rows_of_any_order():
    table = TABLE.assign(
        who=list("xxxxxxxyyyyz"),
        day=[1, 1, 1, 1, 2, 2, 2, 2, 2, 2, np.nan, 1],
        beep=[1, 2, 4, 5, 6, 7, 8, 9, 10, 11, 12, 1],
        id=[f"r{k}" for k in range(N)],
    )
    dataset, reading = read(table.iloc[::-1], subject="who", time=["day", "beep"], lag=1)
    follows = {row for row, linked in zip(dataset.rows, dataset.follows) if linked}
    assert follows == {"r1", "r3", "r5", "r6", "r8", "r9"}
    above = dict(zip(dataset.rows[1:], dataset.values))
    np.testing.assert_array_equal(above["r3"], TABLE.iloc[2])
    assert dataset.names == ("a", "b", "c")
    assert any("1 of 12 rows have no time" in note for note in reading.notes)
    assert any("1 gaps" in note for note in reading.notes)


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2024-01-01", periods=N + 1, freq="MS"),
        pd.date_range("2024-02-27", periods=N + 1).strftime("%Y-%m-%d"),
        [f"{hour}:30" for hour in range(5, N + 6)],
        0.72 * np.arange(N + 1),
    ],
)
def test_times_of_every_kind_show_the_same_gap(times):
    dataset, _ = read(TABLE.assign(when=np.delete(np.array(times), 6)), time="when", lag=1)
    assert np.flatnonzero(~dataset.follows).tolist() == [0, 6]


def test_without_times_people_may_alternate_and_an_empty_row_is_a_gap():
    table = TABLE.assign(person=[1, 2] * 6)
    dataset, _ = read(table, subject="person", lag=1)
    assert dataset.places.tolist() == [0, 2, 4, 6, 8, 10, 1, 3, 5, 7, 9, 11] and dataset.follows.sum() == 10
    dataset, _ = read(TABLE.mask(TABLE.index.to_series() == 4, axis=0), lag=1)
    assert np.flatnonzero(~dataset.follows).tolist() == [0, 4]


def test_covariates_come_from_columns_and_from_files_matched_by_identifier(tmp_path):
    ids = [f"s{k}" for k in range(N)]
    pd.DataFrame({"sample": ids, "age": X}).iloc[::-1].to_csv(tmp_path / "meta.csv", index=False)
    TABLE.assign(sample=ids, site=["n", "s", "w"] * 4).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "fit.toml").write_text('data = "data.csv"\nadjust = ["site", "meta.csv"]\n')
    config = read_config(tmp_path / "fit.toml")
    dataset, _ = read(tmp_path / "data.csv", adjust=config["adjust"])
    assert dataset.covariate_names == ("site=s", "site=w", "age") and dataset.names == ("a", "b", "c")
    np.testing.assert_allclose(dataset.covariates[:, 2], X)


def test_a_repeating_identifier_is_no_variable_unless_asked():
    table = TABLE.assign(person=np.arange(N) // 3)
    assert read(table)[0].p == 3 and read(table, id="none")[0].p == 4


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"x": 1.0}, {"adjust": "x"}, "covariate 'x' is constant"),
        ({"x": X, "y": X**2, "z": 2 * X + 1}, {"adjust": list("xyz")}, "'z' is collinear with 'x'\\."),
        ({"g": ["u", "v"] * 6, "x": [3.0, 5.0] * 6}, {"adjust": "x", "group": "g"}, "'x' is confounded with --group g"),
        ({"x": np.where(X > 0.9, np.nan, X)}, {"adjust": "x"}, "'x'"),
        ({"age": X}, {"adjust": "agee"}, "neither a column .* nor a file.*'age'"),
        ({"who": range(N)}, {"subject": "who"}, "no value of 'who' repeats"),
        ({}, {"subject": "who"}, "who"),
        ({"who": [1, 2] * 6}, {"subject": "who", "adjust": "who"}, "--subject and to another"),
        ({"t": [0, 1, 2] * 4}, {"time": "t", "lag": 1}, "repeats the time.*--subject"),
        ({"t": [0, 1] * 6, "who": [1, 2, 3] * 4}, {"time": "t", "subject": "who", "lag": 1}, "for the same person"),
        ({"t": ["noon", "3/4/24"] * 6}, {"time": "t", "lag": 1}, "'noon', which is no time"),
        ({}, {"lag": 10}, "fewer than three"),
        ({}, {"lag": 0}, "--lag cannot be 0"),
        ({}, {"factors": "auto", "method": "map"}, "use --method mcmc"),
        ({}, {"robust": True, "sample_size": 50}, "needs the rows"),
        ({}, {"lag": 1, "set": {"log_likelihood": True}}, "does not go with --lag"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(TABLE.assign(**columns), **options)


def test_factors_choose_the_sampler():
    assert resolve(parse_options({"clusters": 2, "factors": "auto"})).method == "mcmc"


def test_the_estimator_refuses_what_its_score_would_ignore():
    with pytest.raises(InputError, match="takes no 'lag'"):
        inference.GraphEstimator(options={"lag": 1}).fit(TABLE)

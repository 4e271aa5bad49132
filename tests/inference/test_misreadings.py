"""Tables that would give a wrong network without a word. Each is fitted rightly, or gets a message with the remedy."""

import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError
from inference.data import times
from inference.inspection import inspect_table
from tests.inference import toy

ROWS = 90
DAYS = pd.date_range("2019-12-05", periods=ROWS)
FORMS = ["%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%y", "%m-%d-%y %H:%M", "%d %b %Y", "%m/%d/%Y %I:%M %p"]


def warned(table, **options):
    return " ".join(toy.fit(table, **options).warnings)


def doubted(table, **options):
    found = inspect_table(table, options)
    return " ".join(found.doubts), {name: value for name, value in found.suggested.items() if name not in options}


def follower():
    """Column b follows the a of the day before."""
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((ROWS, 4)), columns=list("abcd"))
    return table.assign(b=table["b"] + 1.5 * table["a"].shift(fill_value=0))


@pytest.mark.parametrize("form", FORMS)
def test_dates_are_read_in_the_order_that_the_file_settles(form):
    (seconds,) = times.readings(["", *DAYS.strftime(form)])
    np.testing.assert_array_equal(seconds, [np.nan, *86400 * np.arange(ROWS)])


def test_dates_whose_order_is_open_or_mixed_are_refused():
    table = follower()[:12]
    with pytest.raises(InputError, match="whether the day or the month comes first"):
        inference.fit(table.assign(day=[f"03/{day:02}/2020" for day in range(1, 13)]), lag=1, time="day")
    mixed = ["13/01/2020", "01/14/2020", *(f"01/{day}/2020" for day in range(15, 25))]
    with pytest.raises(InputError, match="'13/01/2020', which is no time, or none in the form of the others"):
        inference.fit(table.assign(day=mixed), lag=1, time="day")


@pytest.mark.parametrize("clock", [DAYS, DAYS.strftime("%m/%d/%Y"), np.arange(1900, 1900 + ROWS)])
def test_times_that_fall_name_the_option_that_turns_the_effects_round(clock):
    table = follower().assign(year=clock)
    assert "do not rise" not in doubted(table, lag=1)[0]
    text, remedy = doubted(table[::-1].reset_index(drop=True), lag=1)
    assert "Add --time year" in text and remedy == {"time": ["year"]}
    effects = inference.fit(table[::-1], lag=1, method="map", **remedy).tables["temporal"]
    assert effects.loc[effects["coefficient"].idxmax(), ["source", "target"]].tolist() == ["a", "b"]


def test_falling_dates_that_name_the_rows_are_seen_and_each_person_may_start_again():
    assert "dates that name the rows do not rise" in doubted(follower().set_axis(DAYS)[::-1], lag=1)[0]
    diary = follower().assign(who=np.repeat(list("xyz"), 30), date=np.tile(DAYS[:30], 3))
    assert "do not rise" not in doubted(diary, lag=1, subject="who")[0]
    assert "--time date" in doubted(diary[::-1].reset_index(drop=True), lag=1, subject="who")[0]


@pytest.mark.parametrize(
    ("labels", "is_doubted"),
    [(["nurse", "cook", "pilot"], True), (["never", "sometimes", "often"], False), (["left", "right"], False)],
)
def test_labels_without_an_order_name_the_option_that_takes_them_out(labels, is_doubted, tmp_path):
    path = tmp_path / "survey.dta"
    table = toy.chain_table(ROWS).assign(job=np.resize(np.arange(len(labels), dtype=np.int8), ROWS))
    table.to_stata(path, write_index=False, value_labels={"job": dict(enumerate(labels))})
    assert ("add --adjust job" in warned(path, ordinal="auto")) == is_doubted
    assert "--adjust job" not in warned(path, ordinal="job")


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize("method", ["map", "mcmc"])
def test_a_column_that_the_options_explain_wholly_is_named(method, has_gaps):
    rng = np.random.default_rng(1)
    person, dose = np.arange(ROWS) % 15, rng.normal(size=ROWS)
    table = toy.chain_table(ROWS).assign(who=person, dose=dose, height=rng.normal(1.7, 0.1, 15)[person])
    table["mg"] = 1000 * dose + 5
    if has_gaps:
        table.loc[[2, 40], ["height", "mg"]] = np.nan
    with pytest.raises(InputError, match=r"column 'height' is left by --subject.*Add --drop height"):
        inference.fit(table, subject="who", drop="mg", method=method)
    with pytest.raises(InputError, match=r"column 'mg' is left by --adjust.*Add --drop mg"):
        inference.fit(table, adjust="dose", drop="who", method=method)


def test_counts_that_vary_less_than_poisson_counts_are_told_so():
    rng = np.random.default_rng(2)
    regular, poisson = pd.DataFrame(rng.binomial(3, 0.3, (600, 4))), pd.DataFrame(rng.poisson(0.9, (600, 4)))
    assert "vary less than Poisson" in warned(regular, counts=True)
    assert "Use --ordinal all in place of --counts" in warned(regular, counts=True)
    assert "Poisson" not in warned(poisson, counts=True)
    assert doubted(regular)[1].keys() == {"ordinal"}


def test_a_pair_that_was_never_observed_together_is_named():
    table = toy.chain_table(ROWS)
    table.loc[:44, "a"] = table.loc[45:, "c"] = np.nan
    assert "never observed together in one row: 'a' and 'c'." in str(inference.fit(table, chains=2, draws=100))
    table.loc[0, "a"] = 0.5
    assert "never observed" not in doubted(table)[0]


def test_a_fit_that_halves_its_edges_says_so():
    table = toy.chain_table(400)
    shrunk = inference.fit(table, model="bayesian-glasso", method="map", set={"penalty": 0.5})
    plain = inference.fit(table, method="map")
    assert shrunk.edges["partial_correlation"].max() < 0.6 * plain.edges["partial_correlation"].max()
    assert "This fit shrinks its edges" in str(shrunk) and "shrinks" not in str(plain)


@pytest.mark.parametrize("error", [FloatingPointError("Not finite."), np.linalg.LinAlgError("Singular matrix")])
def test_a_failure_in_32_bits_names_the_remedy(error, monkeypatch):
    def fail(*arguments):
        raise error

    monkeypatch.setattr("inference.fitting._run", fail)
    with pytest.raises(FloatingPointError, match="--precision 64"):
        inference.fit(toy.chain_table(), precision=32)
    with pytest.raises(type(error), match=f"^{error}$"):
        inference.fit(toy.chain_table())

"""Cells under a detection limit: how they are read, and what a fit makes of them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import graphmodels as gm
import inference
from inference import InputError
from inference.inspection import inspect_table
from tests.inference.data.files import read

NAMES = [f"m{j}" for j in range(6)]
OMEGA = np.eye(6) - 0.45 * (np.eye(6, k=1) + np.eye(6, k=-1))
LOGS = pd.DataFrame(np.random.default_rng(0).multivariate_normal([2] * 6, np.linalg.inv(OMEGA), 400), columns=NAMES)
AMOUNTS = np.exp(LOGS).round(3)
IS_LOW = AMOUNTS.lt(AMOUNTS.quantile(0.4)) & (np.arange(6) % 2 == 1)


def marked(code):
    return AMOUNTS.astype(object).mask(IS_LOW, code)


@pytest.mark.parametrize(
    ("cell", "code"),
    [("<LOD", "<lod"), ("< LOQ", "<"), ("n.d.", "N.D."), (0, "0"), (-999, -999), ("", ""), ("NA", "NA")],
)
@pytest.mark.parametrize("form", [{}, {"sep": ";", "decimal": ","}], ids=["points", "commas"])
def test_a_code_stands_for_less_than_the_least_value(tmp_path, cell, code, form):
    written = marked(cell).map(
        lambda value: str(value).replace(".", form["decimal"]) if form and value != cell else value
    )
    written.to_csv(tmp_path / "t.csv", index=False, sep=form.get("sep", ","))
    dataset = read(tmp_path / "t.csv", below_limit=code)
    np.testing.assert_array_equal(dataset.below, IS_LOW)
    np.testing.assert_allclose(dataset.values, AMOUNTS.mask(IS_LOW, AMOUNTS.mask(IS_LOW).min(), axis=1))


def test_a_dash_is_not_an_empty_cell_and_a_column_of_limits_is_no_text(tmp_path):
    table = marked("-")
    table.loc[:9, "m0"] = ""
    table.to_csv(tmp_path / "t.csv", index=False)
    dataset = read(tmp_path / "t.csv", below_limit="-")
    assert (dataset.below == IS_LOW).all(axis=None) and dataset.missing_cells == 10
    mostly = AMOUNTS.astype(object).mask(AMOUNTS < 15, "ND").assign(site=["north", "south"] * 200)
    assert list(read(mostly, below_limit="ND", drop="text").names) == NAMES


def test_a_cell_may_carry_its_own_limit():
    table = AMOUNTS.astype(object)
    table.loc[:3, "m2"] = ["<0.5", "< 7", "≤1e-2", "BDL"]
    dataset = read(table, below_limit="BDL", transform="log")
    np.testing.assert_allclose(np.exp(dataset.values[:4, 2]), [0.5, 7, 0.01, AMOUNTS["m2"][4:].min()])
    assert dataset.below[:4, 2].all() and dataset.below.sum() == 4


def test_a_limit_among_normal_scores_is_the_quantile_of_its_share():
    dataset = read(marked(0), below_limit=0, transform="normal-scores")
    limits, measured = (dataset.values[mask, 1] for mask in (IS_LOW["m1"], ~IS_LOW["m1"]))
    np.testing.assert_allclose(limits, stats.norm.ppf(0.4), atol=0.01)
    assert limits.max() < measured.min()


def test_such_cells_are_absent_to_the_filter_and_follow_their_rows():
    assert read(marked("<LOD"), below_limit="<LOD", min_prevalence=0.8).names == ("m0", "m2", "m4")
    dataset = read(marked("<LOD").assign(day=range(400, 0, -1)), below_limit="<LOD", time="day")
    np.testing.assert_array_equal(dataset.below, IS_LOW[::-1])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (marked("<LOD"), {}, r"'<LOD' is not a number. If it means under a limit, add --below-limit '<LOD'\.$"),
        (AMOUNTS.astype(object).mask(AMOUNTS < 20, "<20"), {}, "add --below-limit '<'"),
        (marked("<LOD").replace(AMOUNTS["m1"].max(), "oops"), {"below_limit": "<LOD"}, "'oops' is not a number"),
        (marked(0), {"below_limit": 0, "method": "map"}, "use --method mcmc"),
        (marked(0), {"below_limit": 0, "transform": "clr"}, "use --compositional"),
        (marked(np.nan), {"below_limit": "", "missing": 99}, "cannot take the empty cells"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(InputError, match=message):
        inference.fit(table, **options)


def test_inspect_names_the_option_and_doubts_its_misuse():
    assert inspect_table(marked("<LOD"), {"transform": "log"}).suggested == {
        "transform": "log",
        "below_limit": ["<LOD"],
    }
    assert "give it to --below-limit" in " ".join(inspect_table(marked("<LOD"), {"missing": "<LOD"}).doubts)
    assert "has no effect" in " ".join(inspect_table(AMOUNTS, {"below_limit": "ND"}).doubts)


def test_the_cells_are_imputed_under_their_limits_and_the_edges_keep_their_size():
    result = inference.fit(marked("<LOD"), below_limit="<LOD", transform="log", chains=2, warmup=100, draws=300)
    imputed = result.tables["imputed"]
    true = LOGS.to_numpy()[IS_LOW]
    assert (imputed["value"].to_numpy() < np.log(AMOUNTS.mask(IS_LOW).min())[imputed["node"]].to_numpy()).all()
    assert abs((imputed["value"] - true).mean()) < 0.1 and np.corrcoef(imputed["value"], true)[0, 1] > 0.4
    np.testing.assert_array_equal(result.matrix("selected") * (1 - np.eye(6)), OMEGA < 0)
    assert result.edges.query("selected == 1")["partial_correlation"].mean() == pytest.approx(0.45, abs=0.04)


def test_a_script_must_give_each_limit():
    with pytest.raises(ValueError, match="Row 0, column 1 holds nan, but a cell below a limit holds that limit"):
        gm.BelowLimit(np.array([[False, True]])).bounds(np.array([[1.0, np.nan]]))
    with pytest.raises(ValueError, match=r"cells has shape \(2,\)"):
        gm.BelowLimit(np.array([False, True])).bounds(np.ones((3, 2)))

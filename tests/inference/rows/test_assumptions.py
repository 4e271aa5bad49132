"""The check of the rows, and the residuals that it and the point estimates read."""

import numpy as np
import pandas as pd
import pytest

import inference
from benchmarks import unplain
from benchmarks.studies.real_rows import REMEDIES, advice
from graphmodels import RowStructure
from inference.specify.residuals import take_out
from samplers.starts.components import even_factor


def clean(seed, p=30, n=400, design="random"):
    rng = np.random.default_rng(seed)
    return rng, unplain.plain_rows(rng, unplain.network(rng, p, design), n)


@pytest.mark.parametrize("kind", unplain.KINDS)
def test_each_fault_gets_its_own_advice(kind):
    for seed in (100, 101):
        assert advice(unplain.KINDS[kind](*clean(seed))) == set(REMEDIES[kind])


@pytest.mark.parametrize("design", ["random", "hubs", "cluster"])
@pytest.mark.parametrize(("p", "n"), [(30, 400), (60, 30), (12, 3000)])
def test_plain_tables_get_none_even_if_sorted_or_incomplete(design, p, n):
    rng, table = clean(102, p, n, design)
    assert not advice(table)
    assert not advice(table.sort_values("v1").reset_index(drop=True))
    assert not advice(table.mask(rng.random(table.shape) < 0.1))


def positive_chain(seed, p, n):
    rng = np.random.default_rng(seed)
    table = unplain.plain_rows(rng, np.eye(p) - 0.4 * (np.eye(p, k=1) + np.eye(p, k=-1)), n)
    return table / table.std(), rng.standard_normal(n)


@pytest.mark.parametrize(("p", "n"), [(40, 100), (14, 600)])
def test_a_factor_that_reaches_all_columns_evenly_is_seen_unless_it_is_a_column(p, n):
    table, dilution = positive_chain(106, p, n)
    diluted = table.add(dilution, axis=0)
    assert advice(diluted) == advice(diluted * np.resize([1, -20, 3], p)) == {"factors"}
    assert not advice(table) and not advice(diluted.assign(dilution=dilution))


def test_the_start_of_an_even_factor_leaves_a_covariance_matrix():
    for seed in range(10):
        table, dilution = positive_chain(seed, 40, 100)
        correlation = table.add(dilution, axis=0).corr().to_numpy()
        (loadings,) = even_factor(correlation, 100)
        assert np.linalg.eigvalsh(correlation - np.outer(loadings, loadings))[0] > 0


def test_an_even_factor_is_taken_out_and_the_note_says_so():
    table, dilution = positive_chain(107, 24, 100)
    diluted = table.add(dilution, axis=0)
    is_edge = np.diff(np.triu_indices(24, 1), axis=0)[0] == 1
    result = inference.fit(diluted, factors="auto", chains=2)
    assert any(note.startswith("Hidden factors found: 1.") for note in result.run["notes"])
    assert (result.edges.selected != is_edge).sum() <= 3 and not result.run["assumptions"]
    vanishing = inference.fit(diluted, factors="auto", chains=2, set={"least_factors": 0})
    assert vanishing.edges.selected[~is_edge].sum() > result.edges.selected[~is_edge].sum()


def test_the_scales_of_a_questionnaire_are_no_hidden_factors():
    rng = np.random.default_rng(108)
    traits = rng.multivariate_normal(np.zeros(4), 0.8 * np.eye(4) + 0.2, 2000)
    assert not advice(pd.DataFrame(traits.repeat(6, axis=1) + rng.standard_normal((2000, 24))))


def test_the_warning_and_the_report_name_the_option(tmp_path):
    result = inference.fit(unplain.people(*clean(103, p=12)), method="map")
    assert any(warning.endswith("Add --subject person.") for warning in result.warnings)
    result.save(tmp_path / "out")
    assert "do not suit the model: add --subject person" in (tmp_path / "out" / "report.html").read_text("utf-8")


def test_the_rows_that_are_left_are_independent_and_keep_the_least_squares_scatter():
    rng = np.random.default_rng(104)
    person = np.array([0, 1, 0, 2, 1, 1, 3, 0, 2, 2, 0, 1])
    covariates = np.column_stack([rng.normal(size=(12, 2)), person**2])
    # With the identity for a table, the rows that are left are the linear map itself.
    left = take_out(np.eye(12), RowStructure(adjust=covariates, subject=person), np.zeros((12, 0))).rows
    design = np.column_stack([covariates, np.eye(4)[person]])
    np.testing.assert_allclose(left @ left.T, np.eye(12 - 6), atol=1e-10)
    np.testing.assert_allclose(left.T @ left, np.eye(12) - design @ np.linalg.pinv(design), atol=1e-10)


def test_a_table_that_is_sorted_by_a_hidden_label_is_told_so():
    rng, table = clean(105, p=12)
    classes = table + 2 * rng.normal(size=(8, 12)).repeat(50, axis=0)
    for rows, is_told in [(classes, True), (unplain.time_series(rng, table), False)]:
        (warning,) = [text for text in inference.fit(rows, method="map").warnings if "--lag 1" in text]
        assert ("--adjust instead" in warning) == is_told

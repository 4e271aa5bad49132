"""The check of the rows, and the residuals that it and the point estimates read."""

import numpy as np
import pytest

import inference
from benchmarks import unplain
from benchmarks.studies.real_rows import REMEDIES, advice
from graphmodels import RowStructure
from inference.model.residuals import take_out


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

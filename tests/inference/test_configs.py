"""Every model runs from its config, finds what was simulated, and has a report that opens cleanly."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import inference
from inference.io.config import read_config
from inference.model import combinations
from tests.inference.browsing import open_report

CONFIGS = Path(__file__).parents[2] / "configs"
RING = {(j, j + 1) for j in range(11)} | {(0, 11)}
WHEEL = {(0, j) for j in range(1, 6)} | {(1, 2), (3, 4)}
TRUE_EDGES = {
    "adjusted": {(j, j + 1) for j in range(12) if j % 4 < 3} | {(j, j + 4) for j in range(8)},
    "clusters": WHEEL | {(j + 6, k + 6) for j, k in WHEEL},
}


@cache
def fitted(model):
    options = read_config(CONFIGS / f"{model}.toml")
    del options["out"]
    # Short chains find these strong edges too.
    if options.get("method", "mcmc") == "mcmc":
        options |= {"chains": 2, "warmup": 100, "draws": 200}
    return inference.fit(options.pop("data"), **options)


@pytest.mark.parametrize("model", combinations.MODELS)
def test_the_config_finds_the_simulated_edges(model):
    result = fitted(model)
    selected = result.matrix("selected", "healthy" if model == "joint" else None)
    found, true = set(zip(*np.nonzero(np.triu(selected)))), TRUE_EDGES.get(model, RING)
    assert result.model == model and 2 * len(found & true) / (len(found) + len(true)) >= 0.75


@pytest.mark.parametrize("model", combinations.MODELS)
def test_the_report_opens_without_errors(model, browser, tmp_path):
    with open_report(browser, fitted(model), tmp_path) as page:
        assert page.locator("#graphs line").count() == fitted(model).edges["selected"].sum()
        for tab in page.get_by_role("tab").all():
            tab.click()
            assert page.locator("#rows tbody tr").count() > 0
    for name, table in inference.load(tmp_path / "result").tables.items():
        pd.testing.assert_frame_equal(table, fitted(model).tables[name], check_dtype=False)


def test_a_printed_result_shows_how_connection_falls_with_distance():
    result = fitted("adjusted")
    connection = result.tables["connection"]
    printed = repr(result).partition("Connection by covariate")[2]
    assert all(step in printed for step in connection["step"])
    assert connection["probability"].iloc[0] > 2 * connection["probability"].iloc[-1]

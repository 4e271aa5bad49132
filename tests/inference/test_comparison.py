"""Groups compared as whole networks. No test here compiles a fit."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import inference
from graphmodels.distributions import Patterns
from inference.correlations import as_correlations, by_two_groups
from inference.graphs.untied import untying_step
from inference.results.centrality import measure_groups
from inference.results.comparison import any_difference_table, comparison_table
from inference.results.record import FitRecord
from inference.results.tables import draws_dataset, edge_table, node_table
from inference.sampling.summaries.bayes_factors import _tied_log_odds, tied_prior_probability
from tests.inference import toy

NAMES = list("abcd")


def path(strength):
    """The precision matrix of a - b - c - d."""
    return np.eye(4) - strength * (np.eye(4, k=1) + np.eye(4, k=-1))


def record(omega, draws=None, **diagnostics):
    """Of matrices (groups, 4, 4), with any posterior draws (draws, groups, 4, 4)."""
    groups = [f"g{number}" for number in range(len(omega))]
    edges = edge_table(NAMES, omega, selected=omega != 0, groups=groups)
    tables = {"edges": edges, "nodes": node_table(NAMES, omega, groups=groups)}
    stored = {} if draws is None else {"posterior": draws_dataset({"omega": draws[None]})}
    return FitRecord(
        tables, {"seed": 0, "method": "map" if draws is None else "mcmc", "diagnostics": diagnostics}, stored
    )


def compared(result, scatters=None):
    return comparison_table(result, measure_groups(result), scatters)


def test_a_mode_has_the_differences_of_every_two_groups_without_intervals():
    table = compared(record(np.stack([path(0.4), path(-0.1), path(0.2)])))
    assert list(table) == ["group_a", "group_b", "measure", "node", "difference"]
    whole = table[table["node"].isna()].set_index(["measure", "group_a", "group_b"])["difference"].sort_index()
    assert whole["global_strength"].to_dict() == pytest.approx(
        {("g0", "g1"): 0.9, ("g0", "g2"): 0.6, ("g1", "g2"): -0.3}
    )
    assert whole["global_expected_influence", "g0", "g1"] == pytest.approx(1.5)
    nodes = table.query("measure == 'strength' and group_b == 'g1'").set_index("node")["difference"]
    assert nodes.to_dict() == pytest.approx({"a": 0.3, "b": 0.6, "c": 0.6, "d": 0.3})


def test_each_of_ten_groups_is_compared_with_the_others():
    result = record(np.stack([path(0.4)] + [path(0.1)] * 9))
    whole = compared(result).query("measure == 'global_strength'")
    assert set(whole["group_b"]) == {"the others"}
    np.testing.assert_allclose(whole["difference"], [0.9] + [-0.1] * 9)
    differs = np.zeros((10, 10, 4, 4))
    differs[0, 1:, 0, 1:3] = differs[1:, 0, 0, 1:3] = 0.9
    np.testing.assert_allclose(any_difference_table(result, differs)["probability"], [0.99] + [0] * 9)


def test_the_untying_step_has_the_mean_and_spread_of_the_groups_own_estimate():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal(np.zeros(4), np.linalg.inv(path(0.3)), (400, 500))
    direct = np.linalg.inv(np.einsum("tij,tik->tjk", rows, rows))
    direct = -as_correlations(direct)[:, 1, 2]
    scatter = 500 * as_correlations(np.linalg.inv(path(0.3)))
    units = np.outer([1, 10, 0.1, 3], [1, 10, 0.1, 3])
    steps = [untying_step(rng, path(0.25) * units, scatter) for _ in range(400)]
    stepped = -as_correlations(np.sum(steps, axis=1))
    assert stepped[:, 1, 2].mean() == pytest.approx(0.3, abs=0.01) and not stepped[:, 0, 2].any()
    assert stepped[:, 1, 2].std() == pytest.approx(direct.std(), rel=0.15)


def test_an_interval_holds_a_difference_that_the_draws_have_tied_away():
    tied = np.stack([path(0.3)] * 2)
    result = record(tied, np.stack([tied] * 100))
    scatters = 2000 * as_correlations(np.linalg.inv([path(0.35), path(0.25)]))
    assert compared(result).loc[0, ["lower", "upper"]].tolist() == [0, 0]
    whole = compared(result, scatters).iloc[0]
    assert whole["measure"] == "global_strength" and whole["lower"] == 0 and 0.33 < whole["upper"] < 0.45


def test_differences_that_come_together_count_once():
    same, cut = np.stack([path(0.3)] * 2), np.stack([path(0.3), np.eye(4)])
    draws = np.stack([cut] * 3 + [same] * 7)
    differs = by_two_groups(0.3 * (path(1)[None] < 0), 2)

    def probability(differs, draws=None, **diagnostics):
        return any_difference_table(record(same, draws, **diagnostics), differs)["probability"].item()

    assert probability(differs, draws) == pytest.approx(0.3) == probability(differs, draws, delta=0.1)
    assert probability(differs) == pytest.approx(1 - 0.7**3)
    # Where both groups have them, each of the three edges is now unequal with probability 1/2.
    assert probability(differs * 0.65 / 0.3, draws) == pytest.approx(1 - 0.7 / 8)


def test_a_groups_odds_of_an_edge_follow_from_the_prior_of_the_patterns():
    shares = np.array([0.5, 0.2, 0.3])
    roles = np.array(list(product(range(3), repeat=3)))
    patterns = roles[:, :, None, None] * (1 - np.eye(2, dtype=int))
    law = Patterns(0.3, 0.4, shares, 3, 2)
    mass = np.exp(np.asarray(law.log_prob(patterns))).reshape(3, 9)
    values = {"shares": shares, "differ_probability": 0.4}
    fixed = {name: SimpleNamespace(value=lambda _, own=own: own) for name, own in values.items()}
    prior = SimpleNamespace(pattern="pattern", num_groups=3, shape=(3, 2, 2), patterns=law, kind_shares=None, **fixed)
    found = _tied_log_odds(prior, {"pattern": roles[:9].T}, 0, np.log(0.3 / 0.7), np.log(2.0), np.log(5.0))
    np.testing.assert_allclose(np.exp(found), (5 * mass[1] + 2 * mass[2]) / mass[0], rtol=1e-5)
    draws = {"role_shares": shares[None, None], "edge_probability": np.array(0.3), "differ_probability": np.array(0.4)}
    assert tied_prior_probability(prior, draws)[0, 1] == pytest.approx(1 - mass[0].sum(), rel=1e-5)


def test_a_fit_compares_its_groups_and_the_table_reads_back(tmp_path, monkeypatch):
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    rng = np.random.default_rng(1)
    rows = [rng.multivariate_normal(np.zeros(4), np.linalg.inv(path(own)), 1000) for own in (0.45, 0.2)]
    frame = pd.DataFrame(np.vstack(rows), columns=NAMES).assign(arm=np.repeat(["x", "y"], 1000))
    result = toy.fit(frame, group="arm", communities=pd.DataFrame({"node": NAMES, "scale": [1, 1, 2, 2]}))
    table = result.tables["comparison"]
    assert 0.3 < table.loc[0, "lower"] < 0.75 < table.loc[0, "upper"] < 1.1
    bridge = table.query("measure == 'bridge_expected_influence' and node == 'b'").iloc[0]
    assert 0.1 < bridge["lower"] < 0.25 < bridge["upper"] < 0.4
    result.save(tmp_path / "out")
    for name, loaded in inference.load(tmp_path / "out").tables.items():
        pd.testing.assert_frame_equal(loaded, result.tables[name], check_exact=True)

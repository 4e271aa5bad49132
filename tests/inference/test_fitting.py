import re

import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError
from inference.dataset import standardize
from inference.memory import limits
from inference.options import parse_options
from inference.results.tables import difference_table, effect_table
from inference.specify import combinations
from tests.inference import toy


def test_fit_finds_the_path_under_the_users_names_and_units():
    table = toy.chain_table()
    result = toy.fit(table)
    assert result.edges.query("selected == 1")[["source", "target"]].sum(axis=1).tolist() == ["ab", "bc", "cd"]
    rescaled = toy.fit(table * [1e-8, 1, 1e8, 1])
    np.testing.assert_allclose(rescaled.edges["probability"], result.edges["probability"])
    np.testing.assert_allclose(rescaled.nodes["precision"], result.nodes["precision"] * [1e16, 1, 1e-16, 1])


@pytest.mark.parametrize(
    ("options", "model", "method"),
    [
        ({}, "spike-and-slab", "mcmc"),
        ({"group": "g"}, "joint", "map"),
        ({"predictors": "x.csv"}, "chain", "map"),
        ({"clusters": "auto"}, "clusters", "map"),
        ({"known_clusters": "k.csv", "positions": "p.csv"}, "clusters", "map"),
        ({"pair_covariate": "w.csv", "method": "empirical-bayes"}, "adjusted", "empirical-bayes"),
    ],
)
def test_options_imply_the_model(options, model, method):
    resolved = combinations.resolve(parse_options(options))
    assert (resolved.model, resolved.method) == (model, method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"chians": 2}, "Did you mean 'chains'"),
        ({"model": "horsehoe"}, "Did you mean 'horseshoe'"),
        ({"model": "horseshoe", "method": "map"}, "no method 'map'"),
        ({"model": "joint"}, "needs --group"),
        ({"chains": 4, "method": "map"}, "--chains does not apply"),
        ({"clusters": 2, "model": "horseshoe"}, "use --model clusters"),
        ({"clusters": 9}, "more clusters than the 4 variables"),
        ({"fdr": 2}, "--fdr cannot be 2"),
        ({"offset": "total"}, "add --counts"),
        ({"counts": True, "transform": "log"}, "raw counts"),
        ({"set": {"rigde": 1}}, "Did you mean 'ridge'"),
        ({"set": {"ridge": -1}}, "--set ridge cannot be -1"),
        ({"max_memory": 0.01}, "needs about 0.7 GB"),
    ],
)
def test_options_that_cannot_be_honoured_are_refused(options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        toy.fit(toy.chain_table(), **options)


def test_switches_in_their_usual_position_are_not_options_given():
    result = toy.fit(toy.chain_table(), counts=False, ordinal=[], fdr=None, set={"ladder": 2})
    assert result.run["settings"] == {"ridge": 1.0, "ladder": [2.0]}


def test_too_many_variables_are_refused_before_any_work():
    with pytest.raises(InputError, match="20,001 variables"):
        inference.fit(np.zeros((3, limits.MAX_VARIABLES + 1)))


def test_an_empty_graph_is_explained():
    noise = np.random.default_rng(0).normal(size=(2000, 3))
    assert "evidence is mostly against edges" in toy.fit(noise).warnings[-1]


def test_standardize_centres_each_group_and_maps_back():
    values = toy.chain_table(10).to_numpy(copy=True)
    values[0, 0] = np.nan
    groups = np.arange(10) % 2
    scores, scaling = standardize(values, groups=groups)
    np.testing.assert_allclose(np.nanmean(scores[groups == 0], axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.nanmean(scores**2, axis=0), 1)
    np.testing.assert_allclose(scaling.values(scores, groups), values)


def test_tables_label_each_entry():
    effects = effect_table(["x", "y"], ["a", "b", "c"], np.arange(6.0).reshape(2, 3), selected=np.ones((2, 3)))
    assert effects.set_index(["predictor", "outcome"]).loc[("y", "b"), "effect"] == 4
    entries = np.arange(81.0).reshape(3, 3, 3, 3)
    differences = difference_table(list("abc"), ["f", "g", "h"], entries, selected=entries > 40)
    assert len(differences) == 9
    row = differences.set_index(["group_a", "group_b", "source", "target"]).loc[("g", "h", "a", "c")]
    assert row["difference"] == entries[1, 2, 0, 2] and row["selected"] == 1 and pd.isna(row["probability"])


@pytest.mark.parametrize("method", ["mcmc", "map"])
def test_units_that_single_precision_cannot_hold_are_refused_by_name(method):
    rows = np.random.default_rng(0).normal(size=(50, 3)) * [1, 1e18, 1]
    with pytest.raises(InputError, match="'V2' has a range of .* leave out --no-standardize"):
        inference.fit(rows, method=method, precision=32, standardize=False)

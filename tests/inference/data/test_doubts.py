"""What is probably a mistake gets a short warning, under every option, and an ordinary table gets none."""

import numpy as np
import pandas as pd
import pytest

from inference import InputError
from inference.data.checks import find_doubts
from inference.data.prepare import prepare
from inference.options import parse_options
from tests.inference.data.fields import count_table
from tests.inference.data.files import notes, read
from tests.inference.toy import chain_table

LAWS = [{}, {"transform": "log1p"}, {"transform": "normal-scores"}, {"ordinal": "auto"}, {"counts": True}]


def remedies(table, **options):
    options = parse_options(options)
    dataset, reading = prepare(table, options)
    doubts = find_doubts(dataset, options, reading)
    assert all(len(doubt.text) < 320 for doubt in doubts)
    return {name: value for doubt in doubts for name, value in doubt.remedy.items()}


def items(n=150, p=5, levels=5, seed=0):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 1)) + rng.normal(size=(n, p))
    return pd.DataFrame(np.clip((latent * levels / 6 + (levels + 1) / 2).round(), 1, levels)).add_prefix("q")


@pytest.mark.parametrize("options", LAWS)
@pytest.mark.parametrize(("codes", "cells"), [((99,), 1), ((77, 88, 99), 2), ((8, 9), 4), ((9998,), 1), ((55,), 3)])
def test_codes_beside_a_scale_are_named_by_value(options, codes, cells):
    table = items()
    table.iloc[: cells * len(codes), 1] = codes * cells
    assert remedies(table, **options)["missing"] == ",".join(map(str, codes))
    assert "missing" not in remedies(table, missing=codes, **options)


def test_codes_at_both_ends_of_any_number_of_columns_make_one_message():
    table = items(p=100, levels=101) - 1
    table.iloc[:3], table.iloc[3:5, 1:] = -9, 999
    table.iloc[:3, 0] = 50
    assert remedies(table) == {"missing": "-9,999"}


@pytest.mark.parametrize("seed", range(6))
def test_ordinary_tables_get_no_warning(seed):
    rng = np.random.default_rng(seed)
    rare = pd.DataFrame(rng.poisson(np.exp(rng.normal(-1, 2, (120, 300))))).add_prefix("t")
    assert not remedies(rare, counts=True, min_prevalence=0.05)
    assert not remedies(chain_table(seed=seed).round(1).assign(age=rng.integers(18, 100, 200)))
    assert not remedies(items(levels=9, seed=seed), ordinal="all")
    assert not remedies(items(levels=7, seed=seed) - 4, ordinal="all")
    assert not remedies(items(levels=101, seed=seed) - 1)
    assert not remedies(items(levels=11, seed=seed) - 1)
    assert not remedies((items(levels=4, seed=seed) - 1) ** 3, ordinal="all")
    effort = rng.uniform(0.5, 12, 100)
    catches = pd.DataFrame(rng.poisson(effort[:, None] * rng.lognormal(1, 0.5, (100, 5)))).add_prefix("fish")
    assert not remedies(catches.assign(hours=effort), counts=True, offset="hours")


@pytest.mark.parametrize("options", LAWS[:4])
@pytest.mark.parametrize("decimals", [1, 2])
def test_a_rounded_mean_is_collinear_with_its_items(options, decimals):
    table = items(p=7)
    table.insert(2, "wellbeing", table.mean(axis=1).round(decimals))
    assert remedies(table, **options)["drop"] == "wellbeing"


@pytest.mark.parametrize(("n", "p", "decimals"), [(80, 5, 0), (80, 5, 2), (20, 60, 3)])
def test_rounded_shares_are_called_a_composition(n, p, decimals):
    table = count_table(n, p)
    shares = (100 * table.div(table.sum(axis=1), axis=0)).round(decimals)
    assert remedies(shares, transform="sqrt") == {"compositional": True, "transform": None}
    assert remedies(shares, transform="clr") == {"compositional": True, "transform": None}
    assert not remedies(shares, compositional=True, below_limit=0)


def test_a_total_among_counts_is_seen_through_log_ratios():
    table = count_table(60)
    assert remedies(table.assign(both=table["taxon0"] + table["taxon1"]), transform="clr")["drop"] == "both"


def test_imperfect_identifiers_are_no_variables():
    numbers = np.arange(200.0) + 300
    table = chain_table().assign(
        subject_id=np.where(numbers == 310, 309, numbers), record=np.where(numbers % 50, numbers, np.nan)
    )
    assert read(table).names == tuple("abcd") and "a few are missing or come twice" in notes(table)
    rising = np.random.default_rng(0).integers(1, 40, 200).cumsum()
    assert remedies(chain_table().assign(badge=rising), transform="normal-scores") == {"drop": "badge"}
    assert read(chain_table().assign(code=[f"P{max(row, 1)}" for row in range(200)]).iloc[:, ::-1]).p == 4


def test_a_header_of_numbers_is_known_by_its_identifier(tmp_path):
    count_table().set_axis([52, 7, 19, 30, 11], axis=1).rename("s{}".format).rename_axis("Sample").to_csv(
        tmp_path / "t"
    )
    assert read(tmp_path / "t").names == ("52", "7", "19", "30", "11")


def test_a_long_table_is_named_whether_or_not_it_can_be_read():
    long = chain_table(20).rename_axis("who").reset_index().melt("who", var_name="test", value_name="points")
    with pytest.raises(InputError, match="--long who,test,points"):
        read(long)
    assert remedies(long.assign(test=pd.factorize(long["test"])[0]))["long"] == "who,test,points"
    diary = chain_table(60).assign(person=np.repeat(range(12), 5), item=[*range(5)] * 12)
    assert "long" not in remedies(diary)


@pytest.mark.parametrize(("name", "spread"), [("size", 0.8), ("logDepth", 0.02)])
def test_an_offset_of_logs_is_known_by_its_slope_or_its_name(name, spread):
    rng = np.random.default_rng(0)
    logs = rng.normal(9, spread, 80)
    table = pd.DataFrame(rng.poisson(np.exp(logs[:, None] + rng.normal(-5, 0.5, (80, 5))))).add_prefix("t")
    assert remedies(table.assign(**{name: logs}), counts=True, offset=name) == {"offset": None, "compositional": True}
    assert not remedies(table.assign(**{name: np.exp(logs)}), counts=True, offset=name)


@pytest.mark.parametrize(
    "blank", [lambda r: r - np.eye(4), lambda r: r.mask(np.eye(4) > 0), lambda r: r * np.tri(4, k=-1)]
)
def test_correlations_without_a_diagonal_are_no_rows(blank):
    correlation = chain_table().corr()
    with pytest.raises(InputError, match="--sample-size"):
        read(blank(correlation))
    dataset, reading = prepare(blank(correlation), parse_options({"sample_size": 200}))
    np.testing.assert_allclose(dataset.covariance, correlation)
    assert "taken as 1" in reading.doubts[0].text

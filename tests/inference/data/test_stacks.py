"""Several files as one table, and the covariates that follow them."""

import os
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import inference
from inference import InputError
from inference.cli.commands import app
from inference.storage.config import read_config
from tests.inference import toy
from tests.inference.data.files import notes, read

RNG = np.random.default_rng(0)
SERIES = [pd.DataFrame(RNG.normal(size=(12, 4)).round(3), columns=list("abcd")) for _ in range(3)]
MOTION = [pd.DataFrame(RNG.normal(size=(12, 3)).round(3), columns=["move_x", "move_y", "csf"]) for _ in range(3)]
FILES = [f"sub-{number}_series.tsv" for number in (1, 2, 10)]


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, series, motion in zip(FILES, SERIES, MOTION):
        series.to_csv(name, sep="\t", index=False)
        motion.to_csv(name.replace("series", "motion"), sep="\t", index=False)


def test_files_are_stacked_by_the_names_of_their_columns():
    SERIES[1][list("dcba")].to_csv(FILES[1], sep=";", decimal=",", index=False)
    SERIES[2].drop(columns="b").to_parquet(FILES[2])
    dataset = read(FILES, subject="file")
    assert_array_equal(dataset.values, pd.concat([*SERIES[:2], SERIES[2].assign(b=np.nan)]))
    assert dataset.person_names == ("sub-1_series", "sub-2_series", "sub-10_series")
    assert "lack the columns 'b'" in notes(FILES)


def test_frames_are_stacked_and_rows_are_not():
    assert read(SERIES, group="file").group_names == ("table 1", "table 2", "table 3")
    assert read(SERIES[0].to_numpy().tolist()).values.shape == (12, 4)


def test_files_of_one_name_are_told_apart_by_their_folders():
    for folder, series in zip("xy", SERIES):
        Path(folder).mkdir()
        series.to_csv(f"{folder}/t.csv.gz")
    dataset = read("*/t.csv.gz", group="file")
    assert dataset.group_names == ("x/t", "y/t") and len(set(dataset.rows)) == 24


@pytest.mark.parametrize("options", [{}, {"time": "scan"}])
def test_no_lag_crosses_files_and_their_counters_are_no_variables(options):
    dataset = read([series.reset_index(names="scan") for series in SERIES], lag=1, **options)
    assert dataset.names == tuple("abcd") and np.flatnonzero(~dataset.follows).tolist() == [0, 12, 24]


def test_covariates_are_paired_by_name_and_may_be_chosen():
    dataset = read(FILES, adjust=["sub-*_motion.tsv", "move_*"])
    assert dataset.covariate_names == ("move_x", "move_y")
    assert_array_equal(dataset.covariates, pd.concat(MOTION).iloc[:, :2])
    assert_array_equal(read(FILES, adjust=MOTION).covariates, pd.concat(MOTION))


def test_only_the_first_row_of_a_series_is_filled():
    changes = [motion.diff() for motion in MOTION]
    whole = pd.concat(changes)
    assert_allclose(read(FILES, adjust=changes).covariates, whole.fillna(whole.mean()))
    changes[1].iloc[5, :2] = np.nan
    with pytest.raises(InputError, match="empty cells in 'move_x', 'move_y'.*--drop move_x,move_y"):
        read(FILES, adjust=changes)
    assert read(FILES, adjust=changes, drop="move_x,move_y").covariate_names == ("csf",)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([*FILES, "sub-1_motion.tsv"], {}, "sub-1_motion.tsv cannot be stacked.*in quotes"),
        ([*FILES, FILES[0]], {}, "more than once"),
        ([np.eye(4), np.eye(5)], {}, "cannot be stacked"),
        ([series.assign(file="x") for series in SERIES], {}, "a column 'file' of its own"),
        (FILES, {"adjust": "sub-1_motion.tsv"}, "Give one file for each"),
        (FILES[:2], {"adjust": "sub-1*_motion.tsv"}, "no file that is named like 'sub-2_series.tsv'"),
        (FILES, {"adjust": [*MOTION[:2], MOTION[2][1:]]}, "11 rows and sub-10_series.tsv has 12"),
        ([np.ones((3000, 4))] * 9, {"max_memory": 0.002}, "the stacked files, up to table 3: reading 9,000 rows"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


def test_a_fault_is_named_by_its_own_file_and_line():
    Path(FILES[1]).write_text("a,b,c,d\n1,2,3,4\n5,x,7,8\n2,1,y,0\n")
    with pytest.raises(InputError, match=r"sub-2_series.tsv, line 3, column 'b'.*either: 'c' \('y' in line 4\)"):
        read(FILES)


@pytest.mark.parametrize("data", ['"sub-*_series.tsv"', str(sorted(FILES))])
def test_a_config_finds_the_files_beside_itself(data, tmp_path, monkeypatch):
    Path("c.toml").write_text(f'data = {data}\nadjust = ["sub-*_motion.tsv", "csf"]')
    monkeypatch.chdir(tmp_path.parent)
    options = read_config(tmp_path / "c.toml")
    dataset = read(options.pop("data"), **options)
    assert_array_equal(dataset.covariates[:, 0], pd.concat([MOTION[2], *MOTION[:2]])["csf"])


def test_the_command_of_inspect_runs_and_its_record_repeats_the_fit(monkeypatch, capsys, tmp_path):
    toy.install(monkeypatch)
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    monkeypatch.setattr(os, "environ", os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache")})
    Path("atlas.csv").write_text("lobe,region\nfront,c\nback,z\nside,a\n")
    app(
        ["inspect", *FILES, "--columns", "[a-c]", "--annotations", "atlas.csv", "--drop", "file"], standalone_mode=False
    )
    app(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:], standalone_mode=False)
    result = inference.load("out")
    assert result.nodes["lobe"].fillna("").tolist() == ["side", "", "front"]
    again = inference.fit(result.run["data"]["source"], **result.run["options"], set=result.run["settings"])
    assert again.run["data"]["rows"] == 36
    assert_allclose(again.edges["precision"], result.edges["precision"])

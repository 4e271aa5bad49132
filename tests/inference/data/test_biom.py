"""BIOM files of both versions, and the QIIME 2 artifacts that hold them."""

import json

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.inference.data.matrix_files import (
    biom_json,
    samples_of,
    save_artifact,
    save_biom_hdf5,
    save_biom_json,
    texts,
)
from tests.inference.data.readings import SMALL, assert_damage_is_named, assert_refused, assert_same, frames, table_of

TAXA = [{"Taxonomy": ["k__A", "p__B"], "score": 0.5}, {"Taxonomy": ["k__A"]}]
SAMPLES = [{"site": "gut", "age": 3}, {"site": "skin"}, None, {"site": "gut", "age": 5}]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("biom") / "table"


def save_hdf5(path, frame=SMALL):
    return save_biom_hdf5(path, frame.to_numpy(), samples_of(frame), list(frame))


def as_artifact(path):
    return save_artifact(path, "FeatureTable[Frequency]", {"feature-table.biom": path.read_bytes()})


@given(
    frame=frames(missing=False),
    is_sparse=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    transpose=st.booleans(),
)
def test_json(path, frame, is_sparse, encoding, transpose):
    assert_same(save_biom_json(path, biom_json(frame, is_sparse), encoding), frame, transpose=transpose)


@given(frame=frames(missing=False), is_artifact=st.booleans(), transpose=st.booleans())
def test_hdf5_and_artifacts(path, frame, is_artifact, transpose):
    save_hdf5(path, frame)
    assert_same(as_artifact(path) if is_artifact else path, frame, transpose=transpose)


@pytest.mark.parametrize("version", ["1.0", "2.0", "2.1"])
def test_metadata(path, version):
    with h5py.File(save_hdf5(path), "r+") as file:
        if version == "2.0":
            file["observation/metadata"] = texts([json.dumps(TAXA)])
            file["sample/metadata"] = texts([json.dumps(SAMPLES)])
        else:
            file["observation/metadata/taxonomy"] = texts([["k__A", "p__B"], ["k__A", ""]])
            file["observation/metadata/score"] = [0.5, np.nan]
            file["sample/metadata/site"] = texts(["gut", "skin", "", "gut"])
            file["sample/metadata/age"] = [3, np.nan, np.nan, 5]
    if version == "1.0":
        save_biom_json(path, biom_json(SMALL, taxa=TAXA, samples=SAMPLES))
    table = table_of(path)
    assert table.annotations == {"taxonomy": {"a": "k__A; p__B", "b": "k__A"}, "score": {"a": "0.5", "b": ""}}
    assert table.background == {"site", "age"} and table.labels(table.key) == samples_of(SMALL)
    assert table.labels("site") == ["gut", "skin", "", "gut"] and table.labels("age") == ["3", "", "", "5"]
    assert_refused(path, "--sheet does not apply", sheet="a")


def test_a_wide_sparse_table_is_charged_only_its_values_under_a_filter(path):
    values = sparse.coo_array(([4.0], ([499], [29_999])), (500, 30_000))
    save_biom_hdf5(path, values, [f"s{i}" for i in range(500)], [f"t{j}" for j in range(30_000)])
    assert_refused(path, "30,000 variables, and the limit is 20,000. Keep fewer", transpose=True)
    assert_refused(path, "500 rows of 30,000 cells", most_variable=10, max_memory=0.01)
    assert table_of(path, most_variable=10, max_memory=0.04).numbers("t29999")[-1] == 4


def test_declared_sizes(path):
    with h5py.File(save_hdf5(path), "r+") as file:
        file.create_dataset("observation/metadata/taxonomy", (2, 10**9), "S8", chunks=(1, 8))
    assert_refused(path, "dataset '/observation/metadata/taxonomy': reading its 2,000,000,000 cells", max_memory=1)
    with h5py.File(path, "r+") as file:
        del file["observation/matrix/data"]
        file.create_dataset("observation/matrix/data", (10**10,), float, chunks=(8,))
    assert_refused(path, "its 10,000,000,000 values", max_memory=1, most_variable=2)
    save_biom_json(path, biom_json(SMALL) | {"data": [[0, 0, 1]] * 20_000})
    assert_refused(path, "characters of JSON", max_memory=0.003)


@pytest.mark.parametrize("change", [{"data": [[2, 0, 1]]}, {"data": [[0, 1]]}, {"shape": [3, 4]}, {"rows": [1, 2]}])
def test_json_that_contradicts_itself(path, change):
    assert_refused(save_biom_json(path, biom_json(SMALL) | change), "this BIOM file is damaged")


@pytest.mark.parametrize(("part", "value"), [("indices", 99), ("indices", -1), ("indptr", 99)])
def test_positions_outside_the_matrix(path, part, value):
    with h5py.File(save_hdf5(path), "r+") as file:
        file[f"observation/matrix/{part}"][1] = value
    assert_refused(path, "this BIOM file is damaged.*positions")


def test_damaged_files(path):
    assert_damage_is_named(save_biom_json(path, biom_json(SMALL)), "BIOM", start=50)
    assert_damage_is_named(save_biom_json(path, biom_json(SMALL), "utf-16"), "BIOM", start=101)
    assert_damage_is_named(save_hdf5(path), "BIOM")
    assert_damage_is_named(as_artifact(save_hdf5(path)), "QIIME 2", start=80)


def test_other_json_and_other_artifacts(path):
    assert_refused(save_biom_json(path, {"rows": [1, 2]}), "holds JSON, XML or HTML")
    assert_refused(save_artifact(path, "Phylogeny[Rooted]", {"tree.nwk": "(a,b);"}), r"type Phylogeny\[Rooted\]")
    save_artifact(path, "SampleData[AlphaDiversity]", {"alpha.tsv": SMALL.to_csv(sep="\t", index=False)})
    assert_same(path, SMALL)

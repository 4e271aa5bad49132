"""AnnData files, and what holds for every HDF5 file."""

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.inference.data.matrix_files import add_frame, add_sparse, save_anndata, texts
from tests.inference.data.readings import SMALL, assert_damage_is_named, assert_refused, assert_same, frames, table_of


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("anndata") / "table"


@given(frame=frames(), form=st.sampled_from([np.asarray, sparse.csr_array, sparse.csc_array]), transpose=st.booleans())
def test_every_form_of_matrix(path, frame, form, transpose):
    assert_same(save_anndata(path, frame, form), frame, transpose=transpose)


def test_what_is_known_of_samples_and_variables(path):
    gap = np.array([False, True, False, False])
    obs = {
        "stage": {"codes": [1, -1, 0, 1], "categories": texts(["late", "early"])},
        "batch": {"codes": [0, 0, 1, 1], "categories": [7, 8]},
        "age": {"values": [30, 1, 40, 50], "mask": gap},
        "a": {"values": texts(["é", "x", "y", "z"]), "mask": gap},
        "old": [1, 0, -1, 0],
    }
    with h5py.File(save_anndata(path, SMALL, obs=obs, var={"symbol": texts(["A", "B"])}), "r+") as file:
        file["obs/stage"].attrs["ordered"] = True
        file["obs/__categories/old"] = texts(["u", "v"])
        file["obs/old"].attrs["categories"] = file["obs/__categories/old"].ref
    table = table_of(path)
    assert {name: table.labels(name) for name in table.background} == {
        "stage": ["early", "", "late", "early"],
        "batch": ["7", "7", "8", "8"],
        "age": ["30", "", "40", "50"],
        "a (2)": ["é", "", "y", "z"],
        "old": ["v", "u", "", "u"],
    }
    assert table.categorical == {"stage", "batch", "old"} and table.annotations == {"symbol": {"a": "A", "b": "B"}}
    np.testing.assert_equal(table.ranks, {"stage": [1, np.nan, 0, 1]})


def test_layers(path):
    wider = SMALL.assign(c=[5.0, 3, 1, 0])
    with h5py.File(save_anndata(path, SMALL), "r+") as file:
        file["layers/counts"] = 2 * SMALL.to_numpy()
        file["layers/raw"] = 3 * SMALL.to_numpy()
        add_sparse(file, "raw/X", sparse.csr_array(wider))
        add_frame(file, "raw/var", list(wider))
    assert "'X' was read, and not 'raw', 'counts', 'layers/raw'" in table_of(path).notes[0]
    for sheet, frame in {"X": SMALL, "Counts": 2 * SMALL, "raw": wider, "layers/raw": 3 * SMALL}.items():
        assert_same(path, frame, sheet=sheet)
    assert_refused(path, "no layer 'count'. Did you mean 'counts'", sheet="count")
    with h5py.File(path, "r+") as file:
        del file["X"]
    assert_refused(path, "several layers")


@pytest.mark.parametrize("is_sparse", [False, True])
def test_declared_sizes(path, is_sparse):
    with h5py.File(save_anndata(path, SMALL, sparse.csc_array), "r+") as file:
        file["X"].attrs["shape"] = (50_000, 100)
        if not is_sparse:
            del file["X"]
            file.create_dataset("X", (50_000, 100), float, chunks=True)
    assert_refused(path, "reading 50,000 rows of 100 cells", max_memory=0.02, transpose=True)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_no_other_file_is_opened(path, way):
    other = str(save_anndata(path.with_name("other"), SMALL))
    with h5py.File(save_anndata(path, SMALL), "r+") as file:
        del file["X"]
        if way == "link":
            file["elsewhere"] = h5py.ExternalLink(other, "/")
            file["X"] = h5py.SoftLink("/elsewhere/X")
        elif way == "storage":
            file.create_dataset("X", SMALL.shape, float, external=[(other, 0, 64)])
        else:
            layout = h5py.VirtualLayout(SMALL.shape, float)
            layout[:] = h5py.VirtualSource(other, "X", SMALL.shape)
            file.create_virtual_dataset("X", layout)
    assert_refused(path, "lies in another file, which is never opened")


def test_damaged_files_and_other_kinds(path):
    assert_damage_is_named(save_anndata(path, SMALL), "AnnData")
    assert_refused(save_anndata(path, SMALL, obs={"age": [1, 2]}), "this AnnData file is damaged")
    with h5py.File(path, "w") as file:
        file["weights"] = SMALL.to_numpy()
    assert_refused(path, "an HDF5 file that holds 'weights', and is neither BIOM")

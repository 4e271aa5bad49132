"""MATLAB and NumPy files: every kind of real matrix is read, and nothing in the place of what cannot be."""

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from inference import InputError
from inference.data.read import read_table
from inference.options import Options
from tests.inference.data.files import add_matlab_object, notes, read, save_matlab_73

X = np.array([[1.5, 0, 2], [0, 3, 1], [4, 0, 0], [0, 2.5, 7], [6, 1, 0]])
OTHER = np.array([[1.0, 2], [5, 3], [2, 9], [4, 4]])


def cells(*values):
    array = np.empty(len(values), object)
    array[:] = values
    return array


@pytest.fixture
def save(tmp_path):
    def write(form, **variables):
        path = tmp_path / "t"
        if form == "7.3":
            return save_matlab_73(path, variables)
        with path.open("wb") as file:
            if form == "npz":
                np.savez(file, **variables)
            else:
                savemat(file, variables, format="4" if form == "4" else "5", do_compression=form == "7")
        return path

    return write


@pytest.mark.parametrize("form", ["4", "5", "7", "7.3"])
@pytest.mark.parametrize("stored", [X, sparse.csc_array(X), sparse.csc_array(X > 0), sparse.csc_array((5, 3))])
def test_full_and_sparse_matrices(save, form, stored):
    table = read_table(save(form, X=stored, rate=100.0), "the data", Options())
    np.testing.assert_array_equal(table.matrix(table.names), stored.toarray() if sparse.issparse(stored) else stored)


@pytest.mark.parametrize("form", ["4", "5", "7.3"])
def test_a_sparse_matrix_is_one_of_the_choices_and_takes_names(save, form):
    names = np.array(["a ", "bb", "c "]) if form == "4" else cells("a", "bb", "c")
    path = save(form, X=sparse.csc_array(X), other=OTHER, names=names)
    with pytest.raises(InputError, match="several arrays: 'X', 'other'"):
        read(path)
    dataset = read(path, sheet="X")
    assert dataset.names == ("a", "bb", "c") and dataset.values.tolist() == X.tolist()


UNREADABLE = [
    (["4", "7", "7.3", "npz"], X * 1j, "complex numbers.*real part"),
    (["4", "7", "7.3"], sparse.csc_array(X * 1j), "complex numbers.*real part"),
    (["7", "7.3", "npz"], np.stack([X, X]), "3 dimensions.*slice"),
    (["7", "7.3"], {"inner": {"values": X}}, "a struct.*-struct"),
    (["7", "7.3"], {"a": X[:, 0], "b": X[:, 1]}, "a struct.*-struct"),
    (["7", "7.3"], X.astype(object), "a cell array.*cell2mat"),
    (["7", "7.3"], cells(X, OTHER), "a cell array.*cell2mat"),
    (["npz"], X.astype(object), "pickled.*astype"),
    (["npz"], X.astype("S4"), "type .S4.*as numbers"),
]


@pytest.mark.parametrize(("form", "value", "message"), [(f, v, m) for forms, v, m in UNREADABLE for f in forms])
def test_what_cannot_be_read_is_named_with_the_way_out(save, form, value, message):
    with pytest.raises(InputError, match=f"'data' is .*{message}"):
        read(save(form, data=value))
    path = save(form, data=value, other=OTHER)
    with pytest.raises(InputError, match=f"'data' .*{message}.*'other' instead.*--sheet"):
        read(path)
    with pytest.raises(InputError, match=f"'data' is .*{message}"):
        read(path, sheet="data")
    assert read(path, sheet="other").values.tolist() == OTHER.tolist()


@pytest.mark.parametrize("form", ["5", "7.3"])
def test_objects(save, form):
    path = save(form, other=OTHER)
    add_matlab_object(path, "labels", "string")
    assert "'other' was read, and not 'labels' (a MATLAB string)" in notes(path)
    add_matlab_object(path, "T", "table")
    with pytest.raises(InputError, match="'T' .a MATLAB table.*writetable"):
        read(path)


@pytest.mark.parametrize("form", ["7", "7.3"])
def test_settings_and_empty_arrays_beside_the_matrix_get_a_note(save, form):
    path = save(form, X=X, gone=np.zeros((0, 4)), settings={"rate": 100.0, "filter": {"band": [1.0, 40], "by": "me"}})
    assert read(path).values.tolist() == X.tolist()
    assert "'gone' (an empty array), 'settings' (a struct)" in notes(path)


def test_records_and_texts_in_an_npz_file_are_tables(save):
    records = np.rec.fromarrays(X.T, names="a,b,c")
    for stored in (records, X.astype(str)):
        assert read(save("npz", X=stored, weights=np.arange(5.0))).values.tolist() == X.tolist()


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia"])
def test_a_sparse_matrix_that_scipy_saved(tmp_path, layout):
    sparse.save_npz(tmp_path / "t.npz", sparse.coo_array(X).asformat(layout))
    assert read(tmp_path / "t.npz").values.tolist() == X.tolist()


def test_a_sparse_matrix_with_a_value_outside_it_is_damaged(save):
    broken = sparse.csc_array(X)
    broken.indices[0] = 10**6
    with pytest.raises(InputError, match="damaged"):
        read(save("7.3", X=broken))

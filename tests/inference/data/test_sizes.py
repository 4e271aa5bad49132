"""A table that is too large is refused before it takes the memory, however small its file is."""

import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile
from contextlib import contextmanager

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet
from scipy import sparse
from scipy.io import savemat

from inference import InputError
from inference.data import unpack
from inference.data.formats import arrow
from inference.memory import limits
from tests.inference.data.files import add_shared_strings, edit_part, read, save_matlab_73, save_workbook

# In gigabytes. Each table below would take at least twice as much.
ALLOWED = 0.02
SMALL = b"a,b\n1.5,2\n3,1\n2,7\n"
VALUES = [[1.5, 2], [3, 1], [2, 7]]
ZEROS = np.broadcast_to(0.0, (50_000, 100))


def zipped(content, names=("folder/t.csv", "__MACOSX/folder/._t.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return file.getvalue()


PACKERS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lambda raw: lzma.compress(raw, preset=0), "zip": zipped}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


@contextmanager
def taking_at_most(gigabytes):
    tracemalloc.start()
    try:
        yield
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < gigabytes * 1e9


def assert_refused(source, message, **options):
    # The first reading imports the format's library.
    with pytest.raises(InputError, match=message):
        read(source, max_memory=ALLOWED, **options)
    with taking_at_most(1.2 * ALLOWED), pytest.raises(InputError, match=message):
        read(source, max_memory=ALLOWED, **options)


@pytest.mark.parametrize("form", PACKERS)
def test_compressed_text(path, form):
    pack = PACKERS[form]
    path.write_bytes(pack(SMALL))
    assert read(path).values.tolist() == VALUES
    # Each of these formats but zip allows one stream after another.
    block = b"1,2\n" * 250_000
    path.write_bytes(pack(50 * block) if form == "zip" else 50 * pack(block))
    assert_refused(path, "table: reading .*the unpacked file.* --max-memory allows 0.02 GB")


@pytest.fixture
def low_limits(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 20_000)
    monkeypatch.setattr(limits, "MAX_VARIABLES", 500)
    monkeypatch.setattr(unpack, "_PIECE", 4096)


def assert_stopped_early(path, message, **options):
    """Reading all of the file would pass the bound on memory, and be refused for that."""
    with pytest.raises(InputError, match=message):
        read(path, max_memory=0.002, **options)


LONG = "a,b,c,d,e\n" + "1,2,3,4,5\n" * 60_000
ALL_PACKERS = PACKERS | {
    "Zstandard": lambda raw: pa.compress(raw, "zstd", asbytes=True),
    "gzip in zip": lambda raw: zipped(gzip.compress(raw)),
}


@pytest.mark.parametrize("form", ALL_PACKERS)
def test_unpacking_stops_at_the_limit_on_cells(path, form, low_limits):
    path.write_bytes(ALL_PACKERS[form](LONG.encode()))
    assert_stopped_early(path, r"at least 2\d,\d{3} cells, and the limit is 20,000")


def saved_array(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LONG.replace(",", "\t").encode("utf-16"), "cells, and the limit"),
        (lambda: LONG.replace("1", '"1"').encode(), "cells, and the limit"),
        (lambda: LONG.replace(",", " ").replace("\n", "\r").encode(), "cells, and the limit"),
        (lambda: b"ID_REF,s1,s2\n" + b"".join(b"g%d,1,2\n" % k for k in range(60_000)), "rows, and the limit is 500"),
        (lambda: (b"1," * 700 + b"1\n") * 500, "701 columns, and the limit is 500"),
        (lambda: saved_array(np.zeros((40_000, 5))), "200,000 cells, and the limit"),
    ],
    ids=["UTF-16", "quoted", "spaces", "variables in rows", "wide", "npy"],
)
def test_unpacking_stops_at_a_limit_in_any_layout(path, make, message, low_limits):
    path.write_bytes(gzip.compress(make()))
    assert_stopped_early(path, message)


def test_unpacking_counts_only_rows_and_variables(path, low_limits):
    rows = np.arange(9000)
    table = pd.DataFrame({"x": rows % 7, "y": rows % 11, "id": rows, "arm": rows % 2, "u": 1, "v": 1})
    text = table.assign(notes="a,b\nc").to_csv(index=False) + ",,,,,,\n# a remark\n" * 9000
    path.write_bytes(gzip.compress(text.encode()))
    assert read(path, group="ARM", drop="u,v").values.shape == (9000, 2)


def test_an_archive_of_several_files(path):
    path.write_bytes(zipped(SMALL, ["x.csv", "y.csv"]))
    with pytest.raises(InputError, match="holds 'x.csv', 'y.csv'. Unpack it"):
        read(path)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SMALL * 2_500_000, "reading the file"),
        (lambda: SMALL + b"1,2\n" * 1_500_000, "1,500,003 rows of 2 cells"),
        (lambda: SMALL + b"1,2\n" * 400_000, "cells in 400,004 lines"),
        (lambda: b"a b c d\n" + b"1 2 3 4\n" * 100_000, r"line \d+: reading .* rows of 4 cells"),
        (lambda: SMALL + b"1,2\n" * 500 + b"1," * 9000 + b"1\n", "line 505: expected 2 cells.* found 9001"),
        (lambda: b"2.5," * 400_000, "line 1: reading its 400,001 cells"),
        (lambda: b"2.5," * 30_000, "line 1: there are at least 30,000 columns, and the limit is 20,000"),
        (lambda: (b"2.5," * 21_000 + b"\n") * 20, "line 2: there are at least 21,000 columns"),
    ],
    ids=["file", "regular", "short lines", "spaces", "ragged", "long line", "wide line", "wide"],
)
def test_text(path, make, message):
    path.write_bytes(make())
    assert_refused(path, message)


@pytest.mark.parametrize(
    "content",
    [b"# " + b"word," * 9000 + b"\n" + SMALL + b"4,5\n" * 500, SMALL + b"4,5\n" * 499 + b"4,5" + b"," * 30_000],
    ids=["title", "empty cells"],
)
def test_one_long_line_does_not_widen_the_others(path, content):
    path.write_bytes(content)
    with taking_at_most(ALLOWED):
        assert read(path).values.tolist() == VALUES + [[4, 5]] * 500


def test_the_limit_counts_variables_and_not_the_columns_of_the_file(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VARIABLES", 5)
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 300))).add_prefix("v")
    wide.to_csv(path, index=False)
    assert read(path, drop=list(wide)[5:]).p == 5
    assert read(wide.iloc[:, :3], predictors=path).predictors.shape == (4, 300)
    wide.to_csv(path)
    assert read(path, transpose=True).values.shape == (300, 4)
    wide.T.to_csv(path)
    with pytest.raises(InputError, match=r"line (\d+): there are at least \1 rows, and the limit is 5 variables"):
        read(path, transpose=True)


def test_a_far_formatted_cell_takes_no_memory(path):
    save_workbook(path, [["a", "b"], *VALUES * 200])
    edit_part(path, lambda xml: xml.replace("</row>", '<c r="XFD1" s="0"/></row>'))
    with taking_at_most(ALLOWED):
        assert read(path).values.tolist() == VALUES * 200


def test_workbooks(path):
    def book():
        return save_workbook(path, [["a", "b"], *VALUES])

    rows = "<row><c><v>1</v></c><c><v>2</v></c></row>" * 500_000
    edit_part(book(), lambda xml: xml.replace("</sheetData>", rows + "</sheetData>"))
    assert_refused(path, "sheet 'Sheet': reading its .* unpacked bytes")
    edit_part(book(), lambda xml: xml.replace("</fonts>", "<font/>" * 500_000 + "</fonts>"), "xl/styles.xml")
    assert_refused(path, "part 'xl/styles.xml'")
    assert_refused(add_shared_strings(book(), "<si><t>word</t></si>" * 500_000), "part 'xl/sharedStrings.xml'")
    diagonal = ({k: 1.5} for k in range(1, 1501))
    assert_refused(save_workbook(path, diagonal), "sheet 'Sheet': reading 1,500 rows of 1,500 cells")


def test_numpy_files(path):
    with path.open("wb") as file:
        np.savez_compressed(file, X=ZEROS, small=VALUES)
    assert_refused(path, "array 'X': reading 50,000 rows of 100 cells", sheet="X")
    with taking_at_most(ALLOWED):
        assert read(path, sheet="small").values.tolist() == VALUES
    with path.open("wb") as file:
        np.save(file, np.zeros((50_000, 100), bool))
    assert_refused(path, "50,000 rows of 100 cells")


def test_a_deeply_nested_numpy_header(path):
    header = b"-" * 9000 + b"1\n"
    path.write_bytes(b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def test_matlab_files(path):
    savemat(path, {"X": ZEROS, "S": {"inside": ZEROS}, "small": VALUES}, appendmat=False, do_compression=True)
    assert_refused(path, "array 'X': reading 50,000 rows of 100 cells", sheet="X")
    with taking_at_most(ALLOWED):
        assert read(path, sheet="small").values.tolist() == VALUES
    with h5py.File(save_matlab_73(path, {}), "r+") as file:
        file.create_dataset("X", ZEROS.T.shape, float, compression="gzip")
    assert_refused(path, "array 'X': reading 50,000 rows of 100 cells")


@pytest.mark.parametrize("form", ["4", "5", "7.3", "npz", "memory"])
@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (ZEROS.shape, "reading 50,000 rows of 100 cells"),
        ((10, 30_000), "30,000 columns, and the limit is 20,000"),
        ((10**9, 1000), "1,000,000,000,000 cells, and the limit is 500,000,000"),
    ],
)
def test_sparse_matrices(path, form, shape, message):
    matrix = sparse.csc_array(([1.0], ([0], [0])), shape)
    if form == "7.3":
        save_matlab_73(path, {"X": matrix})
    elif form != "memory":
        with path.open("wb") as file:
            sparse.save_npz(file, matrix) if form == "npz" else savemat(file, {"X": matrix}, format=form)
    assert_refused(matrix if form == "memory" else path, message)


@pytest.mark.parametrize("write", [parquet.write_table, feather.write_feather])
def test_parquet_and_feather_are_refused_from_their_footers(path, write, monkeypatch):
    write(pa.table({"a": [1.5, 3, 2], "b": [2, 1, 7], "id": ["x", "y", "z"]}), path)
    assert read(path).values.tolist() == VALUES
    # Arrow's memory is not traced, so a reading that gets as far as the frame must fail otherwise.
    monkeypatch.delattr(arrow, "from_frame")
    write(pa.table({f"v{j}": np.zeros(50_000) for j in range(100)}), path)
    assert_refused(path, "50,000 rows of 100 cells")
    write(pa.table({"a": np.zeros(4000), "text": ["x" * 10_000] * 4000}), path)
    assert_refused(path, "its columns of text|its unpacked columns")


def test_tables_in_memory():
    assert_refused(ZEROS, "the data: reading 50,000 rows of 100 cells")
    assert_refused([[0.0] * 100] * 50_000, "50,000 rows of 100 cells")
    assert_refused(pd.DataFrame({"a": np.zeros(4000), "text": pd.Categorical(["x" * 10_000] * 4000)}), "column 'text'")


def test_tables_that_go_with_the_data(path, monkeypatch):
    monkeypatch.setattr("inference.data.prepare.check_size", lambda *arguments: None)
    path.write_bytes(50 * gzip.compress(b"1,2\n" * 250_000))
    assert_refused(np.array(VALUES), "table: reading .* the unpacked file", predictors=path)
    data = np.random.default_rng(0).normal(size=(4000, 2))
    assert_refused(
        data, "column 'site' with its 2,000 levels", predictors={"site": [f"s{k // 2}" for k in range(4000)]}
    )

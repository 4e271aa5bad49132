"""R's .rds and .RData files."""

import bz2
import gzip
import lzma
import struct
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from tests.inference.data import r_writer as r
from tests.inference.data.r_writer import NA, save_r
from tests.inference.data.readings import SMALL, assert_damage_is_named, assert_refused, assert_same, frames, table_of

PACKERS = [bytes, gzip.compress, bz2.compress, lambda raw: lzma.compress(raw, preset=0)]
PACKERS += [lambda raw: pa.compress(raw, "zstd", asbytes=True)]
SAMPLES = ["s1", "s2", "s3", "s4"]


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("r") / "table"


@given(frame=frames(), version=st.sampled_from([2, 3]), pack=st.sampled_from(PACKERS), is_workspace=st.booleans())
def test_data_frames(path, frame, version, pack, is_workspace):
    content = {"k": r.doubles([3]), "data": r.frame_of(frame)} if is_workspace else r.frame_of(frame)
    assert_same(save_r(path, content, version, pack), frame)


@settings(max_examples=40)
@given(frame=frames(), is_sparse=st.booleans(), named=st.booleans(), has_samples=st.booleans(), transpose=st.booleans())
def test_matrices(path, frame, is_sparse, named, has_samples, transpose):
    axes = [[f"s{row}" for row in frame.index] if has_samples else None, list(frame) if named else None]
    cells, axes = (frame.to_numpy().T, axes[::-1]) if transpose else (frame.to_numpy(), axes)
    save_r(path, r.sparse_matrix(sparse.csc_array(cells), *axes) if is_sparse else r.matrix(cells, *axes))
    expected = frame if named else frame.set_axis([f"V{j + 1}" for j in range(frame.shape[1])], axis=1)
    assert_same(path, expected, transpose=transpose)


def test_every_kind_of_column(path):
    levels = {"levels": r.texts(["low", "high"])}
    columns = {
        "whole": r.integers([1, NA, 3]),
        "truth": r.integers([1, NA, 0], kind=r.LOGICAL),
        "word": r.texts(["é", None, b"\xfc"]),
        "kind": r.integers([2, NA, 1], levels | r.of_class("factor")),
        "grade": r.integers([2, NA, 1], levels | r.of_class("ordered", "factor")),
        "day": r.doubles([1, np.nan, -1], r.of_class("Date")),
        "moment": r.doubles([0, np.nan, 61], r.of_class("POSIXct") | {"tzone": r.texts(["Asia/Tokyo"])}),
        "large": r.doubles(np.array([2**40, -(2**63), -1]).view(float), r.of_class("integer64")),
        "counter": r.sequence(3),
        "scaled": r.matrix([[1], [2], [4]]),
        "pair": r.matrix([[1, 2]] * 3, columns=["x", "y"]),
        "nested": r.listed([r.NULL] * 3),
    }
    table = table_of(save_r(path, r.data_frame(columns, ["p", "q", "r"])))
    assert {name: "|".join(table.labels(name)) for name in table.names} == {
        "whole": "1||3",
        "truth": "1||0",
        "word": "é||ü",
        "kind": "high||low",
        "grade": "high||low",
        "day": "1970-01-02||1969-12-31",
        "moment": "1970-01-01 09:00:00||1970-01-01 09:01:01",
        "large": f"{2**40}||-1",
        "counter": "1|2|3",
        "scaled": "1|2|4",
        "pair.x": "1|1|1",
        "pair.y": "2|2|2",
    }
    np.testing.assert_equal(table.ranks, {"grade": [1, np.nan, 0]})
    assert table.index == ("p", "q", "r") and table.categorical == {"kind", "grade"}
    assert "'nested' hold neither numbers nor texts" in table.notes[0]


def test_labelled_vectors(path):
    tagged_na = struct.unpack(">d", bytes.fromhex("7ff80061000007a2"))[0]
    labels = r.doubles([1, 2], {"names": r.texts(["no", "yes"])})
    marks = {
        "labels": labels,
        "label": r.texts(["Smokes"]),
        "na_values": r.doubles([9]),
        "na_range": r.doubles([-9, 0]),
    }
    column = r.doubles([1, 2, 9, -1, tagged_na, np.nan], marks | r.of_class("haven_labelled"))
    table = table_of(save_r(path, r.data_frame({"q": column}, 6)))
    assert table.labels("q") == ["no", "yes", "", "", "", ""] and table.numbers("q")[1] == 2
    assert table.categorical == {"q"} and table.annotations == {"label": {"q": "Smokes"}}
    assert "3 cells hold a code" in table.notes[0]


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("taxa_are_rows", [0, 1])
def test_phyloseq(path, taxa_are_rows, transpose):
    marks = {"taxa_are_rows": r.integers([taxa_are_rows], kind=r.LOGICAL)} | r.of_class("otu_table")
    layout = (SMALL.T, list(SMALL), SAMPLES) if taxa_are_rows else (SMALL, SAMPLES, list(SMALL))
    counts = r.matrix(*layout, marks)
    taxonomy = r.matrix([["B", None], ["A", "Ga"]], ["b", "a"], ["Phylum", "Genus"], vector=r.texts)
    as_frame = {"row.names": r.texts(SAMPLES[::-1]), ".S3Class": r.texts(["data.frame"])}
    samples = r.listed({"age": r.doubles([4, 3, 2, 1])}, as_frame | r.of_class("sample_data"))
    save_r(path, r.instance("phyloseq", {"otu_table": counts, "tax_table": taxonomy, "sam_data": samples}))
    assert_same(path, SMALL, transpose=transpose)
    table = table_of(path)
    assert table.annotations == {"phylum": {"a": "A", "b": "B"}, "genus": {"a": "Ga", "b": ""}}
    assert table.background == {"age"} and table.numbers("age").tolist() == [1, 2, 3, 4]
    empty = r.symbol("\1NULL\1")
    sequences = r.instance("DNAStringSet", {"pool": BYSTANDERS["pointer"]})
    save_r(
        path, r.instance("phyloseq", {"refseq": sequences, "otu_table": counts, "tax_table": empty, "sam_data": empty})
    )
    assert_same(path, SMALL, transpose=transpose)


def test_several_tables(path):
    save_r(path, {"first": r.frame_of(SMALL), "study": r.listed({"second": r.frame_of(2 * SMALL)})})
    assert_refused(path, "several tables: 'first', 'study/second'")
    assert_same(path, 2 * SMALL, sheet="study/second")
    save_r(path, r.listed({"data": r.frame_of(SMALL), "cells": r.instance("Seurat", {})}))
    assert_refused(path, r"may be the table: 'cells' \(an object of the class Seurat\).*To read 'data'")
    assert_refused(path, "'cells' is an object of the class Seurat", sheet="cells")
    assert "and not 'cells'" in table_of(path, sheet="data").notes[0]
    assert_refused(save_r(path, r.frame_of(SMALL)), "--sheet does not apply", sheet="a")
    assert_refused(save_r(path, {"odd": r.words(99, 0)}), "damaged.*the unknown type 99")
    assert_refused(save_r(path, {"k": r.doubles([3])}), "holds no table, but 'k'")
    assert_refused(save_r(path, r.matrix(np.zeros((2, 2, 2)))), "an array of 3 dimensions")


RAW = r.words(24, 5) + b"ACGTN"
# The type 255 refers to a symbol, an environment or the like by its number. The first is the object's own name.
FIRST_SYMBOL = r.words(255 | 1 << 8)
CALL_WITH_ATTRIBUTES = r.words(240) + r.pairs({"k": RAW}) + r.NULL + r.words(0) + FIRST_SYMBOL + r.words(0) + r.NULL
REPEATED_CALL = r.words(244, 0) + CALL_WITH_ATTRIBUTES + r.words(243, 0)
INNER_CODE = r.words(21) + r.integers([12]) + r.words(1, 24) + RAW
BYSTANDERS = {
    "raw": RAW,
    "pointer": r.words(22 | r.HAS_ATTRIBUTES) + r.NULL + RAW + r.pairs({"k": RAW}),
    "weak reference": r.words(23),
    "environment": r.words(4, 0, 250) + r.pairs({"lazy": r.words(5, 252) + FIRST_SYMBOL}) + 2 * r.NULL,
    "package": r.words(248, 0, 1) + r.text("package:stats"),
    "byte code": r.words(21, 2) + r.integers([12]) + r.words(3) + REPEATED_CALL + INNER_CODE,
    "long call": 2000 * (r.words(6) + FIRST_SYMBOL) + r.NULL,
}


@pytest.mark.parametrize("kind", BYSTANDERS)
def test_other_objects_do_not_hide_the_table(path, kind):
    assert_same(save_r(path, {"other": BYSTANDERS[kind], "data": r.frame_of(SMALL)}), SMALL)


@pytest.mark.parametrize(("kind", "number"), [("pointer", 4), ("weak reference", 3), ("package", 3)])
def test_other_objects_count_among_the_references(path, kind, number):
    named_again = r.words(r.PAIRS | r.HAS_TAG, 255 | number << 8) + r.frame_of(SMALL) + r.NULL
    others = r.pairs({"other": BYSTANDERS[kind], "wanted": r.NULL}).removesuffix(r.NULL)
    assert_same(save_r(path, others + named_again), SMALL, sheet="wanted (2)")


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_the_text_form(path, line_end):
    header = "A 3 263168 197888 5 UTF-8"
    columns = "787 3  24 2 0a ff  14 2 0x1.8p+0 NA  13 2 NA 7"
    names = r"1026 1 9 5 names 16 3  9 1 r  32777 4 \303\251\040\?  9 1 n"
    frame = "1026 1 9 5 class 16 1 9 10 data.frame 254"
    path.write_text(line_end.join(f"{header} {columns} {names} {frame}".split()) + line_end, newline="")
    table = table_of(path)
    assert {name: table.labels(name) for name in table.names} == {"é ?": ["1.5", ""], "n": ["", "7"]}
    assert "'r' hold neither numbers nor texts" in table.notes[0]


def test_a_compressed_file_in_a_zip_archive(path):
    raw = save_r(path, r.frame_of(SMALL), pack=gzip.compress).read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("table.rds", raw)
    assert_same(path, SMALL)


def test_a_column_of_text_is_not_taken_for_r(path):
    path.write_text("A\n3\n250000\n131841\n")
    assert table_of(path).names == ["A"]


def test_declared_sizes(path):
    save_r(path, r.data_frame({"a": r.sequence(10**8), "b": r.sequence(10**8)}, 10**8))
    assert_refused(path, "reading 100,000,000 rows of 2 cells", max_memory=0.1)
    save_r(path, r.listed({"a": r.doubles([1])}, r.of_class("data.frame") | {"row.names": r.sequence(10**9)}))
    assert_refused(path, "a sequence of 1,000,000,000 numbers", max_memory=0.1)
    assert_refused(save_r(path, r.texts(["a"] * 20_000)), "about 20,000 texts", max_memory=0.005)
    save_r(path, r.sparse_matrix(sparse.csc_array((30_000, 500))))
    assert_refused(path, "reading 30,000 rows of 500 cells", max_memory=0.04)
    assert len(table_of(path, transpose=True, most_variable=5, max_memory=0.04).names) == 30_000


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_damaged_files(path, pack):
    assert_damage_is_named(save_r(path, r.frame_of(SMALL), pack=pack), "R", start=80)

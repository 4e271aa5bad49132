"""A table saved in any form reads back the same."""

import csv
import gzip
import io
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from inference import InputError
from inference.data.prepare import prepare
from inference.data.text import large_files as large
from inference.memory.budget import Budget
from inference.options import parse_options
from tests.inference.data.files import save_matlab_73
from tests.inference.toy import chain_table

NAMES = [
    "alpha",
    "Größe",
    "µg/l",
    "a b",
    "x,y",
    "p;q",
    'say "hi"',
    "=1+1",
    "NA",
    "007",
    "IL-6",
    "é",
    "#3",
    "it's",
    "1_2",
]
GAPS = ["", "NA", "N/A", "NaN", "nan", "NULL", "#N/A", ".", "?", " ", "<NA>", "None"]


@st.composite
def tables(draw, missing=True):
    names = draw(
        st.permutations(["first", *draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=5, unique=True))])
    )
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    values = rng.normal(size=(draw(st.integers(7, 12)), len(names))) * 10.0 ** rng.integers(-9, 9, len(names))
    if missing and draw(st.booleans()):
        values[rng.permutation(len(values))[: len(names) - 1], rng.integers(len(names), size=len(names) - 1)] = np.nan
    return pd.DataFrame(values, columns=names)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("forms") / "table"


def assert_reads_as(source, table, named=True, rtol=0, **options):
    dataset = prepare(source, parse_options(options))[0]
    assert list(dataset.names) == (list(table) if named else [f"V{j + 1}" for j in range(table.shape[1])])
    np.testing.assert_allclose(dataset.values, table.to_numpy(), rtol=rtol, atol=0)


def laid_out(draw, table, write_cell):
    """The rows of a file, with the additions that people and programs make, and the options that it needs."""
    n = len(table)
    rows = [list(table), *([write_cell(x) for x in row] for row in table.to_numpy().tolist())]
    leading = {
        "nothing": None,
        "R's row names": ["", *range(1, n + 1)],
        "pandas' index": ["", *range(n)],
        "an index read back": ["Unnamed: 0", *range(n)],
        "identifiers": ["sample", *(f"s{i}" for i in range(n))],
        "numeric identifiers": ["ID", *(1000 + 7 * i for i in range(n))],
        "dates": ["day", *(f"{i + 1:02}.03.2024" for i in range(n))],
    }
    column = leading[draw(st.sampled_from(list(leading)))]
    if column:
        rows = [[cell, *row] for cell, row in zip(column, rows)]
    transpose = draw(st.booleans())
    if transpose:
        rows = [list(row) for row in zip(*rows)]
    for place in draw(st.lists(st.integers(0, len(rows)), max_size=2)):
        rows.insert(place, [""] * draw(st.sampled_from([0, max(map(len, rows))])))
    if draw(st.booleans()):
        rows.insert(0, ["Plate 3, exported by the reader", *[""] * draw(st.sampled_from([0, max(map(len, rows)) - 1]))])
    return rows, {"transpose": transpose}


@settings(max_examples=300)
@given(table=tables(), data=st.data())
def test_text_files(path, table, data):
    delimiter, decimal = data.draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", ",,"]))
    gap = data.draw(st.sampled_from(GAPS))
    rows, options = laid_out(data.draw, table, lambda x: gap if np.isnan(x) else repr(x).replace(".", decimal))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=data.draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=data.draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(rows)
    encoding = data.draw(
        st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
    )
    raw = text.getvalue().encode(encoding)
    path.write_bytes(gzip.compress(raw) if data.draw(st.booleans()) else raw)
    assert_reads_as(path, table, **options)
    with mock.patch.object(large, "MIN_BYTES", 0):
        assert_reads_as(path, table, **options)


@pytest.mark.parametrize(("separator", "decimal"), [",.", ";,"])
def test_the_short_cut_for_large_files_keeps_values_labels_and_lines(path, monkeypatch, separator, decimal):
    monkeypatch.setattr(large, "MIN_BYTES", 0)
    table = chain_table(400).mask(lambda values: values > 3)
    text = "A title\n" + table.assign(g=["01", "1"] * 200).to_csv(sep=separator, decimal=decimal, lineterminator="\n")
    read = large.read_large(text.encode() + b"\r\n\n", Budget.of("t", parse_options({"group": "g"})))
    np.testing.assert_array_equal(read.matrix(list("abcd")), table)
    assert read.labels("g")[-2:] == ["01", "1"] and read.places[-1] == 402
    path.write_text(text + separator.join(["400", "1", "oops", "1", "1", "1"]))
    with pytest.raises(InputError, match="line 403, column 'b': 'oops'"):
        prepare(path, parse_options({"group": "g"}))


@given(table=tables(), data=st.data())
def test_excel_files(path, table, data):
    from openpyxl import Workbook

    rows, options = laid_out(data.draw, table, lambda x: None if np.isnan(x) else x)
    book, margin = Workbook(), data.draw(st.integers(1, 3))
    for i, row in enumerate(rows):
        for j, value in enumerate(row):
            cell = book.active.cell(i + margin, j + margin, None if value == "" else value)
            cell.data_type = "s" if isinstance(cell.value, str) else "n"
    book.create_sheet("unused")
    book.save(path)
    assert_reads_as(path, table, rtol=1e-15, **options)


@given(table=tables(), index=st.sampled_from(["none", "text", "dates"]), transpose=st.booleans())
def test_frames_and_parquet_files(path, table, index, transpose):
    labels = {"none": table.index, "text": [f"s{i}" for i in table.index]}
    frame = table.set_axis(labels.get(index, pd.date_range("2024-01-01", periods=len(table))))
    frame = frame.T.rename(columns=str) if transpose else frame
    assert_reads_as(frame, table, transpose=transpose)
    frame.to_parquet(path)
    assert_reads_as(path, table, transpose=transpose)


@settings(max_examples=60)
@given(table=tables(), form=st.sampled_from(["npy", "npz", "mat", "mat73", "savetxt"]), transpose=st.booleans())
def test_numpy_and_matlab_files(path, table, form, transpose):
    values, names = table.to_numpy().T if transpose else table.to_numpy(), list(table)
    with path.open("wb") as file:
        if form == "npy":
            np.save(file, values)
        elif form == "npz":
            np.savez(file, values=values, names=names)
        elif form == "mat":
            savemat(file, {"X": values, "names": np.array(names, dtype=object), "rate": 100})
        elif form == "savetxt":
            np.savetxt(file, values)
    if form == "mat73":
        save_matlab_73(path, {"X": values, "names": np.array(names, dtype=object)})
    assert_reads_as(path, table, named=form not in ("npy", "savetxt"), transpose=transpose)


@given(table=tables(missing=False), delimiter=st.sampled_from(" \t,"))
def test_r_write_table_with_its_short_header(path, table, delimiter):
    table.set_axis([str(i + 1) for i in table.index]).to_csv(
        path, sep=delimiter, index_label=False, quoting=csv.QUOTE_NONNUMERIC
    )
    assert_reads_as(path, table)

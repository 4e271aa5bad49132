"""Exports that hold more than a table, lists of events, and the counts of 10x Genomics."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import io, sparse

from inference import InputError
from inference.data.prepare import prepare
from inference.inspection import inspect_table
from inference.options import parse_options
from tests.inference.data.files import read, save_workbook

RNG = np.random.default_rng(1)
SAMPLES = [f"s{row}" for row in range(11)]
TABLE = pd.DataFrame(RNG.normal(20, 3, (11, 4)).round(2), SAMPLES, list("abcd"))
HEADER, *LINES = TABLE.to_csv(index_label="sample").splitlines()
COUNTS = RNG.poisson(1.5, (3, 9))


@pytest.fixture
def saved(tmp_path):
    def save(*lines):
        (tmp_path / "t.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "t.csv"

    return save


def assert_advised(source, **expected):
    """`inspect` arrives at these options, and with them at the table."""
    found = inspect_table(source, {})
    assert found.suggested == expected
    assert found.dataset.names == tuple(TABLE)
    assert_array_equal(found.dataset.values, TABLE)
    return found


def test_rows_of_limits_and_classes(saved):
    path = saved(HEADER, "LOD (calc.),1,1,2,1", ",fat,fat,acid,acid", *LINES)
    assert_advised(path, drop_row=["LOD (calc.)", "d=acid"])
    assert read(path, drop_row=["lod*", "a=fat", "s0,s1"]).rows == tuple(SAMPLES[2:])


@pytest.mark.parametrize("above", [["class,fat,fat,acid,acid"], ["run,1,2", "gain,2.5,3"] * 4])
def test_a_header_below_other_rows(saved, above):
    assert_advised(saved(*above, HEADER, *LINES), header_row=len(above) + 1)


def test_a_header_far_down_may_hold_numbers(saved):
    path = saved(*["key; value; unit"] * 300, "", "400.5,401.5,402.5,403.5", *(line.split(",", 1)[1] for line in LINES))
    assert read(path, header_row=302).names == ("400.5", "401.5", "402.5", "403.5")
    for line in (301, 999):
        with pytest.raises(InputError, match=f"no names at --header-row {line}"):
            read(path, header_row=line)


def test_several_kinds_of_columns_and_flagged_rows(tmp_path):
    amounts = TABLE.assign(decoy=1.5).T
    export = pd.concat([amounts.round().add_prefix("Peptides "), amounts.add_prefix("LFQ intensity ")], axis=1)
    export = export.assign(lists=["1", "2;3", "4", "1", "2"], Reverse=["", "", "", "", "+"])
    export.to_csv(tmp_path / "t.txt", sep="\t", index_label="Protein IDs")
    assert_advised(tmp_path / "t.txt", transpose=True, columns="LFQ intensity *", drop_row=["Reverse=+"])
    assert read(tmp_path / "t.txt", transpose=True, columns=["LFQ*", "[ab]"], drop_row="dec*").names == ("a", "b")


def test_a_closing_row_of_totals_is_no_protein():
    export = TABLE.assign(Total=TABLE.sum(axis=1)).T.rename_axis("Protein IDs")
    assert read(export, transpose=True).names == tuple(TABLE)


def test_a_large_text_is_cut_as_a_small_one_is(saved, monkeypatch):
    monkeypatch.setattr("inference.data.text.large_files.MIN_BYTES", 0)
    path = saved("class,fat,fat,acid,acid", HEADER, "LOD,1,1,2,1", *LINES)
    assert_array_equal(read(path, header_row=2, drop_row="LOD", columns="[bc]").values, TABLE[["b", "c"]])


def test_chosen_columns_keep_the_identifiers_and_roles():
    table = TABLE.reset_index(names="sample").assign(site=list("xy" * 6)[:11], junk="?!")
    dataset = read(table, columns=["A", "[cd]"], group="site")
    assert (dataset.names, dataset.rows, dataset.group_names) == (tuple("acd"), tuple(SAMPLES), ("x", "y"))


@pytest.mark.parametrize("is_sheet", [True, False])
def test_an_empty_corner(saved, tmp_path, is_sheet):
    rows = [
        ["", "", "Sample name", *SAMPLES],
        ["", "", "Day", *[1, 2] * 5, 1],
        ["Compound", "Mass", "Group  HMDB", *["ill"] * 5, *["well"] * 6],
        *([name, 100.5, f"H{name}", *TABLE[name]] for name in TABLE),
    ]
    lines = (",".join(map(str, row)) for row in rows)
    path = save_workbook(tmp_path / "t.xlsx", rows) if is_sheet else saved(*lines)
    found = assert_advised(path, header_row=3, transpose=True)
    assert found.reading.annotations == {"Mass": ["100.5"] * 4, "HMDB": ["Ha", "Hb", "Hc", "Hd"]}
    dataset = read(path, transpose=True, group="Group", adjust="Day")
    assert dataset.rows == tuple(SAMPLES) and dataset.groups.sum() == 6 and dataset.covariates.sum() == 16


def test_several_tables_in_one_text(saved):
    path = saved("Early", HEADER, *LINES[:7], "", "Late", "(in mg)", HEADER, *LINES[7:])
    with pytest.raises(InputError, match=r"2 tables: 'Early' \(7 rows of 5 columns\), 'Late' \(4 rows.*--sheet"):
        read(path)
    assert_array_equal(read(path, sheet="early").values, TABLE[:7])
    assert_array_equal(read(path, sheet="Late").values, TABLE[7:])
    with pytest.raises(InputError, match="line 9 repeats the header"):
        read(saved(HEADER, *LINES[:7], HEADER, *LINES[7:]))


def test_a_long_table_that_numbers_its_rows():
    long = TABLE.reset_index(names="SampleID").melt("SampleID", var_name="Assay", value_name="NPX")
    long.insert(1, "Code", "X" + long["Assay"])
    assert_advised(long.assign(Index=range(44)), long="SampleID,Assay,NPX")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "z*"}, "No column of the data matches"),
        ({"drop_row": "s99"}, "Did you mean 's9'"),
        ({"drop_row": "s*"}, "leaves no row"),
        ({"header_row": 2}, "apply to files"),
        ({"events": "a,b,0"}, "positive width"),
        ({"events": "a,b,1e-12"}, "larger WIDTH"),
        ({"annotations": {"node": ["x"], "label": ["y"]}}, "names no node"),
        ({"annotations": {"a": ["b"], "front": ["back"]}}, "needs a header"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        read(TABLE, **options)


def test_events_are_counted_in_bins_of_each_file():
    first = pd.DataFrame({"t": [0.3, 0.0, 0.05, 0.1, 0.39], "unit": [10, 2, 2, 10, 2], "area": list("vmmvm")})
    second = pd.DataFrame({"t": [-0.1, 0.1], "unit": [2, 2], "area": "m"})
    dataset, reading = prepare([first, second], parse_options({"events": "T,unit,0.1", "subject": "file"}))
    assert dataset.names == ("2", "10") and reading.annotations == {"area": ["m", "v"]}
    assert dataset.values.T.tolist() == [[2, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 0, 0]]
    assert dataset.people.tolist() == [0] * 4 + [1] * 3


def test_events_are_told_from_a_series():
    events = pd.DataFrame({"time": np.sort(RNG.uniform(0, 40, 100)), "neuron": [1, 2, 3, 4] * 25})
    assert [doubt.remedy for doubt in prepare(events, parse_options({}))[1].doubts] == [{"events": "time,neuron,2"}]
    assert not prepare(events.assign(time=np.arange(100) / 2), parse_options({}))[1].doubts


def test_a_folder_of_10x(tmp_path):
    io.mmwrite(tmp_path / "run_matrix.mtx", sparse.coo_array(COUNTS))
    (tmp_path / "run_features.tsv.gz").write_bytes(gzip.compress(b"E1\tA\tGene\nE2\tB\tGene\nE3\tA\tAntibody\n"))
    with pytest.raises(InputError, match="no run_barcodes.tsv beside it"):
        read(tmp_path)
    (tmp_path / "run_barcodes.tsv").write_text("\n".join(SAMPLES[:9]))
    for source in (tmp_path, tmp_path / "run_matrix.mtx"):
        dataset = read(source)
        assert dataset.names == ("A", "B", "A (2)") and dataset.rows == tuple(SAMPLES[:9])
        assert_array_equal(dataset.values, COUNTS.T)
    assert read(tmp_path, drop_row="feature_type=Anti*").names == ("A", "B")
    (tmp_path / "run_barcodes.tsv").write_text("\n".join(SAMPLES))
    with pytest.raises(InputError, match="9 columns, but .* 11 barcodes"):
        read(tmp_path)


@pytest.mark.parametrize(
    "paths", [("matrix", "features/id", "features/name"), ("GRCh38", "genes", "gene_names")], ids=["new", "old"]
)
def test_the_hdf5_file_of_10x(tmp_path, paths):
    matrix = sparse.csc_array(COUNTS)
    with h5py.File(tmp_path / "t.h5", "w") as file:
        group = file.create_group(paths[0])
        group.update({name: getattr(matrix, name) for name in ("data", "indices", "indptr", "shape")})
        group.update({"barcodes": SAMPLES[:9], paths[1]: ["E1", "E2", "E3"], paths[2]: ["A", "B", ""]})
    dataset = read(tmp_path / "t.h5")
    assert dataset.names == ("A", "B", "E3")
    assert_array_equal(dataset.values, COUNTS.T)


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
@pytest.mark.parametrize("matrix", [COUNTS.T / 4, COUNTS @ COUNTS.T])
def test_matrix_market(tmp_path, form, matrix):
    io.mmwrite(tmp_path / "t.mtx", form(matrix))
    if len(matrix) == 3:
        assert_array_equal(read(tmp_path / "t.mtx", sample_size=9).covariance, matrix)
    else:
        assert_array_equal(read(tmp_path / "t.mtx").values, matrix)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["3 3 2", "1 1 4"], "damaged or cut short.*declares 2"),
        (["3 3 1", "1 1 4,5"], "damaged"),
        (["3 3 1", "0 1 4"], "damaged"),
        (["3 3 1", "1 4 4"], "damaged"),
        (["9 30000 1", "1 1 4"], "the limit is 20,000"),
        (["9000000000 9 1", "1 1 4"], "the limit is 500,000,000"),
    ],
)
def test_faults_of_matrix_market(saved, lines, message):
    with pytest.raises(InputError, match=message):
        read(saved("%%MatrixMarket matrix coordinate real general", *lines))

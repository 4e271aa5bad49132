"""Each field's own text format is read with no options."""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from inference import InputError
from inference.data.prepare import prepare
from inference.data.text import large_files as large
from inference.memory.budget import Budget
from inference.options import parse_options
from tests.inference.data import fields
from tests.inference.data.fields import count_table, save_rows
from tests.inference.data.files import notes, read, save_workbook


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fields") / "table"


def assert_holds(dataset, table):
    assert [name.rpartition("__")[2] for name in dataset.names] == list(table)
    assert list(dataset.rows) == list(table.index)
    np.testing.assert_array_equal(dataset.values, table)


@pytest.mark.parametrize("write", fields.BY_VARIABLE + fields.BY_SAMPLE)
@given(data=st.data())
def test_a_table_reads_back_however_it_is_saved(path, write, data):
    table = count_table(data.draw(st.integers(4, 9)), data.draw(st.integers(2, 5)), data.draw(st.integers(0, 99)))
    rows = write(table)
    for place in data.draw(st.lists(st.integers(0, len(rows)), max_size=2)):
        rows.insert(place, [])
    if data.draw(st.booleans()):
        rows.insert(0, ["Spring survey, second run"])
    form = data.draw(st.sampled_from(["\t", ",", ";", "workbook"]))
    if form == "workbook":
        save_workbook(path, rows)
    else:
        if form == ";":
            rows = [[str(cell).replace(".", ",") if isinstance(cell, float) else cell for cell in row] for row in rows]
        encoding = data.draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
        save_rows(path, rows, form, encoding, data.draw(st.sampled_from(["\n", "\r\n"])))
    transpose = write in fields.BY_VARIABLE and data.draw(st.booleans())
    with mock.patch.object(large, "MIN_BYTES", data.draw(st.sampled_from([0, 1e9]))):
        assert_holds(read(path, transpose=transpose), table)
    assert "read as" in notes(path)


@pytest.mark.parametrize("write", [*fields.BY_VARIABLE, fields.mothur, fields.redcap])
def test_the_short_cut_takes_long_files_of_each_kind(path, monkeypatch, write):
    monkeypatch.setattr(large, "MIN_BYTES", 0)
    table = count_table(*((6, 300) if write in fields.BY_VARIABLE else (300, 6)))
    save_rows(path, write(table))
    assert large.read_large(path.read_bytes(), Budget.of("t", parse_options({}))) is not None
    quick = prepare(path, parse_options({}))
    assert_holds(quick[0], table)
    monkeypatch.setattr(large, "MIN_BYTES", 1e9)
    slow = prepare(path, parse_options({}))[1]
    assert (quick[1].annotations, quick[1].notes) == (slow.annotations, slow.notes)


@pytest.mark.parametrize("write", [fields.biom, fields.feature_counts, fields.mothur, fields.qualtrics])
def test_marks_are_known_in_capitals_and_in_a_frame(path, write):
    table = count_table()
    rows = [row for row in write(table) if len(row) > 1]
    save_rows(path, [[cell.upper() for cell in rows[0]], *rows[1:]])
    np.testing.assert_array_equal(read(path).values, table)
    assert_holds(read(pd.DataFrame(rows[1:], columns=rows[0])), table)


@pytest.mark.parametrize("write", [fields.biom, fields.feature_counts])
def test_a_spreadsheet_may_move_the_columns_and_add_a_row_of_totals(path, write):
    table = count_table()
    rows = write(table.assign(Total=table.sum(axis=1)))[1:]
    assert_holds(read(save_rows(path, [[*row[1:], row[0]] for row in rows])), table)


def test_annotations_are_kept_and_may_be_dropped_as_may_samples(path):
    table = count_table()
    save_rows(path, fields.biom(table))
    annotations = prepare(path, parse_options({}))[1].annotations
    assert annotations["genus"] == ["G0", "G1", "G2", "G0", "G1"] and "class" not in annotations
    dataset, reading = prepare(path, parse_options({"drop": ["Taxonomy", table.index[1], "taxon0"]}))
    assert_holds(dataset, table.drop(index=table.index[1], columns="taxon0"))
    assert not reading.annotations


def test_any_transposed_table_sets_its_annotations_apart():
    table = count_table().set_axis([f"s{row}" for row in range(30)])
    turned = table.T.assign(pathway=list("xxyyz"), Length=900, gc=0.4).rename_axis("protein code").reset_index()
    dataset, reading = prepare(turned, parse_options({"transpose": True, "drop": "GC"}))
    assert_holds(dataset, table)
    assert reading.annotations == {"pathway": list("xxyyz"), "Length": ["900"] * 5}


def test_naming_the_first_column_as_the_identifier_keeps_the_rows_as_samples(path):
    save_rows(path, [row[:-1] for row in fields.biom(count_table(4, 30))[1:]])
    assert read(path, id="#OTU ID").values.shape == (30, 4)


def test_a_table_about_the_nodes_and_a_long_table_are_not_turned(path, tmp_path):
    table = count_table()
    places = save_rows(
        tmp_path / "places.tsv", [["#OTU ID", "x", "y"], *([name, j, 0] for j, name in enumerate(table))]
    )
    assert read(save_rows(path, fields.biom(table)), positions=places).positions[:, 0].tolist() == [0, 1, 2, 3, 4]
    long = table.rename("s{}".format).rename_axis("sample").reset_index().melt("sample", var_name="clade_name")
    with pytest.raises(InputError, match="--long sample,clade_name,value"):
        read(long)


def test_a_label_or_a_gap_in_the_first_column_is_no_header_or_comment(path):
    path.write_text("case,3,1\ncontrol,1,5\ncase,4,2\n#N/A,,\ncontrol,2,9\n")
    assert read(path, drop="V1").rows == ("1", "2", "3", "5")


def test_a_rank_adds_up_otus_and_chooses_among_nested_taxa(path):
    table = count_table(p=6)
    by_phylum = read(save_rows(path, fields.biom(table)), rank="Phylum")
    assert by_phylum.names == ("P0", "P1")
    np.testing.assert_array_equal(by_phylum.values[:, 1], table.iloc[:, 1::2].sum(axis=1))
    assert read(path, rank="genus").p == 6
    with pytest.raises(InputError, match="Its ranks are kingdom, phylum, family, genus"):
        read(path, rank="species")

    save_rows(path, fields.metaphlan(table))
    assert "--rank" in prepare(path, parse_options({}))[1].doubts[0].text
    assert not prepare(path, parse_options({"rank": "species"}))[1].doubts
    totals = read(path, rank="s", counts=True, offset="total").exposures[:, 0]
    np.testing.assert_array_equal(totals, table.sum(axis=1))
    assert read(path, rank="all").p == 10


def test_the_facts_about_samples_serve_other_options(path):
    save_rows(path, fields.geo(count_table()))
    assert read(path, group="state").group_names == ("well", "ill")
    save_rows(path, fields.qualtrics(count_table()))
    assert read(path, keep="duration (in seconds)").names[0] == "Duration (in seconds)"
    assert prepare(path, parse_options({}))[1].annotations["question"][1] == "How often, if ever: taxon1?"


def test_qiime_metadata_is_matched_by_sample_and_keeps_its_types(path, tmp_path):
    table = count_table()
    rows = [[name, f"AC{row}", row % 3, "gut" if row < 15 else "skin"] for row, name in enumerate(table.index)]
    header = [["sample-id", "barcode-sequence", "run", "site"], ["#q2:types", *["categorical"] * 3]]
    metadata = save_rows(tmp_path / "metadata.tsv", header + rows[::-1])
    dataset = read(save_rows(path, fields.biom(table)), adjust=metadata, group="Site")
    assert dataset.covariate_names == ("run=1", "run=2") and dataset.groups.tolist() == [0] * 15 + [1] * 15
    assert dataset.covariates[:, 0].tolist() == [row % 3 == 1 for row in range(30)]


def test_a_mothur_file_with_several_cutoffs_needs_a_choice(path):
    fine, coarse = count_table(p=9), count_table(p=3, seed=1)
    for between in (fields.mothur(coarse, 0.05), fields.mothur(coarse, 0.05)[1:]):
        save_rows(path, fields.mothur(fine) + between)
        with pytest.raises(InputError, match="cutoffs 0.03, 0.05. Choose one with --sheet"):
            read(path)
        assert_holds(read(path, sheet="0.05"), coarse)
        assert_holds(read(path, sheet="0.03", drop=["label", "numOtus"]), fine)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "10.0\t5\t5\tU\t0\tunclassified\n90.0\t45\t0\tR\t1\troot\n90.0\t45\t9\tD\t2\t  Bacteria\n",
            "combine_kreports",
        ),
        ("#SampleID\tx\n#clade_name\tNCBI_tax_id\trelative_abundance\nk__Bacteria\t2\t100.0\n", "merge_metaphlan"),
    ],
)
def test_the_report_of_one_sample_is_refused_with_the_way_to_join_them(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read(path)


def test_a_read_me_sheet_is_set_aside(tmp_path):
    table = count_table()
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"version": [1, 2], "change": ["first", "mended"]}).to_excel(book, sheet_name="Read me")
        table.rename_axis("sample").to_excel(book, sheet_name="Counts")
        pd.DataFrame({"About this file": ["Ask the lab."]}).to_excel(book, sheet_name="Sheet3", index=False)
    np.testing.assert_array_equal(read(tmp_path / "t.xlsx").values, table)
    assert "'Read me', 'Sheet3' set aside" in notes(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx", sheet="counts").p == 5

"""The files of SPSS, Stata and SAS."""

import struct
import sys
from datetime import date, datetime, time

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inference.data.cells import is_date
from tests.inference.data.readings import SMALL, assert_damage_is_named, assert_refused, assert_same, frames, table_of
from tests.inference.data.sas_files import save_sas7bdat, special_missing

WRITERS = {
    "sav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, row_compress=True, **more),
    "zsav": lambda frame, path, **more: pyreadstat.write_sav(frame, path, compress=True, **more),
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
    "old dta": lambda frame, path, **more: pyreadstat.write_dta(frame, path, version=12, **more),
    "xpt": lambda frame, path, **more: pyreadstat.write_xport(frame, path, file_format_version=5, **more),
    "xpt8": pyreadstat.write_xport,
    "sas7bdat": lambda frame, path, column_labels=None: save_sas7bdat(path, frame, column_labels),
}
MAKERS = {"sav": "SPSS", "zsav": "SPSS", "por": "SPSS", "dta": "Stata", "old dta": "Stata", "xpt": "SAS transport"}
MAKERS |= {"xpt8": "SAS transport", "sas7bdat": "SAS"}
# A portable file has short names in capitals.
NAMES = ["ALPHA", "B2", "IL_6", "QQ", "ZETA"]
PLAIN = SMALL.set_axis(["AA", "BB"], axis=1)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("packages") / "table"


@pytest.mark.parametrize("form", WRITERS)
@settings(max_examples=6)
@given(frame=frames(NAMES), transpose=st.booleans())
def test_numbers(path, form, frame, transpose):
    turned = frame.T.add_prefix("S").reset_index(names="NAME")
    WRITERS[form](turned if transpose else frame, path)
    # A portable file has its numbers in base 30.
    assert_same(path, frame, rtol=1e-9 if form == "por" else 0, transpose=transpose)


@pytest.mark.parametrize("form", WRITERS)
def test_texts_and_variable_labels(path, form):
    word = "e" if form == "por" else "é"
    label = "A label, " * 7 + word if form == "xpt8" else word
    WRITERS[form](PLAIN.assign(WORD=[word, "", "b", ""]), path, column_labels={"BB": label})
    table = table_of(path)
    assert table.labels("WORD") == [word, "", "b", ""]
    assert table.annotations == {"label": {"AA": "", "BB": label, "WORD": ""}}


@pytest.mark.parametrize("form", ["sav", "dta", "old dta"])
def test_value_labels_and_declared_missing_values(path, form):
    if form == "sav":
        codes, declared = (99.0, -5.0), {"missing_ranges": {"sex": [99], "mood": [{"lo": -9, "hi": -1}]}}
    else:
        codes, declared = ("a", "z"), {"missing_user_values": {"sex": ["a"], "mood": ["z"]}}
    frame = pd.DataFrame({"sex": [1.0, 2.0, codes[0], np.nan], "mood": [1.0, 2.0, 3.0, codes[1]]})
    meanings = {"sex": {1: "male", 2: "female"}, "mood": {1: "low"}}
    WRITERS[form](frame, path, variable_value_labels=meanings, **declared)
    table = table_of(path)
    np.testing.assert_equal(table.matrix(["sex", "mood"]).T, [[1, 2, np.nan, np.nan], [1, 2, 3, np.nan]])
    assert table.value_labels == meanings and table.categorical == {"sex"}
    assert "2 cells hold a code that the file declares as missing, in 'sex', 'mood'" in table.notes[0]


def test_special_missing_values_of_sas(path):
    save_sas7bdat(path, pd.DataFrame({"x": [1, special_missing("A"), special_missing("."), 0]}))
    tables = [table_of(path)]
    WRITERS["xpt"](pd.DataFrame({"x": [1, np.nan, np.nan, 0]}), path)
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"A" + bytes(7), 1))
    for table in [*tables, table_of(path)]:
        assert table.labels("x") == ["1", "", "", "0"] and "1 cell holds a code" in table.notes[0]


NUMBERED = pd.DataFrame({"x": np.arange(30.0), "word": [f"w{row}" for row in range(30)], "blank": ""})


@pytest.mark.parametrize("compress", [False, True])
@pytest.mark.parametrize("deleted", [[0], [3, 9, 10, 18, 29], range(10), range(10, 20), range(20, 30)])
def test_deleted_rows_of_sas_are_left_out(path, deleted, compress):
    table = table_of(save_sas7bdat(path, NUMBERED, deleted=deleted, per_page=10, compress=compress))
    kept = NUMBERED.drop(deleted)
    assert table.numbers("x").tolist() == kept.x.tolist() and table.labels("word") == kept.word.tolist()
    assert f": {len(deleted)} row" in table.notes[0] and "deleted" in table.notes[0]


def test_deletions_of_sas_that_leave_no_sure_table(path, monkeypatch):
    assert_refused(save_sas7bdat(path, NUMBERED, deleted=range(30)), "all were deleted")
    assert_refused(save_sas7bdat(path, NUMBERED, deleted=[2, 99]), "2 rows were deleted, and marks 1")
    monkeypatch.setattr("tests.inference.data.sas_files.DELETED_ROW", 6)
    assert_refused(save_sas7bdat(path, NUMBERED, deleted=[2], compress=True), "rows were moved.*DATA step")


@pytest.mark.parametrize("form", ["sav", "dta", "xpt8"])
def test_dates(path, form):
    cells = {"day": date(1955, 3, 1), "moment": datetime(2024, 3, 1, 9, 30), "clock": time(9, 30)}
    WRITERS[form](pd.DataFrame({name: pd.Series([cell, None], dtype=object) for name, cell in cells.items()}), path)
    table = table_of(path)
    assert table.labels("day") == ["1955-03-01", ""] and table.labels("moment") == ["2024-03-01 09:30:00", ""]
    assert table.labels("clock")[0].endswith("09:30:00") and all(is_date(table.labels(name)[0]) for name in cells)


def test_periods_of_stata_and_dates_of_sas(path):
    units = ["tw", "tm", "tq", "th", "ty"]
    frame = pd.DataFrame({unit: pd.to_datetime(["2021-07-02"]) for unit in units})
    frame.to_stata(path, write_index=False, convert_dates={unit: unit for unit in units})
    table = table_of(path)
    assert [table.labels(unit)[0] for unit in units] == ["2021-07-02", *["2021-07-01"] * 3, "2021-01-01"]
    save_sas7bdat(path, pd.DataFrame({"day": [366.0], "lasted": [1e6]}), formats={"day": "DATE", "lasted": "TIME"})
    assert [table_of(path).labels(name) for name in ("day", "lasted")] == [["1961-01-01"], ["1000000"]]


def test_several_data_sets_in_a_transport_file(path):
    WRITERS["xpt"](PLAIN, path, table_name="ONE")
    first = path.read_bytes()
    WRITERS["xpt"](2 * PLAIN, path, table_name="TWO")
    # Three records describe the whole library.
    path.write_bytes(first + path.read_bytes()[240:])
    assert_refused(path, "several data sets: 'ONE', 'TWO'")
    assert_same(path, PLAIN, sheet="one")
    assert_same(path, 2 * PLAIN, sheet="TWO")


@pytest.mark.parametrize(("form", "place"), [("sav", 80), ("old dta", 6), ("sas7bdat", None)])
def test_declared_sizes(path, form, place):
    if place:
        WRITERS[form](PLAIN, path)
        raw = path.read_bytes()
        path.write_bytes(raw[:place] + struct.pack("<i", 10**8) + raw[place + 4 :])
    else:
        save_sas7bdat(path, PLAIN, rows=10**8)
    assert_refused(path, "reading 100,000,000 rows of 2 cells", max_memory=0.1)
    assert_refused(path, "--sheet does not apply", sheet="a")


def test_an_spss_file_that_does_not_state_its_rows(path):
    frame = pd.concat([PLAIN] * 500)
    WRITERS["sav"](frame, path)
    raw = path.read_bytes()
    # The header has the number, and so has a later record.
    rest = raw[84:].replace(struct.pack("<q", 2000), struct.pack("<q", -1))
    path.write_bytes(raw[:80] + struct.pack("<i", -1) + rest)
    assert_same(path, frame)
    assert_refused(path, r"reading \d{3} rows of 2 cells", max_memory=0.0001)


@pytest.mark.parametrize("form", WRITERS)
def test_damaged_files(path, form):
    WRITERS[form](PLAIN, path)
    if form == "por":
        # One Z ends the data, and others fill the line.
        path.write_bytes(path.read_bytes().rstrip(b"Z\r\n") + b"Z")
    assert_damage_is_named(path, MAKERS[form], start=70)


def test_the_absent_extra(path, monkeypatch):
    WRITERS["sav"](PLAIN, path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert_refused(path, r'is an SPSS file. To read it, run: pip install "graphmodels-jax\[spss\]"')

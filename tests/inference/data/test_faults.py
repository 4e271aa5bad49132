"""What cannot be read, or is in doubt, gets a message that names the cause and the place."""

import re

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from inference import InputError
from inference.data.checks import find_doubts
from inference.data.feedback import Reading
from inference.data.prepare import prepare
from inference.options import parse_options
from tests.inference.data.files import read
from tests.inference.toy import chain_table

BODY = "1.5,2\n3,1\n2,7\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "a header but no rows"),
        ("a,b\n1,2\n3,4\n", "too few rows: the columns 'a', 'b'"),
        ("a\n1\n5\n3\n", "at least two variables"),
        ("a,a\n" + BODY, "more than one column is named 'a'"),
        ("a,,c\n1,2,3\n4,6,5\n9,8,1\n", "column 2 has values but no name"),
        ("a,b\n" + BODY + "4\n", "line 5: expected 2 cells"),
        ("a,b\n" + BODY + "4,5,6\n", "line 5: expected 2 cells"),
        ("a,b\n" + BODY + "4,<0.1\n", "line 5, column 'b': '<0.1' is not a number"),
        ("a,b\n" + BODY + "1_0,2\n", "'1_0' is not a number"),
        ("a,b\n" + BODY + "-Inf,2\n", "line 5, column 'a': the value is infinite"),
        ("a,b\nkg,cm\n" + BODY, "line 2, column 'a': 'kg' is not a number"),
        ("a,b,c\n1,2,x\n2,1,x\n5,5,y\n", "column 'c' holds text"),
        ("a,b,c\n1,2,3\n2,1,3\n5,5,3\n", "column 'c' is constant"),
        ("a,b,c\n1,2,0\n2,1,0\n5,5,0\n", "column 'c' is all zero"),
        ("a,b,c\n1,2,\n2,1,\n5,5,\n", "column 'c' has no values"),
        ("a;b\n1,234;5\n2,345;3\n7;8\n", "'1,234' could be 1234 or 1.234"),
        ("a;b\n1.234;5\n2.345;3\n7;8\n", "--decimal"),
        ("a;b\n1,5;5\n2,5;3\n7.5;8\n", "'7.5' is not a number"),
        ("id,a,b\nx,1,2\ny,3,1\nz,2,7\nTotal,6,10\n", "line 5 sums up"),
        ("a,b,c\n1,.5,.2\n.5,1,.3\n.2,.3,1\n", "--sample-size"),
        ("400.5,401.5,402.5\n1,3,2\n5,4,6\n9,7,8\n", "--header or --no-header"),
        ('a,b\n1,"2\n3,4\n5,6\n7,9\n', "line 2: a quoted cell runs over"),
        ('{"a": [1, 2]}', "JSON"),
        ("é,ü\n1,2\n".encode() + b"\xe9,3\n", "line 3: the text is not UTF-8"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary data"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save the table as CSV or .xlsx"),
        (b"PK\x03\x04cut short", "damaged"),
        (b"\x93NUMPY\x01", "damaged"),
    ],
)
def test_bad_files(saved, content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(saved(content))


@pytest.mark.parametrize(
    ("content", "options", "first_row"),
    [
        ("a;b\n1,234;5\n2,345;3\n7;8\n", {"decimal": ","}, [1.234, 5]),
        ("a;b\n1.234,5;−5\n2,5;3\n7;8\n", {}, [1234.5, -5]),
        ('a,b\n"1,234.5",TRUE\n2.5,FALSE\n7,TRUE\n', {}, [1234.5, 1]),
        ("a,date,b\n1,45306,2\n4,45306,3\n2,45310,9\n", {}, [1, 2]),
        ("NO,CO\n5,2\n3,1\n8,7\n", {}, [5, 2]),
        ("sep=;\na;b\n1;2\n4;3\n2;9\n", {}, [1, 2]),
        ("# a,b\n" + BODY, {}, [1.5, 2]),
        ("# made by hand, twice\n# a b\n1 2\n4   3\n2 9\n", {}, [1, 2]),
        ("a,b,\n1,2,\n4,3,\n2,9,\n", {}, [1, 2]),
        ("0,1\n1.5,2.5\n3,1\n2,7\n", {}, [1.5, 2.5]),
        ("400.5,401.5\n3,1\n5,4\n9,7\n", {"header": True}, [3, 1]),
        ("400.5,401.5\n3,1\n5,4\n9,7\n", {"header": False}, [400.5, 401.5]),
    ],
)
def test_unusual_files(saved, content, options, first_row):
    assert read(saved(content), **options).values[0].tolist() == first_row


def test_a_legacy_encoding_is_announced_and_can_be_named(saved):
    path = saved(("вес,рост\n" + BODY).encode("cp1251"))
    assert "--encoding" in prepare(path, parse_options({}))[1].notes[0]
    assert read(path, encoding="cp1251").names == ("вес", "рост")


def test_a_row_counter_is_set_aside_unless_the_user_keeps_it():
    table = chain_table(10).reset_index(names="night")
    dataset, reading = prepare(table, parse_options({}))
    assert dataset.names == tuple("abcd") and "'night'" in reading.notes[0]
    assert read(table, id="none").p == 5


def test_a_workbook_with_several_sheets_or_an_uncomputed_formula(tmp_path):
    book = Workbook()
    for sheet, last in ((book.active, 7), (book.create_sheet("second"), "=A2+1")):
        for row in (["a", "b"], [1, 2], [3, 1], [2, last]):
            sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="several sheets: 'Sheet', 'second'"):
        read(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="cell B4: the formula has no saved value"):
        read(tmp_path / "t.xlsx", sheet="second")
    assert read(tmp_path / "t.xlsx", sheet="Sheet").values[2, 1] == 7


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["x"] * 6, "two groups or more"),
        (["x"] * 5 + ["y"], "the group 'y' has only one row"),
        (["x"] * 5 + [None], "row 6, column 'g': the label is missing"),
        (["x"] * 4 + ["y"] * 2, "column 'b' is constant in the group 'y'"),
    ],
)
def test_bad_groups(labels, message):
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame({"a": [3, 1, 4, 1, 5, 9], "b": [2, 7, 1, 8, 2, 2], "g": labels}), group="g")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(e=-3 * table["b"] + 1), "duplicates up to scale: 'b' and 'e'"),
        (lambda table: table.assign(e=table["a"] + table["c"]), "'a', 'c', 'e' are collinear"),
        (lambda table: np.exp(table).round(), "looks like counts"),
        (lambda table: table.clip(-2, 2).round() + 3, "--ordinal"),
        (lambda table: np.exp(table), "skewed"),
        (lambda table: table.mask(table > 4, -999), "holds -999"),
        (lambda table: table.T, "--transpose"),
    ],
)
def test_doubtful_data_gets_a_warning(change, message):
    assert not find_doubts(read(chain_table()), parse_options({}), Reading())
    doubts = find_doubts(read(change(chain_table())), parse_options({}), Reading())
    assert message in " ".join(doubt.text for doubt in doubts)

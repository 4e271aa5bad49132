"""Workbooks as different programs write them."""

import re
import zipfile

import numpy as np
import pytest
from openpyxl import load_workbook

from inference import InputError
from tests.inference.data.files import add_shared_strings, edit_part, read, save_workbook

ROWS = [[1.5, 2], [3, 1], [2, 7], [9, 4.5]]


@pytest.fixture
def path(tmp_path):
    return save_workbook(tmp_path / "t.xlsx", [["a", "b"], *ROWS])


@pytest.mark.parametrize(
    "edit",
    [
        lambda xml: re.sub(r'<dimension ref="[^"]*"', '<dimension ref="A1:A2"', xml),
        lambda xml: re.sub(r'<dimension ref="[^"]*"', '<dimension ref="A1:XFD1048576"', xml),
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r"<(/?)(\w)", r"<\1x:\2", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("</row>", '<c r="XFD1" s="0"/></row>', 1),
        lambda xml: xml.replace("</sheetData>", '<row r="1048576"><c r="XFD1048576" s="0"/></row></sheetData>'),
        lambda xml: xml.replace("<v>3</v>", "<f>1+2</f><v>3</v>"),
        lambda xml: xml.replace("<t>a</t>", "<r><t>a</t></r><rPh><t>ei</t></rPh>"),
    ],
    ids=["too small", "too large", "no references", "prefix", "far column", "far row", "formula", "rich text"],
)
def test_the_cells_count_and_not_what_surrounds_them(path, edit):
    dataset = read(edit_part(path, edit))
    assert dataset.names == ("a", "b") and dataset.values.tolist() == ROWS


def test_shared_texts(path):
    add_shared_strings(path, "<si><t>unused</t></si><si><r><t>he</t></r><r><t>ight</t></r></si>")
    edit_part(path, lambda xml: re.sub('<c r="B1".*?</c>', '<c r="B1" t="s"><v>1</v></c>', xml))
    assert read(path).names == ("a", "height")


def test_formulas_that_give_blanks_are_missing_and_the_sheet_is_read_once(tmp_path, monkeypatch):
    path = save_workbook(tmp_path / "t.xlsx", [["a", "b"], *ROWS, *([k, '=""'] for k in range(50))])
    edit_part(path, lambda xml: xml.replace('"><f>', '" t="str"><f>'))
    opened, open_part = [], zipfile.ZipFile.open

    def counting(archive, name, *arguments, **keywords):
        opened.append(name)
        return open_part(archive, name, *arguments, **keywords)

    monkeypatch.setattr(zipfile.ZipFile, "open", counting)
    assert np.isnan(read(path).values[:, 1]).tolist() == [False] * 4 + [True] * 50
    assert opened.count("xl/worksheets/sheet1.xml") == 1


def test_a_sheet_of_uncomputed_formulas_is_not_passed_over(path):
    book = load_workbook(path)
    book.create_sheet("data").append(["=Sheet!A1", "=Sheet!B1"])
    book.create_sheet("blank")
    book.save(path)
    with pytest.raises(InputError, match="several sheets: 'Sheet', 'data'. "):
        read(path)
    with pytest.raises(InputError, match="the sheet 'blank' is empty"):
        read(path, sheet="blank")


def test_a_sheet_that_is_lost_from_the_file_is_not_passed_over(path):
    book = load_workbook(path)
    book.create_sheet("data").append([1, 2])
    book.save(path)
    edit_part(path, lambda xml: xml.replace("sheet2.xml", "lost.xml"), "xl/_rels/workbook.xml.rels")
    with pytest.raises(InputError, match="damaged.*lost.xml"):
        read(path)

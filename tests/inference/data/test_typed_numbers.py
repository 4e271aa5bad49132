"""A number that its source holds as a number is never read as text, and says nothing about how texts are written."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from inference import InputError
from tests.inference.data.files import read, save_workbook

# As text with a decimal comma, the first column would be in thousands and the second no numbers at all.
ROWS = [[4.125, 0.25], [7.375, 1.5], [1.625, 9.75], [3.875, 2.25], [9.125, 0.75]]
NAMES = ["a", "b"]


def saved(frame, path, writer):
    getattr(frame, writer)(path)
    return path


def frame_of(rows):
    return pd.DataFrame(rows, columns=NAMES, dtype=object)


def decimals(rows):
    return frame_of(rows).map(lambda cell: Decimal(str(cell)))


MIXED = {
    "workbook": lambda rows, path: save_workbook(path, [NAMES, *rows]),
    "objects": lambda rows, path: frame_of(rows),
    "categories": lambda rows, path: frame_of(rows).astype("category"),
    "dictionary": lambda rows, path: dict(zip(NAMES, map(list, zip(*rows)))),
    "array": lambda rows, path: np.array(rows, object),
    "masked array": lambda rows, path: np.ma.array(rows, dtype=object),
    "records": lambda rows, path: frame_of(rows).to_records(index=False),
    "lists": lambda rows, path: rows,
}
UNMIXED = {
    "decimals": lambda rows, path: decimals(rows),
    "parquet decimals": lambda rows, path: saved(decimals(rows), path, "to_parquet"),
    "feather decimals": lambda rows, path: saved(decimals(rows), path, "to_feather"),
    "feather categories": lambda rows, path: saved(frame_of(rows).astype("category"), path, "to_feather"),
}


def with_text(text):
    return [*ROWS, [text, 6.5]]


@pytest.mark.parametrize("form", MIXED | UNMIXED)
def test_the_decimal_option_leaves_numbers_alone(tmp_path, form):
    assert read((MIXED | UNMIXED)[form](ROWS, tmp_path / "t"), decimal=",").values.tolist() == ROWS


@pytest.mark.parametrize("form", MIXED)
def test_only_texts_settle_the_decimal_mark_and_only_texts_follow_it(tmp_path, form):
    def source(text):
        return MIXED[form](with_text(text), tmp_path / "t")

    assert read(source("8,5")).values.tolist() == with_text(8.5)
    assert read(source("1.250"), decimal=",").values.tolist() == with_text(1250)
    with pytest.raises(InputError, match="'1,250' could be 1250 or 1.25"):
        read(source("1,250"))


@pytest.mark.parametrize("form", ["workbook", "objects"])
def test_transposed_tables(tmp_path, form):
    columns = [[name, *cells] for name, cells in zip(NAMES, zip(*with_text("8,5")))]
    source = save_workbook(tmp_path / "t", columns) if form == "workbook" else pd.DataFrame(columns)
    assert read(source, transpose=True, header=True if form == "workbook" else None).values.tolist() == with_text(8.5)


def test_a_first_column_of_numbers_as_objects_is_not_taken_for_names():
    assert read(np.array(ROWS, object).T, transpose=True).values.tolist() == ROWS


def test_labels_keep_their_spelling(tmp_path):
    rows = [[10**18 + k, *row, dose] for k, (row, dose) in enumerate(zip(with_text("8,5"), [1.125, 2] * 3))]
    frame = pd.DataFrame(rows, columns=["sample", *NAMES, "dose"], dtype=object)
    dataset = read(frame, id="sample", group="dose")
    assert dataset.group_names == ("1.125", "2") and dataset.rows[1] == "1000000000000000001"


def test_dates_and_truth_values_in_a_workbook(tmp_path):
    rows = [[datetime.date(2024, 3, day + 1), *row, day % 2 == 0] for day, row in enumerate(ROWS)]
    dataset = read(save_workbook(tmp_path / "t", [["when", *NAMES, "c"], *rows]))
    assert dataset.rows[0] == "2024-03-01 00:00:00" and dataset.values[:, 2].tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize("as_workbook", [True, False])
def test_tables_that_go_with_the_data(tmp_path, as_workbook):
    def table(header, *rows):
        return save_workbook(tmp_path / "t", [header, *rows]) if as_workbook else pd.DataFrame(rows, columns=header)

    data = pd.DataFrame({"a": [3, 1, 4, 1], "b": [2, 7, 1, 8], "c": [5, 0, 2, 9]})
    column = [[1.125], ["2,5"], [3.375], [4.625]]
    expected = [1.125, 2.5, 3.375, 4.625]
    assert read(data, predictors=table(["x"], *column)).predictors[:, 0].tolist() == expected
    assert read(data, counts=True, offset=table(["x"], *column)).exposures[:, 0].tolist() == expected
    positions = table(["node", "x"], ["a", 1.125], ["b", "2,5"], ["c", 3.375])
    assert read(data, positions=positions).positions[:, 0].tolist() == expected[:3]
    square = table(list("abc"), [0, 1.125, "2,5"], [1.125, 0, 3.375], [2.5, 3.375, 0])
    assert read(data, pair_covariate=square).pair_covariate[0].tolist() == [0, 1.125, 2.5]
    edges = table(["source", "target", "probability"], ["a", "b", 0.125], ["a", "c", "0,5"])
    assert read(data, prior_edges=edges, decimal=",").prior_edges[0, 1:].tolist() == [0.125, 0.5]

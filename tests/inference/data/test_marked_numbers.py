"""A column that is mostly numbers is never set aside, however those are written."""

import numpy as np
import pandas as pd
import pytest

from inference import InputError
from tests.inference.data.files import notes, read

TABLE = pd.DataFrame(np.random.default_rng(1).normal(size=(30, 3)).round(3), columns=["a", "b", "c"])
SIZES = [f"{size:.2f}" for size in np.linspace(1.01, 9, 30)]
# Two thirds are negative.
ACCOUNTS = [f"({size})" if row % 3 else size for row, size in enumerate(SIZES)]


def with_column(cells, place=3, name="gain"):
    table = TABLE.copy()
    table.insert(place, name, cells)
    return table


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize(
    "form",
    ["({})", "($1,00{})", "({}%)", "[{}]", "–{}", "-${}", "¥{}", "USD {}", "≈ {}", "－１{}", "{}%", "{}-", "{} mg/l"],
)
def test_the_first_marked_number_is_named(form, place, tmp_path):
    cells = [SIZES[0], *map(form.format, SIZES[1:])]
    with_column(cells, place).to_csv(tmp_path / "t.csv", index=False)
    with pytest.raises(InputError, match="line 3, column 'gain': .* is not a number. Write the column without"):
        read(tmp_path / "t.csv")


@pytest.mark.parametrize("options", [{"drop": "text"}, {"adjust": "gain"}])
def test_no_option_takes_them_for_words(options):
    with pytest.raises(InputError, match=r"'\(1.29\)' is not a number"):
        read(with_column(ACCOUNTS), **options)


@pytest.mark.parametrize("cells", [ACCOUNTS, SIZES[:12] + ["<0.1"] * 18])
def test_a_sample_is_not_taken_for_an_annotation(cells, tmp_path):
    with_column(cells).rename(index="g{}".format).to_csv(tmp_path / "t.csv", index_label="gene")
    with pytest.raises(InputError, match="is not a number"):
        read(tmp_path / "t.csv", transpose=True)


def test_numbers_and_measurements_together_outweigh_remarks():
    cells = [*SIZES[:12], *(f"({row} kg)" for row in range(6)), *(f"lost in week {row}" for row in range(12))]
    with pytest.raises(InputError, match="'gain' holds text"):
        read(with_column(cells))


@pytest.mark.parametrize("place", [0, 3])
@pytest.mark.parametrize("form", ["S{}", "#{}", "E{}.9", "(555) 123-40{}", "seen {} times"])
def test_labels_are_still_set_aside(form, place):
    assert "Set aside" in notes(with_column([form.format(row) for row in range(30)], place))


def test_identifiers_and_categories_may_have_marks():
    assert read(with_column([f"({row})" for row in range(30)], 0, "id")).p == 3
    assert read(with_column(["<5", "10%", ">20"] * 10), adjust="gain").covariates.shape == (30, 2)


def test_a_turned_table_keeps_a_column_of_percentages_as_an_annotation(tmp_path):
    table = with_column([f"{size}%" for size in SIZES], name="GC")
    table.rename(index="g{}".format).to_csv(tmp_path / "t.csv", index_label="gene")
    assert read(tmp_path / "t.csv", transpose=True).rows == ("a", "b", "c")

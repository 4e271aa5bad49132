"""The options that choose columns and declare values."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from inference import InputError
from inference.data.formats.annotated_matrix import matrix_table
from inference.data.prepare import filters, prepare, prepare_table
from inference.memory import limits
from inference.options import parse_options
from tests.inference.data import fields
from tests.inference.data.fields import count_table, save_rows
from tests.inference.data.files import notes, read
from tests.inference.toy import chain_table

WORDS = ["None", "A little", "Quite, quite often", "Always"]


def rare_counts(seed=0, n=40, p=30):
    rng = np.random.default_rng(seed)
    return count_table(n, p, seed) * (rng.random((n, p)) < np.linspace(0, 1, p))


@given(seed=st.integers(0, 99), transform=st.sampled_from([None, "sqrt", "log1p", "clr"]), is_sparse=st.booleans())
def test_filters_agree_with_a_direct_count(seed, transform, is_sparse):
    table = rare_counts(seed)
    logs = np.log(table.clip(lower=table[table > 0].min().min() / 2))
    scales = {None: table, "sqrt": table**0.5, "log1p": np.log1p(table), "clr": logs.sub(logs.mean(axis=1), axis=0)}
    common = table.columns[(table > 0).sum() >= 12]
    expected = {*scales[transform][common].var().nlargest(5).index, "taxon6"}
    values = sparse.csr_array(table.to_numpy()) if is_sparse else table.to_numpy()
    source = matrix_table("t", values, table.index, list(table), {}, {})
    options = {"min_prevalence": 0.3, "most_variable": 5, "keep": "TAXON6", "transform": transform}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(filters, "_CELLS_AT_ONCE", 300)
        dataset = prepare_table(source, parse_options(options))[0]
    assert list(dataset.names) == [name for name in table if name in expected]


def test_totals_count_the_filtered_columns_but_not_the_dropped_ones():
    table = rare_counts()
    wider = table.assign(sample_id=np.arange(40) * 7 + 500, spike_in=1000, age=50)
    dataset = read(wider, counts=True, offset="total", most_variable=3, drop="spike_in,AGE")
    np.testing.assert_array_equal(dataset.exposures[:, 0], table.sum(axis=1))


def test_filters_come_before_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VARIABLES", 20)
    path = save_rows(tmp_path / "t.tsv", fields.biom(count_table(p=200)))
    with pytest.raises(InputError, match="--most-variable"):
        read(path, transpose=True)
    assert read(path, transpose=True, most_variable=10).p == 10


def test_many_empty_columns_have_one_remedy_that_works():
    table = count_table().assign(g=["x", "y"] * 15)
    table = table.assign(**{f"rare{j}": (table["g"] == "x") * table["taxon0"] * j for j in range(1, 40)})
    with pytest.raises(InputError, match=r"and 35 more\. Leave them out with --min-prevalence 0\.1\.$"):
        read(table, group="g")
    assert read(table, group="g", min_prevalence=0.1).p == 5


@given(seed=st.integers(0, 99), counts=st.booleans())
def test_a_long_table_is_widened(seed, counts):
    table = rare_counts(seed).iloc[:, -6:].rename_axis("sample")
    long = table.reset_index().melt("sample", var_name="otu", value_name="reads").query("reads > 0")
    long = long.assign(site=long["sample"].str[-2].astype(int) % 2, kind=long["otu"].str[-1], noise=range(len(long)))
    options = {"long": "Sample,OTU,reads", "counts": counts, "group": "site"}
    dataset, reading = prepare(long.sample(frac=1, random_state=seed), parse_options(options))
    expected = table.loc[list(dataset.rows), list(dataset.names)]
    np.testing.assert_array_equal(dataset.values, expected if counts else expected.where(expected > 0))
    assert reading.annotations == {"kind": [name[-1] for name in dataset.names]}
    assert [dataset.group_names[k] for k in dataset.groups] == [str(int(row[-2]) % 2) for row in dataset.rows]


def test_a_long_table_of_repeated_visits_needs_both_identifiers():
    wide = chain_table(24).assign(person=np.repeat(range(8), 3), visit=[1, 2, 3] * 8)
    long = wide.melt(["person", "visit"])
    with pytest.raises(InputError, match="row 2 has the same .* as row 1.*--long person,COLUMN,variable,value"):
        read(long, long="person,variable,value")
    dataset = read(long, long=["person", "visit", "variable", "value"], subject="person", time="visit")
    np.testing.assert_array_equal(dataset.values, chain_table(24))


@pytest.mark.parametrize("missing", [[-9, 99, "refused"], ["-9,99", "REFUSED"], ["a=-9", "B=99.0", "refused"]])
def test_declared_codes_are_missing_in_the_variables_alone(missing):
    table = chain_table(100).astype(object).assign(id=range(100), age=np.arange(100) % 60 + 40)
    table.loc[3, "a"], table.loc[4, "b"], table.loc[5, "c"] = -9, 99, "Refused"
    dataset, reading = prepare(table, parse_options({"missing": missing, "adjust": "age"}))
    assert np.argwhere(np.isnan(dataset.values)).tolist() == [[3, 0], [4, 1], [5, 2]]
    assert dataset.rows[-1] == "99" and dataset.covariates.max() == 99


@pytest.mark.parametrize("levels", [WORDS, 'none, a little, "quite, quite often", always', [["no", "yes"], WORDS]])
def test_declared_levels_are_answers_and_none_is_one_of_them(tmp_path, levels):
    codes = np.random.default_rng(0).integers(4, size=(30, 3))
    table = pd.DataFrame(np.array(WORDS)[codes], columns=list("abc")).assign(age=[*range(29), "None"])
    table.loc[0, "a"], table.loc[1, "b"] = "NA", table.loc[1, "b"].upper()
    if len(levels) == 2:
        table["d"] = ["yes", "no"] * 15
    table[table.columns[::-1]].to_csv(tmp_path / "t.csv", index=False)
    values = read(tmp_path / "t.csv", levels=levels, ordinal="a,b,c").values[:, ::-1]
    np.testing.assert_array_equal(values[1:, :3], codes[1:] + 1)
    assert np.argwhere(np.isnan(values)).tolist() == [[0, 0], [29, 3]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "put 'Often', 'Rarely', 'Unsure' in rising order with --levels"),
        ({"levels": "Rarely,Often"}, "row 3, column 'a': 'Unsure' is not among the levels"),
        ({"levels": "low,high"}, "No column of the data holds the levels 'low', 'high'"),
        ({"levels": "low"}, "two or more different levels"),
        ({"long": "a,b"}, "three different columns"),
    ],
)
def test_words_that_do_not_fit_are_named(options, message):
    answers = ["Often", "Rarely", "Unsure", "Often"] * 3
    with pytest.raises(InputError, match=message):
        read(pd.DataFrame({"a": answers, "b": answers[::-1]}), **options)


def test_names_match_in_any_case_unless_that_is_ambiguous():
    table = chain_table(names=["Mood", "sleep", "SLEEP", "pain"]).assign(Arm=["x", "y"] * 100, Total=1.0)
    assert read(table, group="ARM", drop=["mood", "SLEEP", "total"]).names == ("sleep", "pain")
    with pytest.raises(InputError, match="no column 'Sleep'"):
        read(table, drop="Sleep")
    assert read(count_table().assign(Total=range(30)), counts=True, offset="total").p == 6


def test_free_text_is_set_aside_but_badly_written_numbers_are_not():
    table = chain_table(40)
    remarks = ["came late", "", "", "felt ill, left early"] + [""] * 36
    assert read(table.assign(anything_else=remarks, Notes="ok", Comment="")).names == tuple("abcd")
    assert "free text: 'anything_else'" in notes(table.assign(anything_else=remarks))
    with pytest.raises(InputError, match="'weight' holds text"):
        read(table.assign(weight=[f"{50 + row} kg" for row in range(40)]))
    labels = table.assign(**{f"label{j}": [f"x{j}", f"y{j}"] * 20 for j in range(30)})
    with pytest.raises(InputError, match="'label29'. Leave them out with --drop text"):
        read(labels)
    assert read(labels, drop="text").p == 4

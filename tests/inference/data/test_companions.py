"""The tables that go with the data, and the kinds of data that are not plain rows."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from inference import InputError
from inference.data.prepare import prepare
from inference.data.prepare.predictors import encode_like
from inference.data.read import read_table
from inference.options import Options, parse_options
from tests.inference.toy import chain_table

DATA = chain_table(8, "abc")
COUNTS = pd.DataFrame({"sample": list("uvwx"), "a": [3, 0, 5, 1], "b": [1, 0, 2, 9], "c": [7, 0, 0, 4]})


def read(source=DATA, **options):
    return prepare(source, parse_options(options))[0]


def test_positions_are_matched_by_name(tmp_path):
    (tmp_path / "p.csv").write_text("Array 2\nunit;x;y\nc;3,0;4\na;0;0\nb;0,5;0\n", encoding="utf-16")
    dataset = read(positions=tmp_path / "p.csv")
    assert dataset.positions.tolist() == [[0, 0], [0.5, 0], [3, 4]] and dataset.pair_covariate[0, 2] == 5
    assert read(positions=tmp_path / "p.csv", drop="b").positions.tolist() == [[0, 0], [3, 4]]
    with pytest.raises(InputError, match="Missing from it: 'B'. Not in the data: 'b'"):
        read(DATA.rename(columns={"b": "B"}), positions=tmp_path / "p.csv")


def test_numeric_node_names_match(tmp_path):
    (tmp_path / "p.csv").write_text("x,unit\n2,12\n1,10\n10,11\n")
    assert read(DATA.set_axis([10, 11, 12], axis=1), positions=tmp_path / "p.csv").positions[:, 0].tolist() == [
        1,
        10,
        2,
    ]


def test_pair_covariates_are_numbers_or_categories():
    square = pd.DataFrame([[0, 1, 2], [1, 0, 3], [2, 3, 0]], list("abc"), list("abc"))
    assert read(pair_covariate=square.loc[list("cab"), list("bca")]).pair_covariate.tolist() == square.values.tolist()
    assert read(pair_covariate=square.to_numpy()).pair_covariate[1, 2] == 3
    text = read(pair_covariate=square.map(lambda w: ["", "near", "far", "far"][w]))
    assert [text.pair_categories[int(code)] for code in text.pair_covariate[0, 1:]] == ["near", "far"]
    areas = read(pair_covariate=pd.DataFrame({"unit": list("cab"), "area": ["V2", "V1", "V1"]}))
    assert [areas.pair_categories[int(code)] for code in areas.pair_covariate[0, 1:]] == ["same", "different"]
    with pytest.raises(InputError, match="must be symmetric"):
        read(pair_covariate=square.assign(c=[9, 3, 0]))


def test_prior_edges_from_pairs_or_a_matrix():
    pairs = pd.DataFrame({"source": ["c", "a"], "target": ["a", "b"], "probability": [1, 0.2]})
    prior = read(prior_edges=pairs).prior_edges
    np.testing.assert_equal(prior, [[np.nan, 0.2, 1], [0.2, np.nan, np.nan], [1, np.nan, np.nan]])
    np.testing.assert_equal(read(prior_edges=prior).prior_edges, prior)
    np.testing.assert_equal(read(prior_edges=pd.DataFrame(prior, list("abc"), list("abc"))).prior_edges, prior)
    for change, message in [
        ({"probability": [2, 0]}, "between 0 and 1"),
        ({"target": ["a", "z"]}, "Not in the data: 'z'"),
        ({"target": ["a", "c"]}, "already have another value"),
        ({"target": ["c", "b"]}, "edge to itself"),
    ]:
        with pytest.raises(InputError, match=message):
            read(prior_edges=pairs.assign(**change))


def test_clusters_may_be_partly_known():
    dataset = read(known_clusters=pd.DataFrame({"node": ["c", "a"], "cluster": ["x", "y"]}))
    assert dataset.known_clusters.tolist() == [0, -1, 1] and dataset.cluster_names == ("y", "x")


def new_rows(frame):
    return read_table(frame, "the new rows", Options())


def test_predictors_are_matched_by_identifier_and_text_becomes_indicators():
    samples = [f"s{i}" for i in range(8)]
    predictors = pd.DataFrame({"sample": samples, "dose": range(8), "diet": list("zyxzyxzy")})
    dataset = read(DATA.assign(sample=samples), predictors=predictors[::-1])
    assert dataset.predictor_names == ("dose", "diet=y", "diet=z")
    assert dataset.predictors[:3].tolist() == [[0, 0, 1], [1, 1, 0], [2, 0, 0]]
    for references in {"diet": "x"}, {}:
        encoded = encode_like(new_rows(predictors[1:4]), dataset.predictor_names, references)
        np.testing.assert_equal(encoded, dataset.predictors[1:4])
        with pytest.raises(InputError, match="never saw: 'zz'"):
            encode_like(new_rows(predictors.assign(diet="zz")), dataset.predictor_names, references)
    with pytest.raises(InputError, match="no row for the samples 's0'"):
        read(DATA.assign(sample=samples), predictors=predictors[1:])
    with pytest.raises(InputError, match="has 7 rows"):
        read(predictors=predictors[:7])


def test_frames_are_matched_by_their_index():
    predictors = pd.DataFrame({"dose": np.arange(8.0) ** 2})
    assert read(DATA[::-1], predictors=predictors.sample(frac=1, random_state=0)).predictors[0, 0] == 49
    assert read(DATA[::-1], predictors=predictors.to_numpy()).predictors[0, 0] == 0
    with pytest.raises(InputError, match="by number or by position"):
        read(DATA[::-1], predictors=predictors)


def test_exposures_come_from_a_column_a_table_or_the_totals():
    by_total = read(COUNTS, counts=True, offset="total")
    assert by_total.rows == ("u", "w", "x") and by_total.exposures[:, 0].tolist() == [11, 7, 14]
    by_column = read(COUNTS.assign(depth=[1, 2, 3, 4]), counts=True, offset="depth")
    assert by_column.names == tuple("abc") and by_column.exposures[:, 2].tolist() == [1, 2, 3, 4]
    offsets = pd.DataFrame({"sample": list("xwvu"), "c": [1, 0, 1, 1], "b": 2, "a": [4, 3, 2, 1]})
    by_table = read(COUNTS, counts=True, offset=offsets)
    assert by_table.exposures[:, 0].tolist() == [1, 2, 3, 4] and np.argwhere(np.isnan(by_table.values)).tolist() == [
        [2, 2]
    ]
    with pytest.raises(InputError, match="not their logs"):
        read(COUNTS, counts=True, offset=np.log([0.5, 1, 2, 3]))
    with pytest.raises(InputError, match="row 1, column 'a' is 3, but its exposure is zero"):
        read(COUNTS, counts=True, offset=[0, 1, 1, 1])


@pytest.mark.parametrize("value", [-1, 2.5])
def test_a_bad_count_is_named(value):
    with pytest.raises(InputError, match=f"row 3, column 'b' is {value}"):
        read(COUNTS.assign(b=[1, 0, value, 9]), counts=True)


def test_transforms():
    table = pd.DataFrame({"a": [1, 4, 16, 4], "b": [4, 1, 9, 100]})
    assert read(table, transform="sqrt").values[2].tolist() == [4, 3]
    np.testing.assert_allclose(read(table, transform="log").values, np.log(table))
    np.testing.assert_allclose(read(table - 1, transform="log1p").values, np.log(table))
    np.testing.assert_allclose(read(table, transform="clr").values[0], np.log([0.5, 2]))
    scores = read(table.mask(table == 100), transform="normal-scores").values
    np.testing.assert_allclose(scores.T, norm.ppf([[0.2, 0.5, 0.8, 0.5], [0.5, 0.25, 0.75, np.nan]]))
    with pytest.raises(InputError, match="row 1, column 'a' is 0"):
        read(table - 1, transform="log")


def test_ordinal_columns_by_name_by_levels_and_from_ordered_categories():
    table = DATA.assign(d=[1, 2, 5, 1, 2, 5, 5, 1])
    assert read(table, ordinal="d").ordinal.tolist() == read(table, ordinal="auto").ordinal.tolist() == [0, 0, 0, 1]
    answers = pd.Categorical(["low", "high"] * 4, ["low", "mid", "high"], ordered=True)
    assert read(DATA.assign(d=answers), ordinal="d").values[:2, 3].tolist() == [0, 2]
    binary = read(DATA.assign(d=["yes", "no", None, "no"] * 2), ordinal="auto")
    np.testing.assert_equal(binary.values[:3, 3], [1, 0, np.nan])
    with pytest.raises(InputError, match="Code its levels as numbers"):
        read(DATA.assign(d=["low", "mid", "high", "low"] * 2), ordinal="d")
    assert read(chain_table(), ordinal="all").ordinal.any()


@pytest.mark.parametrize("n", [4, 200])
def test_a_covariance_matrix_stands_for_its_rows(n, tmp_path):
    covariance = (chain_table(n, "abcdef") * [1e-4, 1, 1, 1e4, 1, 1]).cov()
    covariance.where(np.tri(6, dtype=bool)).to_csv(tmp_path / "lower.csv")
    for source in (covariance, tmp_path / "lower.csv"):
        dataset = read(source, sample_size=n, drop="f")
        assert (dataset.n, dataset.names) == (n, tuple("abcde"))
        np.testing.assert_allclose(np.cov(dataset.values.T), covariance.iloc[:5, :5], rtol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]], "not positive semi-definite"),
        ([[1, np.nan], [np.nan, 1]], "a value is needed"),
        (np.eye(5), "at least 6 rows"),
        (DATA, "must be a covariance"),
    ],
)
def test_impossible_covariances_are_refused(matrix, message):
    with pytest.raises(InputError, match=message):
        read(matrix, sample_size=4)


def test_labels_that_look_the_same_are_the_same():
    data = DATA.rename(columns={"a": "\u00e9"}).assign(g=["low fat", "low\u00a0fat", "Low fat", "Low fat"] * 2)
    positions = pd.DataFrame({"node": ["b", "c", "e\u0301"], "y": [0, 0, 2], "x": [0, 3, 1]})
    dataset, reading = prepare(data, parse_options({"group": "g", "positions": positions}))
    assert dataset.positions[0].tolist() == [1, 2] and dataset.group_names == ("low fat", "Low fat")
    assert "look alike" in reading.notes[0]

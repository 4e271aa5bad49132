"""Every line in which GEO describes the samples is kept, whatever names it shares with others."""

import pytest

from tests.inference.data.readings import table_of


@pytest.fixture
def facts(tmp_path):
    """Each line has a heading, a name that may be empty, and a letter for each sample. A dash leaves a cell empty."""

    def read(*lines):
        rows = [
            [f"!Sample_{heading}", *("" if letter == "-" else name + letter for letter in letters)]
            for heading, name, letters in lines
        ]
        rows += [["ID_REF", "s1", "s2", "s3", "s4"], ["g1", *"1352"], ["g2", *"7146"]]
        path = tmp_path / "series.txt"
        path.write_text("".join("\t".join(row) + "\n" for row in rows))
        table = table_of(path)
        assert table.labels("g1") == list("1352")
        return {name: "".join(label or "-" for label in table.labels(name)) for name in table.background}

    return read


@pytest.mark.parametrize(
    ("first", "second", "short"),
    [
        ("aabb", "rrrr", "aabb"),
        ("rrrr", "aabb", "aabb"),
        ("aabb", "aabb", "aabb"),
        ("ab--", "--ba", "abba"),
        ("aabb", "xyxy", None),
    ],
)
def test_two_channels(facts, first, second, short):
    found = facts(("characteristics_ch1", "organ: ", first), ("characteristics_ch2", "organ: ", second))
    assert found.pop("organ", None) == short
    assert found == {"organ:ch1": first, "organ:ch2": second}


def test_a_name_of_one_channel_stays_short_in_any_line(facts):
    lines = [("characteristics_ch1", "sex: ", "mf--"), ("characteristics_ch1", "sex: ", "--fm")]
    lines += [("characteristics_ch2", "pool: ", "aabb"), ("characteristics_ch2", "kit: ", "kkkk")]
    assert facts(*lines) == {"sex": "mffm", "pool": "aabb"}


@pytest.mark.parametrize(("heading", "prefix"), [("description", ""), ("characteristics_ch1", "description: ")])
def test_a_name_that_comes_again_in_one_channel(facts, heading, prefix):
    found = facts(("description", "", "aabb"), (heading, prefix, "xyxy"))
    assert found == {"description:1": "aabb", "description:2": "xyxy", "description": "xyxy"}


def test_a_fact_with_the_name_of_a_variable(facts):
    assert facts(("characteristics_ch1", "g1: ", "aabb")) == {"g1 (2)": "aabb"}

"""The network and the matrices in matplotlib."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from inference import InputError
from inference.plots.pictures import CATEGORIES, NEGATIVE, POSITIVE
from tests.inference import planted


def drawn(result, name="network", **keywords):
    ax = result.plot(name, Figure().subplots(), **keywords)
    ax.figure.draw_without_rendering()
    return ax


def part(ax, name):
    return next(collection for collection in ax.collections if collection.get_gid() == name)


def edges(ax, name="edges"):
    """Each line's colour, by the places in the table of the nodes at its ends."""
    places = part(ax, "nodes").get_offsets()
    lines = part(ax, name)
    ends = [[np.hypot(*(places - end).T).argmin() for end in line[[0, -1]]] for line in lines.get_segments()]
    return dict(zip(map(tuple, ends), map(to_hex, np.resize(lines.get_colors(), (len(ends), 4)))))


def legend(ax):
    return [text.get_text() for text in (ax.get_legend().get_title(), *ax.get_legend().get_texts())]


def test_each_group_has_its_own_edges_and_signs_on_one_layout():
    result = planted.two_groups()
    men, women = (drawn(result, group=group) for group in ("men", "women"))
    assert edges(men) == {(0, 1): POSITIVE, (1, 2): POSITIVE} and set(edges(men, "differs")) == {(1, 2)}
    assert edges(women) == {(0, 1): POSITIVE, (2, 3): NEGATIVE} and set(edges(women, "differs")) == {(2, 3)}
    np.testing.assert_array_equal(part(men, "nodes").get_offsets(), part(women, "nodes").get_offsets())
    assert men.axis() == women.axis() and women.get_title() == "women"
    assert legend(men)[:3] == ["Selected edges", "positive", "negative"] and "differs between groups" in legend(men)


@pytest.mark.parametrize(
    ("score", "threshold", "pairs", "rule"),
    [
        ("probability", 0.3, {(0, 1), (1, 2), (0, 3)}, "probability at least 0.3"),
        ("frequency", 0.95, {(0, 1)}, "frequency at least 0.95"),
        (None, 0.35, {(0, 1)}, "|partial correlation| at least 0.35"),
        (None, 0.9, set(), "|partial correlation| at least 0.9: none"),
    ],
)
def test_a_threshold_chooses_the_edges_and_heads_the_legend(score, threshold, pairs, rule):
    ax = drawn(planted.two_groups(score=score), threshold=threshold)
    assert set(edges(ax)) == pairs and legend(ax)[0] == f"Edges with {rule}"


def test_nodes_take_labels_and_colours_and_communities_come_first():
    result = planted.two_groups(nodes={"cluster": [1, 2, 2, 2], "community": ["mind", "mind", "body", None]})
    ax = drawn(result, label_by={"sleep": "Sleep $"})
    fills = list(map(to_hex, part(ax, "nodes").get_facecolor()))
    assert fills == [CATEGORIES[1], CATEGORIES[1], CATEGORIES[0], "#ffffff"] and legend(ax)[-2:] == ["body", "mind"]
    assert [text.get_text() for text in ax.texts] == [r"Sleep \$", "mood", "pain", "work - life"]
    ax = drawn(result, label_by=False, colour_by="cluster", palette={"cluster 1": "red"}, legend=False)
    assert to_hex(part(ax, "nodes").get_facecolor()[0]) == "#ff0000" and not ax.texts and ax.get_legend() is None


def test_the_common_network_lacks_the_edge_of_one_person():
    result = planted.many_groups(10)
    assert edges(drawn(result, common=True)) == {(0, 1): POSITIVE, (1, 2): NEGATIVE}
    assert set(edges(drawn(result, group="p3"), "differs")) == {(2, 3)}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"threshold": 50}, "between 0 and 1"),
        ({"colour_by": "precison"}, "Did you mean 'precision'"),
        ({"label_by": {"slep": "x"}}, "Did you mean 'sleep'"),
        ({"common": True}, "common_edges"),
    ],
)
def test_a_wrong_keyword_is_explained(keywords, message):
    with pytest.raises(InputError, match=message):
        drawn(planted.two_groups(), **keywords)


def test_given_positions_keep_their_sense_and_no_edge_runs_under_a_node():
    ax = drawn(planted.on_a_grid(6))
    places = np.asarray(part(ax, "nodes").get_offsets())
    corner, right, above = ax.transData.transform(places[[0, 1, 6]])
    np.testing.assert_allclose([right - corner, above - corner], (right - corner)[0] * np.eye(2), atol=0.01)
    assert right[0] > corner[0]
    radius = part(ax, "nodes").get_widths()[0] / 2
    for line, ends in zip(part(ax, "edges").get_segments(), edges(ax), strict=True):
        points = np.linspace(line[:-1], line[1:], 2 + 200 // len(line)).reshape(-1, 1, 2)
        assert np.linalg.norm(points - np.delete(places, ends, axis=0), axis=2).min() > 1.4 * radius


def test_a_lagged_effect_lies_in_the_row_of_its_cause_and_a_difference_is_first_minus_second():
    columns = {"source": list("aabb"), "target": list("abab"), "coefficient": [0, 3.0, 0, 0], "selected": [0, 1, 0, 0]}
    temporal = pd.DataFrame(columns).assign(lag=1, selection_of="coefficient")
    result = planted.result(list("ab"), {None: {}}, more={"temporal": temporal})
    result.nodes["precision"] = [1, 0.01]
    ax = drawn(result, "temporal")
    np.testing.assert_allclose(ax.images[0].get_array(), [[0, 0.3], [0, 0]])
    assert (ax.get_ylabel(), ax.get_xlabel()) == ("earlier", "later")
    assert [text.get_text() for text in drawn(result, "heatmap").texts] == ["none"]
    ax = drawn(planted.two_groups(), "differences", groups=("women", "men"))
    assert ax.get_title() == "women − men" and ax.images[0].get_array()[1, 2] == pytest.approx(-0.3)

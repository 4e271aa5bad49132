"""The report in a real browser."""

import pandas as pd
import pytest

import inference
from inference import plots
from inference.report.page import render
from tests.inference import toy
from tests.inference.browsing import open_report

NAMES = ["</script><b>x", '"><img src=x onerror=alert(1)>', "__proto__", "基因$\\frac$", "e"]


@pytest.fixture(scope="module")
def result():
    return toy.fit(toy.chain_table(60, NAMES))


@pytest.fixture
def page(browser, result, tmp_path):
    with open_report(browser, result, tmp_path) as page:
        yield page


def test_names_stay_text(page):
    assert page.locator(".node text").all_text_contents()[0] == NAMES[0]
    assert page.locator(".node title").all_text_contents() == NAMES
    assert page.locator("b, img[src=x]").count() == 0


def test_the_slider_moves_the_network_and_the_table(page, result):
    for threshold in (0.01, 0.9, 1):
        page.locator("#threshold").fill(str(threshold))
        expected = (result.edges["probability"] >= threshold).sum()
        assert page.locator("#graphs line").count() == page.locator("#rows tbody tr").count() == expected
    page.locator("#reset").click()
    assert page.locator("#graphs line").count() == result.edges["selected"].sum()


def test_the_table_sorts_and_filters(page, result):
    page.locator("#everything").check()
    for descending in (True, False):
        page.get_by_role("button", name="partial correlation").click()
        shown = [float(text) for text in page.locator("#rows td:nth-child(3)").all_text_contents()]
        assert shown == pytest.approx(sorted(result.edges["partial_correlation"], reverse=descending), abs=6e-4)
    page.locator("#search").fill("PROTO")
    assert page.locator("#rows tbody tr").count() == 4
    page.locator(".node circle").first.click()
    assert page.locator("#rows tbody tr").count() == 1


def test_groups_stand_side_by_side_at_the_given_positions(browser, tmp_path):
    positions = pd.DataFrame({"node": list("abcd"), "x": [0, 4, 4, 0], "y": [0, 0, 2, 2]})
    result = toy.fit(toy.chain_table().assign(g=["x", "y"] * 100), group="g", positions=positions)
    with open_report(browser, result, tmp_path) as page:
        boxes = [circle.bounding_box() for circle in page.locator(".node circle").all()]
    assert (boxes[1]["x"] - boxes[0]["x"]) / (boxes[1]["y"] - boxes[2]["y"]) == pytest.approx(2, abs=0.01)
    assert boxes[4]["x"] > boxes[1]["x"] and boxes[4]["y"] == pytest.approx(boxes[0]["y"])


@pytest.mark.parametrize(
    ("run", "mood"),
    [
        ({}, "good"),
        ({"warnings": ["Two columns are duplicates."]}, "caution"),
        ({"assumptions": [{"option": "", "seen": "The counts are fitted poorly.", "otherwise": ""}]}, "bad"),
        ({"diagnostics": {"converged": False}}, "bad"),
    ],
)
def test_nothing_is_green_unless_everything_is(browser, result, run, mood, tmp_path):
    changed = inference.Result(result.tables, result.run | run, result.draws)
    with open_report(browser, changed, tmp_path) as page:
        assert page.locator("#verdict").get_attribute("class") == mood
        assert f"Verdict: {page.locator('#verdict').text_content()}." in str(changed)
        assert (page.locator(".good").count() > 0) == (mood == "good")


def test_a_plot_that_fails_is_reported_and_the_page_survives(result, monkeypatch):
    broken = plots.Plot("broken", "Broken", "", lambda result, ax: 1 / 0)
    monkeypatch.setattr(plots, "available", lambda result: {"broken": broken})
    with pytest.warns(RuntimeWarning, match="could not be drawn"):
        assert "ZeroDivisionError" in render(result)


def test_nodes_are_labelled_and_coloured_by_their_annotations(browser, tmp_path):
    turned = toy.chain_table(60).add_prefix("s", axis=0).T.assign(tissue=["gut", "skin", "gut", ""], group=list("wxyz"))
    result = toy.fit(turned, transpose=True)
    assert result.run["data"]["annotations"] == ["tissue", "group_annotation"]
    with open_report(browser, result, tmp_path) as page:
        page.locator("#label-by").select_option("tissue")
        page.locator("#colour-by").select_option("tissue")
        assert page.locator(".node text").all_text_contents() == ["gut", "skin", "gut", "d"]
        fills = [circle.get_attribute("fill") for circle in page.locator(".node circle").all()]
        assert fills[0] == fills[2] != fills[1] and fills[3] == "#fff"
        assert page.locator("#legend span").all_text_contents() == ["positive", "negative", "gut", "skin"]

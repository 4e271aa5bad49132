"""The report in a real browser."""

import json
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import inference
from inference import plots
from inference.plots.pictures import CATEGORIES, NEGATIVE, POSITIVE
from inference.report.content import page_data
from inference.report.page import render
from tests.inference import planted, toy
from tests.inference.browsing import open_report

NAMES = ["</script><b>x", '"><img src=x onerror=alert(1)>', "__proto__", "基因$\\frac$", "e"]


@pytest.fixture(scope="module")
def result():
    return toy.fit(toy.chain_table(60, NAMES))


@pytest.fixture
def page(browser, result, tmp_path):
    with open_report(browser, result, tmp_path) as page:
        yield page


def texts(page, selector):
    return page.locator(selector).all_text_contents()


def attributes(page, selector, name):
    return page.locator(selector).evaluate_all("(all, name) => all.map((one) => one.getAttribute(name))", name)


def pairs(page, selector="#graphs .edge"):
    return sorted(text.partition(":")[0] for text in texts(page, f"{selector} title"))


def column(page, heading):
    return texts(page, f"#rows td:nth-child({texts(page, '#rows th').index(heading) + 1})")


def caption(page):
    return "".join(texts(page, "#graphs .caption text"))


def test_names_stay_text(page):
    assert page.locator(".node text").all_text_contents()[0] == NAMES[0]
    assert page.locator(".node title").all_text_contents() == NAMES
    assert page.locator("b, img[src=x]").count() == 0


def test_the_slider_moves_the_network_and_the_table(page, result):
    for threshold in (0.01, 0.9, 1):
        page.locator("#threshold").fill(str(threshold))
        expected = (result.edges["probability"] >= threshold).sum()
        assert page.locator("#graphs .edge").count() == page.locator("#rows tbody tr").count() == expected
    page.locator("#reset").click()
    assert page.locator("#graphs .edge").count() == result.edges["selected"].sum()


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
    broken = plots.Plot("broken", "Broken", "", lambda result: 1 / 0)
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
        assert fills[0] == fills[2] != fills[1] and fills[3] == "#ffffff"
        assert texts(page, "#graphs .legend text")[-2:] == ["gut", "skin"]


def test_a_chosen_group_leads_the_network_the_tables_and_the_plots(browser, tmp_path):
    nodes = {"cluster": [1, 2, 2, 2], "community": ["mind", "mind", "body", None]}
    with open_report(browser, planted.two_groups(nodes=nodes), tmp_path) as page:
        assert texts(page, "#graphs .heading") == ["men: 2 edges", "women: 2 edges"]
        assert texts(page, "#plot-differences .heading") == ["men − women"]
        assert {"mood – pain: 0.300", "pain – work - life: 0.200"} < set(texts(page, "#plot-differences .cells title"))
        page.locator("#group").select_option("women")
        assert pairs(page) == ["pain – work - life", "sleep – mood"]
        assert attributes(page, "#graphs .edge", "stroke") == [NEGATIVE, POSITIVE]
        assert attributes(page, "#graphs .differs", "d") == attributes(page, "#graphs .edge", "d")[:1]
        assert column(page, "partial correlation") == ["0.400", "-0.200"]
        assert texts(page, "#plot-heatmap .heading") == texts(page, "#plot-centrality .heading") == ["women"]
        assert attributes(page, "#plot-heatmap .cells rect", "fill") == ["rgb(213,94,0)"] * 2 + ["rgb(0,63,102)"] * 2
        assert attributes(page, ".node circle", "fill") == [CATEGORIES[1], CATEGORIES[1], CATEGORIES[0], "#ffffff"]
        page.locator("#colour-by").select_option("cluster")
        assert texts(page, "#graphs .legend text")[-2:] == ["cluster 1", "cluster 2"]

        page.locator("#threshold").fill("0.8")
        assert pairs(page, "#plot-heatmap .cells") == ["mood – sleep", "sleep – mood"]
        page.get_by_role("tab", name="differences").click()
        assert column(page, "larger in") == ["men"] and column(page, "source") == ["mood"]
        page.get_by_role("tab", name="nodes").click()
        assert column(page, "edges shown") == ["1", "1", "0", "0"]
        page.locator("#threshold").fill("1")
        assert texts(page, "#plot-differences .none") == ["none"]


def test_many_groups_open_on_their_common_network(browser, tmp_path):
    with open_report(browser, planted.many_groups(10), tmp_path) as page:
        assert texts(page, "#group option")[:2] == ["common network", "p0"]
        assert pairs(page) == ["a – b", "b – c"] and column(page, "prevalence") == ["1.000", "0.900"]
        assert texts(page, "#plot-differences .cells title") == ["p3 – c: 1", "p3 – d: 1"]
        page.locator("#threshold").fill("0.05")
        assert pairs(page) == ["a – b", "b – c", "c – d"] and "prevalence at least 0.05" in caption(page)
        page.locator("#group").select_option("p3")
        assert column(page, "group") == ["p3"] * 3 and page.locator("#graphs .differs").count() == 1


def test_the_page_grows_as_the_number_of_groups():
    small, large = (len(json.dumps(page_data(planted.many_groups(count)))) for count in (10, 50))
    assert large < 5.5 * small


def test_the_filter_matches_whole_names_and_pairs_as_they_are_written(browser, tmp_path):
    expected = {
        "men": ["men sleep", "men mood"],
        "wom": ["women sleep", "women pain"],
        "mood – sleep": ["men sleep", "women sleep"],
        "Sleep-Mood, men": ["men sleep"],
        "pain - work - life": ["women pain"],
        "sleep – pain": [],
    }
    with open_report(browser, planted.two_groups(), tmp_path) as page:
        for query, rows in expected.items():
            page.locator("#search").fill(query)
            assert list(map(" ".join, zip(column(page, "group"), column(page, "source")))) == rows


def test_the_comparison_the_sensitivity_and_the_bridges_are_shown(browser, tmp_path):
    both = {"group_a": "men", "group_b": "women"}
    rows = {"measure": ["strength", "global_strength"], "node": ["mood", None], "difference": [0.3, 0.15]}
    more = {
        "comparison": pd.DataFrame(both | rows | {"lower": 0.1, "upper": 0.5}),
        "any_difference": pd.DataFrame(both | {"probability": [0.97]}),
        "sensitivity": pd.DataFrame({"prior_share": [0.1, 0.5], "edges": [3, 5], "kept": [3, 4], "gained": [0, 1]}),
    }
    result = planted.two_groups(more=more)
    result.tables["centrality"] = result.tables["centrality"].replace({"measure": {"closeness": "bridge_strength"}})
    expected = {"comparison": ("difference", ["0.150", "0.300"]), "any difference": ("probability", ["0.970"])}
    expected |= {"sensitivity": ("kept", ["3", "4"])}
    with open_report(browser, result, tmp_path) as page:
        for tab, (heading, cells) in expected.items():
            page.get_by_role("tab", name=tab).click()
            assert column(page, heading) == cells
        assert texts(page, "#plot-sensitivity .legend text") == ["edges", "kept"]
        page.locator("#measure").select_option("bridge strength")
        assert texts(page, "#plot-centrality svg > text").count("bridge strength") == 2


def test_lagged_effects_run_from_the_earlier_variable_and_the_page_names_no_folder(browser, tmp_path):
    temporal = pd.DataFrame({"lag": 1, "source": list("aabb"), "target": list("abab"), "coefficient": [0, 0.5, 0.1, 0]})
    temporal = temporal.assign(probability=[0, 1, 0.2, 0], selected=[0, 1, 0, 0], selection_of="coefficient")
    more = {"temporal": temporal, "adjustments": pd.DataFrame({"covariate": ["mg/dl"], "node": "a", "effect": 1.0})}
    options = {"lag": 1, "adjust": ["mg/dl", "/home/a secret/age.csv"], "checkpoint": "C:\\secret\\out.checkpoint"}
    run = {"options": options, "notes": ["/home/a secret/age.csv has 2 rows, and '/mnt/secret/b.csv' 3."]}
    result = planted.result(list("ab"), {None: {}}, more=more, run=run)
    result.run["data"]["source"] = "secret/table.csv\nsecret/other.csv"
    with open_report(browser, result, tmp_path) as page:
        assert "secret" not in page.content() and texts(page, "h1") == ["table.csv and 1 more"]
        assert "Adjusted for the other variables; mg/dl; the previous step." in caption(page)
        assert texts(page, "#plot-temporal .cells title") == ["a → b: 0.500"]
        assert float(*attributes(page, "#plot-temporal .cells rect", "y")) == 26
        page.get_by_role("tab", name="lagged effects").click()
        assert (column(page, "earlier"), column(page, "later")) == (["a"], ["b"])
        page.locator("#threshold").fill("0.1")
        page.locator("#search").fill("b -> a")
        assert column(page, "coefficient") == ["0.100"]


def test_an_unconverged_bootstrap_is_saved_and_printed_as_it_is_shown(browser, tmp_path):
    result = planted.two_groups(score="frequency", run={"diagnostics": {"converged": False}})
    saved = {}
    with open_report(browser, result, tmp_path) as page:
        page.locator("#group").select_option("women")
        page.locator("#threshold").fill("0.6")
        for kind in ("SVG", "PNG"):
            with page.expect_download() as download:
                page.locator("#network").get_by_role("button", name=f"Save {kind}").click()
            download.value.save_as(saved.setdefault(kind, tmp_path / download.value.suggested_filename))
        page.emulate_media(media="print")
        assert page.locator("#graphs .legend").is_visible() and page.locator("#graphs .caption").is_visible()
        assert not page.locator("#threshold").is_visible()
    svg = ElementTree.parse(saved["SVG"]).getroot()
    assert [path.get("stroke") for path in svg.iterfind(".//*[@class='edge']")] == [NEGATIVE, POSITIVE]
    for words in ("women: 2 edges", "negative", "bootstrap frequency at least 0.60", "has not converged"):
        assert words in "".join(svg.itertext())
    pixels = imread(saved["PNG"])[::3, ::3]
    is_orange = pixels[..., 0] - pixels[..., 1] > 0.3
    assert pixels.shape[1] == 1000 and is_orange.sum() > 200 and pixels[0, 0].tolist() == [1, 1, 1, 1]


def test_the_keyboard_selects_a_node_and_the_controls_agree_after_back(page):
    page.locator(".node").first.focus()
    scrolled = page.evaluate("scrollY")
    page.keyboard.press("Space")
    assert column(page, "source") == NAMES[:1] and page.evaluate("scrollY") == scrolled
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert attributes(page, ".node", "aria-pressed") == ["false", "true", "false", "false", "false"]
    page.keyboard.press("Escape")
    assert len(column(page, "source")) == 4
    page.locator("#search").fill("e")
    page.locator("#everything").check()
    page.locator("#threshold").fill("1")
    page.goto("about:blank")
    page.go_back()
    assert page.locator("#search").input_value() == "" and not page.locator("#everything").is_checked()
    assert page.locator("#threshold").input_value() == "0.5" and len(column(page, "source")) == 4


def test_long_names_fit_a_narrow_window(browser, tmp_path):
    names = [f"In the last two weeks, how often were you bothered by trouble number {item}" for item in range(5)]
    edges = {(j, j + 1): (0.3, 1.0) for j in range(4)}
    with open_report(browser, planted.result(names, {"x" * 80: edges, "y": edges}), tmp_path) as page:
        page.set_viewport_size({"width": 360, "height": 700})
        page.wait_for_function("() => document.querySelector('#graphs svg').viewBox.baseVal.width < 360")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        boxes = page.locator("#graphs text").evaluate_all(
            "(all) => all.map((one) => one.getBoundingClientRect().toJSON())"
        )
        assert all(box["left"] >= 0 and box["right"] <= 360 and box["height"] >= 10 for box in boxes)
        assert len(set(texts(page, ".node text"))) == 5


def test_no_edge_runs_under_a_node(browser, tmp_path):
    with open_report(browser, planted.on_a_grid(6), tmp_path) as page:
        x, y, radius = (np.array(attributes(page, ".node circle", name), float) for name in ("cx", "cy", "r"))
        paths = attributes(page, "#graphs .edge", "d")
    assert len(paths) == 630
    for path in paths:
        line = np.array([point.split() for point in path[1:].split("L")], float)
        points = np.linspace(line[:-1], line[1:], 2 + 200 // len(line)).reshape(-1, 1, 2)
        nearest = np.linalg.norm(points - np.column_stack([x, y]), axis=2).min(axis=0)
        assert (nearest < 1.4 * radius).sum() == 2


def test_the_report_needs_no_matplotlib(result, tmp_path):
    result.save(tmp_path / "out")
    script = (
        "import sys, inference; inference.load(sys.argv[1]).save(sys.argv[1]); assert 'matplotlib' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "out"], check=True)

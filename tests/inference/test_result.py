import csv
import json
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import inference
from inference import InputError, plots
from inference.report import content
from inference.results.centrality import centralities
from inference.results.evidence import evidence_table
from inference.results.tables import edge_table
from inference.storage import result_files as store
from tests.inference import toy

NAMES = ["=SUM(A1)", "NA", "007", "'é' <b>$^$"]


@pytest.fixture(scope="module")
def result():
    return toy.fit(toy.chain_table(names=NAMES))


@pytest.fixture(scope="module")
def saved(result, tmp_path_factory):
    result.save(folder := tmp_path_factory.mktemp("result") / "out")
    return folder


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr("inference.report.page.render", lambda result: "")


def test_a_result_loads_back_unchanged(result, saved):
    loaded = inference.load(saved)
    assert loaded.run == result.run and list(loaded.tables) == list(result.tables)
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_exact=True)
    assert loaded.draws["posterior"].identical(result.draws["posterior"])


@given(names=st.lists(st.text("=+-@'\" ,\t\r\nNA0é", min_size=1, max_size=4), min_size=2, max_size=4, unique=True))
def test_no_name_is_a_formula_in_the_file_and_every_name_comes_back(names, tmp_path_factory):
    folder = tmp_path_factory.mktemp("names")
    table = pd.DataFrame(dict.fromkeys(names, names))
    store.write(folder, {"table": table}, {}, {})
    with (folder / "table.csv").open(newline="", encoding="utf-8") as file:
        assert not any(cell.startswith(tuple("=+-@\t\r")) for row in csv.reader(file) for cell in row)
    pd.testing.assert_frame_equal(store.read(folder)[0]["table"], table)


def test_tables_written_in_pieces_keep_their_values_and_types(tmp_path, monkeypatch):
    monkeypatch.setattr("inference.storage.csv_tables._CELLS_AT_ONCE", 12)
    table = pd.DataFrame(
        {
            "name": ["a", None, "-b", "a", 'c,"d"'],
            "whole": [-0.0, 0.0, -3.0, 1e9, 2.0],
            "any": [np.nan, np.inf, 5e-324, 1.2345678901234567e-6, -1e300],
            "single": np.float32([0.1, 1, 2, 3, 4]),
            "count": [0, 1, -2, 2**62 + 1, 4],
            "flag": [True, False, True, True, False],
        }
    )
    tables = {"mixed": table, "empty": table[:0], "lone": table[["any"]], "gaps": table[["whole", "any"]] * np.nan}
    store.write(tmp_path, tables, {}, {})
    for name, loaded in store.read(tmp_path)[0].items():
        pd.testing.assert_frame_equal(loaded.fillna({"name": ""}), tables[name].fillna({"name": ""}), check_exact=True)
    assert (tmp_path / "mixed.csv").read_text().splitlines()[1:3] == ["a,0.0,,0.1,0,True", ",0.0,inf,1.0,1,False"]


def test_arviz_reads_the_draws(result, saved):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz as az

        from_file = az.from_netcdf(saved / "posterior.nc")
        assert from_file.posterior["omega"].sel(source="NA", target="007").shape == (2, 50)
        assert len(az.compare({"file": from_file, "memory": result.to_arviz()})) == 2


def test_graphs_hold_the_selected_edges(result, saved):
    for graph in (result.to_networkx(), nx.read_graphml(saved / "network.graphml")):
        assert nx.utils.edges_equal(graph.edges, nx.path_graph(NAMES).edges)
        assert graph.edges["NA", "007"]["weight"] == result.matrix("partial_correlation").loc["007", "NA"]


def test_groups_are_chosen_by_name(tmp_path, no_report):
    first = toy.chain_table(300).assign(g="x")
    second = toy.chain_table(300, names="badc", seed=1).assign(g="y")
    result = toy.fit(pd.concat([first, second], ignore_index=True), group="g")
    result.save(tmp_path / "out")
    for group, path in (("x", "abcd"), ("y", "badc")):
        assert nx.utils.edges_equal(result.to_networkx(group).edges, nx.path_graph(path).edges)
        assert result.matrix("selected", group).loc["a", "d"] == (group == "y")
    assert nx.read_graphml(tmp_path / "out" / "network.graphml").number_of_edges() == 6
    with pytest.raises(InputError, match="one of the groups 'x', 'y'"):
        result.matrix()


def test_other_folders_and_files_are_left_alone(result, tmp_path):
    (tmp_path / "run.json").write_text('{"mine": 1}')
    for path in (tmp_path, tmp_path / "run.json", tmp_path / "run.json" / "below"):
        with pytest.raises(InputError):
            result.save(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ['{"mine": 1}']


def test_saving_again_drops_old_tables_and_keeps_the_users_files(result, tmp_path, no_report):
    result.save(tmp_path / "out")
    (tmp_path / "out" / "notes.txt").write_text("mine")
    inference.Result({"edges": result.edges, "nodes": result.nodes}, result.run).save(tmp_path / "out")
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert names == {"edges.csv", "nodes.csv", "network.graphml", "report.html", "methods.md", "run.json", "notes.txt"}


@pytest.mark.parametrize("step", ["inference.storage.result_files.plain", "pathlib.Path.rename"])
def test_a_failed_save_leaves_the_earlier_result(result, tmp_path, monkeypatch, no_report, step):
    result.save(tmp_path / "out")
    before = {path: path.read_bytes() for path in tmp_path.glob("*/*")}
    rename = type(tmp_path).rename

    def fail(first, *rest):
        if rest and first.name != "new":
            return rename(first, *rest)
        raise KeyboardInterrupt

    monkeypatch.setattr(step, fail)
    with pytest.raises(KeyboardInterrupt):
        result.save(tmp_path / "out")
    assert {path: path.read_bytes() for path in tmp_path.glob("*/*")} == before


def test_loading_names_what_is_wrong(result, tmp_path, no_report):
    with pytest.raises(InputError, match="not a result folder"):
        inference.load(tmp_path)
    result.save(tmp_path)
    (tmp_path / "nodes.csv").unlink()
    with pytest.raises(InputError, match="nodes.csv"):
        inference.load(tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(InputError, match="newer graphmodels"):
        inference.load(tmp_path)


def test_centralities_agree_with_networkx_and_with_regression():
    precision = np.array([[2, -1, 0, 0], [-1, 4, 1, 0], [0, 1, 3, 0], [0, 0, 0, 1.0]])
    found = centralities(precision)
    graph = nx.Graph([(0, 1, {"length": 8**0.5}), (1, 2, {"length": 12**0.5})])
    harmonic = nx.harmonic_centrality(graph, distance="length")
    np.testing.assert_allclose(3 * found["closeness"], [harmonic[0], harmonic[1], harmonic[2], 0])
    np.testing.assert_allclose(
        [found["strength"][1], found["expected_influence"][1]], 8**-0.5 + np.array([1, -1]) / 12**0.5
    )
    covariance = np.linalg.inv(precision)
    explained = covariance[0, 1:] @ np.linalg.solve(covariance[1:, 1:], covariance[0, 1:]) / covariance[0, 0]
    assert found["predictability"][0] == pytest.approx(explained)


def test_centrality_intervals_hold_the_truth(result):
    row = result.tables["centrality"].set_index(["node", "measure"]).loc[(NAMES[3], "predictability")]
    assert row["lower"] < 0.75 < row["upper"] < row["lower"] + 0.2


def test_bayes_factors_tell_absence_from_ignorance():
    posterior = np.array([[0, 0.1, 0.005], [0, 0, 1], [0, 0, 0]])
    edges = edge_table(list("abc"), np.eye(3), probability=posterior, selected=posterior > 0.5)
    table = evidence_table(edges, 3, np.array([[0, 0.1, 0.1], [0, 0, 1], [0, 0, 0]]), {})
    np.testing.assert_allclose(table["bayes_factor"], [1, 9 / 199, np.nan])
    assert table["evidence"].tolist() == ["undecided", "absent", "fixed"]


def test_every_plot_draws_on_the_given_axes(result):
    assert {"network", "heatmap", "evidence", "centrality", "trace"} <= set(plots.available(result))
    for name in plots.available(result):
        ax = Figure().add_subplot()
        assert result.plot(name, ax) is ax and ax.has_data()
        ax.figure.draw_without_rendering()
    with pytest.raises(InputError, match="It has: .*network"):
        result.plot("effects")


def test_a_shortened_page_keeps_the_leading_edges_with_their_own_evidence(result, monkeypatch):
    monkeypatch.setattr("inference.report.tables.MAX_ROWS", 4)
    packed = content.page_data(result)["tables"]["edges"]
    rows = pd.DataFrame(dict(zip(packed["columns"], packed["values"])))
    assert packed["total"] == 6 and rows["selected"].tolist() == [1, 1, 1, 0]
    assert len(rows.merge(result.tables["evidence"], on=["source", "target", "evidence"])) == 4


def test_a_result_prints_briefly_and_escapes_names(result):
    assert "3 of 6 possible edges selected" in repr(result)
    assert "&lt;b&gt;" in result._repr_html_() and "<b>" not in result._repr_html_()

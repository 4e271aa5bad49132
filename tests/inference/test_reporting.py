"""What a network paper reports: bridges, the sensitivity to the prior, and the methods."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError
from inference.results.centrality import centralities
from inference.results.citations import REFERENCES
from inference.results.evidence import evidence_table
from inference.results.record import FitRecord
from inference.results.sensitivity import sensitivity_table
from inference.results.tables import edge_table
from tests.inference import toy

TABLE = toy.chain_table()


@pytest.fixture(scope="module")
def result():
    return toy.fit(TABLE)


def test_bridges_count_only_the_edges_to_other_communities():
    precision = np.eye(4)
    precision[[0, 1, 1], [1, 2, 3]] = precision[[1, 2, 3], [0, 1, 1]] = [-0.4, -0.3, 0.2]
    found = centralities(precision, np.array([0, 0, 1, 2]))
    np.testing.assert_allclose(found["bridge_strength"], [0, 0.5, 0.3, 0.2])
    np.testing.assert_allclose(found["bridge_expected_influence"], [0, 0.1, 0.3, -0.2])


def test_communities_are_matched_by_name_and_change_no_edge(result, tmp_path):
    (tmp_path / "scales.csv").write_text("node,text,community\nd,Tired,body\na,Sad,mood\nc,Slow,body\nb,Low,mood\n")
    found = toy.fit(TABLE, communities=tmp_path / "scales.csv")
    pd.testing.assert_frame_equal(found.edges, result.edges)
    assert found.nodes["community"].tolist() == ["mood", "mood", "body", "body"]
    bridges = found.tables["centrality"].query("measure == 'bridge_expected_influence'")
    truth = [0, 0.5, 0.5, 0]
    assert (bridges["lower"] < truth).all() and (bridges["upper"] > truth).all()
    assert "--communities scales.csv" in found.to_methods() and str(tmp_path) not in found.to_methods()
    assert "community" not in result.nodes and "bridge_strength" not in set(result.tables["centrality"]["measure"])


@pytest.mark.parametrize(("nodes", "expected"), [("abcd", list("xxyy")), ("abc", [])])
def test_known_clusters_serve_as_communities_if_every_node_has_one(nodes, expected):
    known = pd.DataFrame(zip(nodes, "xxyy"), columns=["node", "cluster"])
    assert list(toy.fit(TABLE, known_clusters=known).nodes.get("community", [])) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("a,x\nb,x\nc,y\n", "scales.csv.*Missing from it: 'd'"),
        ("a,x\nb,x\nc,y\nd,y\ne,y\n", "Not in the data: 'e'"),
        ("d,\na,x\nb,x\nc,y\n", "scales.csv.*(line|row) 2.*the label is missing"),
        ("a,x\nb,x\nc,x\nd,x\n", "needs two communities"),
    ],
)
def test_faulty_communities_are_refused(rows, message, tmp_path):
    (tmp_path / "scales.csv").write_text("node,community\n" + rows)
    with pytest.raises(InputError, match=message):
        toy.fit(TABLE, communities=tmp_path / "scales.csv")


@pytest.mark.parametrize(
    ("fdr", "is_given", "counts"),
    [(None, False, [1, 1, 2, 2, 3, 3, 4]), (None, True, [2, 2, 3, 3, 3, 3, 4]), (0.1, False, [1, 1, 1, 2, 2, 2, 3])],
)
def test_the_selection_moves_with_the_prior_odds(fdr, is_given, counts):
    # At the prior share 0.2, the pairs' Bayes factors are ∞, 36, 6, 4/3, 0.04 and 0.
    probability = np.zeros((4, 4))
    probability[np.triu_indices(4, 1)] = [1, 0.9, 0.6, 0.25, 0.01, 0]
    edges = edge_table(list("abcd"), np.eye(4), probability=probability, selected=probability > (0.7 if fdr else 0.5))
    tables = {"edges": edges, "evidence": evidence_table(edges, 4, 0.2, {})}
    given = np.where(probability == 0.6, 0.2, np.nan) if is_given else None
    table = sensitivity_table(FitRecord(tables, {"options": {"fdr": fdr}, "settings": {}}), given)
    assert table["prior_share"].tolist() == [0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5] and table["edges"].tolist() == counts
    assert table["kept"].tolist() == np.minimum(counts, counts[4]).tolist()
    assert (table["kept"] + table["gained"]).tolist() == counts


def with_record(result, **changes):
    run = result.run | {key: result.run[key] | own if isinstance(own, dict) else own for key, own in changes.items()}
    return inference.Result(result.tables, run, result.draws)


def test_the_methods_state_what_was_fitted(result):
    options = {"compositional": True, "below_limit": ["<LOD"], "filtered": True, "fdr": 0.05, "adjust": ["kg/m2"]}
    options |= {"prior_edges": "C:\\Users\\me\\known.csv", "checkpoint": "/work", "later_option": 3}
    diagnostics = {"chains": 3, "warmup": 250, "draws": 1200}
    settings = {"slab_shape": [], "edge_probability": 0.1}
    text = with_record(result, options=options, diagnostics=diagnostics, settings=settings).to_methods()
    version = result.run["versions"]["graphmodels-jax"]
    for words in (
        *("200 rows and 4 variables", "as compositions", "`<LOD` were treated as censored", "a filtered series"),
        *("covariates `kg/m2`", "from `known.csv`", f"graphmodels {version}", "point mass", "fixed at 0.1"),
        *("(chains: 3), with 250 warm-up sweeps and 1,200 draws", "largest R-hat 1.000", "discovery rate of 0.05"),
        *("3 of 6 possible edges", "(Vinci et al., 2018)", "doi:10.1214/18-AOAS1190", "--later-option 3"),
    ):
        assert words in text
    assert "Users" not in text and "/work" not in text and "Friedman" not in text
    assert "composition" not in result.to_methods()


def test_a_mode_is_described_and_cited_as_one(result):
    text = with_record(result, model="bayesian-glasso", method="map", diagnostics={"penalty": 0.125}).to_methods()
    assert "Friedman, Hastie" in text and "penalty 0.125" in text and "not zero at the mode" in text
    assert "Vinci" not in text and "Markov" not in text


def test_every_reference_is_one_that_the_manual_gives():
    manual = " ".join((Path(__file__).parents[2] / "docs/citing.md").read_text(encoding="utf-8").split())
    for reference in REFERENCES.values():
        year_and_title = reference[reference.index("(") : reference.index("*")]
        assert year_and_title in manual

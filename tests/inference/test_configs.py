"""Every model runs from its config, finds what was simulated, and has a report that opens cleanly.

The examples that open the manual's pages run here too, so that they share the configs' fits and compiled programs.
"""

import io
import os
import re
import shlex
import tempfile
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import inference
from inference.cli.commands import app
from inference.options import parse_options
from inference.specify import combinations
from inference.specify.settings import ChainSamplingSettings
from inference.storage.config import read_config
from tests.compilations import compilations
from tests.inference.browsing import open_report

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "configs"
RING = {(j, j + 1) for j in range(11)} | {(0, 11)}
WHEEL = {(0, j) for j in range(1, 6)} | {(1, 2), (3, 4)}
TRUE_EDGES = {
    "adjusted": {(j, j + 1) for j in range(12) if j % 4 < 3} | {(j, j + 4) for j in range(8)},
    "clusters": WHEEL | {(j + 6, k + 6) for j, k in WHEEL},
}


# These pages open with the same fit as a model's config, so one run serves both.
PAGE_OF = {
    "spike-and-slab": "docs/models/classic.md",
    "adjusted": "docs/models/adjusted.md",
    "joint": "docs/models/joint.md",
    "clusters": "docs/models/clusters.md",
    "chain": "docs/models/chain.md",
}
FIRST_BLOCK = re.compile(r"^```\w*\n(?P<fenced>(?s:.*?))^```|^\n(?P<indented>(?: {4}.*\n)+)", re.MULTILINE)


def example(page):
    """The first block of code on a page. The README's first blocks install the package, so its Python is taken."""
    blocks = FIRST_BLOCK.finditer((ROOT / page).read_text(encoding="utf-8"))
    block = next(block for block in blocks if page != "README.md" or block["fenced"])
    return (block["fenced"] or block["indented"]).strip()


@cache
def outcome(code):
    """A script's variables, the result folder of a fit, or what another command prints. It runs in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        if code.startswith("import"):
            names = {}
            exec(code.replace("configs/", f"{CONFIGS.as_posix()}/"), names)
            return names
        program, *words = [str(ROOT / word) if word.startswith("configs/") else word for word in shlex.split(code)]
        assert program == "graphmodels"
        environment = os.environ | {"XDG_CACHE_HOME": str(Path(folder, "cache"))}
        with mock.patch("os.environ", environment), redirect_stdout(io.StringIO()) as printed:
            app(words, standalone_mode=False)
        return inference.load("out") if words[0] == "fit" else printed.getvalue()


@cache
def fitted(model):
    if model in PAGE_OF:
        return outcome(example(PAGE_OF[model]))
    options = read_config(CONFIGS / f"{model}.toml")
    del options["out"]
    # Short chains find these strong edges too.
    return inference.fit(options.pop("data"), **options | {"chains": 2, "warmup": 100, "draws": 200})


def pairs(matrix):
    return set(zip(*np.nonzero(np.triu(matrix, 1))))


def is_near(found, true):
    return 2 * len(found & true) / (len(found) + len(true)) >= 0.75


@pytest.mark.parametrize("model", PAGE_OF)
def test_the_page_and_the_config_ask_for_the_same_fit(model):
    options, run = read_config(CONFIGS / f"{model}.toml"), fitted(model).run
    del options["out"]
    assert Path(options.pop("data")) == Path(run["data"]["source"])
    asked = combinations.resolve(parse_options(options)).record()
    assert {name for name in asked if asked[name] != run["options"][name]} <= {"warmup", "draws", "checkpoint"}


@pytest.mark.parametrize("model", combinations.MODELS)
def test_the_config_finds_the_simulated_edges(model):
    result = fitted(model)
    selected = result.matrix("selected", "healthy" if model == "joint" else None)
    assert result.model == model and is_near(pairs(selected), TRUE_EDGES.get(model, RING))


@pytest.mark.parametrize("model", combinations.MODELS)
def test_the_report_opens_without_errors(model, browser, tmp_path):
    with open_report(browser, fitted(model), tmp_path) as page:
        assert page.locator("#graphs .edge").count() == fitted(model).edges["selected"].sum()
        for tab in page.get_by_role("tab").all():
            tab.click()
            assert page.locator("#rows tbody tr").count() > 0
    for name, table in inference.load(tmp_path / "result").tables.items():
        pd.testing.assert_frame_equal(table, fitted(model).tables[name], check_dtype=False)


def test_a_printed_result_shows_how_connection_falls_with_distance():
    result = fitted("adjusted")
    connection = result.tables["connection"]
    printed = repr(result).partition("Connection by covariate")[2]
    assert all(step in printed for step in connection["step"])
    assert connection["probability"].iloc[0] > 2 * connection["probability"].iloc[-1]


def labels(table, *columns):
    return set(table.query("selected == 1")[list(columns)].itertuples(index=False, name=None))


def finds_the_ring(result):
    return result.diagnostics["converged"] and is_near(pairs(result.matrix("selected")), RING)


def lists_the_ring(names):
    ring = {(f"x{j + 1}", f"x{k + 1}") for j, k in RING}
    return is_near(set(zip(names["selected"]["source"], names["selected"]["target"])), ring)


def finds_the_changes(result):
    changes = {("gene1", "gene2"), ("gene7", "gene8"), ("gene1", "gene7")}
    return is_near(labels(result.differences, "source", "target"), changes)


def finds_the_effects(result):
    return labels(result.effects, "predictor", "outcome") == {("age", "taxon1"), ("diet=vegan", "taxon7")}


def finds_the_modules(result):
    cluster = result.nodes["cluster"].to_numpy()
    return (cluster == cluster[0]).tolist() == [True] * 6 + [False] * 6


def reproduces_the_counts(result):
    moments = result.tables["count_moments"]
    return np.allclose(moments["model_mean"], moments["mean"], rtol=0.1)


def draws_two_plots(names):
    plt.close(names["figure"])
    return names["left"].has_data() and names["right"].has_data()


def lists_each_methods_options(printed):
    return all(option in printed for option in ("--counts", "--bootstrap", "--set"))


def names_the_parts(names):
    return names["modules"] == ["samplers.priors.slab", "samplers.means.constant", "samplers.rows.exact"]


def tells_an_edge_from_a_correlation(names):
    return np.allclose([names["correlation"][0, 2], names["partial"]], [0.58, 0], atol=0.02)


CLAIMS = {
    "README.md": lambda names: ("total_phenols", "flavanoids") in labels(names["result"].edges, "source", "target"),
    "docs/api.md": lambda names: lists_the_ring(names) and finds_the_ring(names["result"]),
    "docs/choosing-a-model.md": lambda printed: "--ordinal auto --out" in printed,
    "docs/citing.md": lambda names: re.fullmatch(
        r"graphmodels \d\S+, model spike-and-slab, method mcmc", names["used"]
    ),
    "docs/combinations.md": lists_each_methods_options,
    "docs/command-line.md": lambda result: finds_the_ring(result) and result.run["options"]["fdr"] == 0.05,
    "docs/compatibility.md": lambda names: names["changed"].empty and names["old"].edges["selected"].any(),
    "docs/compositions.md": lambda result: 36 <= result.edges["selected"].sum() <= 48 and not result.run["assumptions"],
    "docs/formats.md": lambda printed: "GEO series matrix" in " ".join(printed.split()),
    "docs/input.md": lambda printed: "--missing 99" in printed,
    "docs/layout.md": names_the_parts,
    "docs/long-runs.md": finds_the_ring,
    "docs/own-model.md": lambda names: is_near(pairs(names["probability"] > 0.5), RING),
    "docs/plain-rows.md": lambda printed: "--lag 1 --out" in printed,
    "docs/report.md": draws_two_plots,
    "docs/results.md": lists_the_ring,
    "docs/sampler.md": lambda names: is_near(pairs(names["probability"] > 0.5), RING),
    "docs/terms.md": tells_an_edge_from_a_correlation,
    "docs/tiles.md": lambda result: finds_the_ring(result) and result.diagnostics["tiles"] == 1,
    "docs/models/adjusted.md": lambda result: result.tables["connection"]["probability"].idxmax() == 0,
    "docs/models/chain.md": finds_the_effects,
    "docs/models/classic.md": finds_the_ring,
    "docs/models/clusters.md": finds_the_modules,
    "docs/models/counts.md": reproduces_the_counts,
    "docs/models/joint.md": finds_the_changes,
    "docs/models/modes.md": lambda result: is_near(pairs(result.matrix("frequency") > 0.5), RING),
}


@pytest.mark.parametrize("page", CLAIMS)
def test_the_first_example_of_the_page_does_what_it_says(page):
    assert CLAIMS[page](outcome(example(page)))


def test_no_page_is_left_without_an_example():
    pages = {page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")}
    benchmarks = {"docs/speed.md", "docs/benchmarks/papers.md", "docs/benchmarks/sampling.md"}
    run_by_their_own_tests = {"docs/recipes.md", "docs/new-part.md", "docs/kernels.md"}
    about_the_code = {"docs/index.md", "docs/contributing.md", "docs/internals/modes.md", "docs/internals/sampler.md"}
    assert pages - benchmarks - about_the_code - run_by_their_own_tests <= CLAIMS.keys()


def test_the_recipe_for_many_tables_compiles_one_step():
    section = (ROOT / "docs" / "sampler.md").read_text(encoding="utf-8").partition("## Many tables or seeds")[2]
    with compilations() as compiled:
        names = outcome(FIRST_BLOCK.search(section)["fenced"])
    assert compiled.count("jit(step)") == 1
    assert len(names["probabilities"]) == 4 and is_near(pairs(names["probabilities"][-1] > 0.5), RING)


def repeated(run):
    return inference.fit(run["data"]["source"], **run["options"], set=run["settings"])


@pytest.mark.parametrize("model", ["horseshoe", "joint", "clusters", "chain"])
def test_a_fit_is_repeated_from_its_record(model):
    first = fitted(model)
    again = repeated(first.run)
    assert again.run["settings"] == first.run["settings"] and again.tables.keys() == first.tables.keys()
    pd.testing.assert_frame_equal(again.edges, first.edges, rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "options"),
    [
        (
            "taxa",
            {
                "predictors": CONFIGS / "data/covariates.csv",
                "set": {"prior": "lasso", "penalty": 9, "effect_penalty": 9},
            },
        ),
        ("patients", {"group": "status", "set": {"form": "plain", "lambda1": 9, "lambda2": 1}}),
        ("modules", {"clusters": 2, "set": {"penalty": "bound"}}),
    ],
)
def test_settings_at_their_defaults_are_not_refused_in_a_record(table, options):
    first = inference.fit(CONFIGS / f"data/{table}.csv", **options)
    pd.testing.assert_frame_equal(repeated(first.run).edges, first.edges)


@pytest.mark.parametrize(("given", "has_curves"), [({}, False), ({"f": "steps"}, True)])
def test_a_record_keeps_whether_positions_shape_a_chain_graphs_prior(given, has_curves):
    options = parse_options({"positions": "places.csv"})
    record = ChainSamplingSettings(**given).filled(bins="fine").record(options)
    assert ChainSamplingSettings(**record).without_defaults().has_curves(options) == has_curves

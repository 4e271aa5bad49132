"""The result folders that the releases wrote."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import inference
from tests.released.fits import FITS
from tests.released.saved import entries, read_json, record

# Each release's plots, with the first of its fits that has each.
PLOTS = {
    (release, plot): fit for release, fit in entries("fits")[::-1] for plot in record(release, "fits")[fit]["plots"]
}
PLOT_KEYWORDS = [
    ("joint-map", "network", {"group": "ill"}),
    ("joint-map", "heatmap", {"group": "ill"}),
    ("joint-map", "centrality", {"measure": "predictability", "group": "ill"}),
    ("joint-map", "differences", {"groups": ("healthy", "ill")}),
    ("spike-and-slab-mcmc", "trace", {"variable": "edge_probability"}),
    ("adjusted-mcmc", "curve", {"function": "g"}),
    ("counts", "count-check", {"moment": "variance"}),
]


@pytest.mark.parametrize(("release", "fit"), entries("fits"))
def test_a_result_is_read_as_it_was_written(fit, unpacked):
    folder = unpacked / "results" / fit
    result = inference.load(folder)
    run = read_json(folder / "run.json")
    for key in run.keys() - {"format", "format_version", "tables", "files"}:
        assert result.run[key] == run[key]
    assert (result.model, result.method) == (run["model"], run["method"])
    assert (result.diagnostics, result.warnings) == (run["diagnostics"], run["warnings"])

    for name in run["tables"]:
        written = pd.read_csv(folder / f"{name}.csv")
        pd.testing.assert_frame_equal(result.tables[name].astype(written.dtypes), written, rtol=1e-9, atol=0)
    for name in ("edges", "nodes", "effects", "differences"):
        assert getattr(result, name) is result.tables.get(name)

    assert bool(result.draws) == ("posterior.nc" in run["files"])
    if result.draws:
        with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
            for name, group in tree.children.items():
                xr.testing.assert_identical(result.draws[name], group.to_dataset())


@pytest.mark.parametrize(("release", "fit"), entries("fits"))
def test_a_result_gives_its_matrices_graphs_and_summary(fit, unpacked):
    folder = unpacked / "results" / fit
    result = inference.load(folder)
    first = result.edges.iloc[0]
    assert result.matrix("precision", first.get("group")).loc[first["target"], first["source"]] == first["precision"]
    written = nx.read_graphml(folder / "network.graphml")
    assert sorted(map(sorted, result.to_networkx().edges())) == sorted(map(sorted, written.edges()))
    assert result.model in repr(result)
    assert f"{result.edges['selected'].sum()} of {len(result.edges)} possible edges" in result.to_methods()


def test_arviz_gets_the_draws(unpacked):
    result = inference.load(unpacked / "results/spike-and-slab-mcmc")
    np.testing.assert_array_equal(result.to_arviz().posterior["omega"], result.draws["posterior"]["omega"])


@pytest.mark.parametrize(
    ("release", "fit", "plot", "keywords"),
    [(release, fit, plot, {}) for (release, plot), fit in PLOTS.items()]
    + [(release, *case) for release in FITS for case in PLOT_KEYWORDS],
)
def test_a_result_draws_its_plots(fit, plot, keywords, unpacked):
    ax = Figure().subplots()
    assert inference.load(unpacked / "results" / fit).plot(plot, ax, **keywords) is ax
    assert ax.has_data()


@pytest.mark.parametrize(("release", "fit"), entries("predictions"))
def test_a_result_predicts_what_it_predicted(release, fit, unpacked):
    released = record(release, "predictions")[fit]
    rows = pd.read_csv(unpacked / released["table"]).head(3)
    predicted = inference.load(unpacked / "results" / fit).predict(rows)
    for column, values in released["predicted"].items():
        np.testing.assert_allclose(predicted[column], values, rtol=1e-8)


@pytest.mark.parametrize("fit", ["joint-mcmc", "chain-bootstrap"])
def test_a_result_is_saved_again_whole(fit, unpacked, tmp_path):
    folder = unpacked / "results" / fit
    released = inference.load(folder)
    released.save(tmp_path / "again")
    assert {path.name for path in folder.iterdir()} <= {path.name for path in (tmp_path / "again").iterdir()}
    again = inference.load(tmp_path / "again")
    assert again.run == released.run
    for name, table in released.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)
    for name, draws in released.draws.items():
        xr.testing.assert_identical(again.draws[name], draws)

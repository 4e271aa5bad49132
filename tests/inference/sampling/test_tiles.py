"""`--method tiles`. Nearly all fits here have tiles of 16 nodes and complete rows, and so share one program."""

import tracemalloc
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from scipy.special import ndtri

import inference
from benchmarks.large_graphs import scores, simulate
from inference.execution import checkpoint, devices
from inference.inspection import inspect_table
from inference.sampling.tiles import chains, learn, method
from inference.sampling.tiles.cut import cut
from inference.sampling.tiles.screen import _regress_block
from inference.sampling.tiles.unweighed import unweighed_edges
from tests.inference.browsing import open_report

SMALL = {"tile_size": 16, "largest_tile": 16}
BRIEF = {"draws": 16, "warmup": 8}
TABLE, TRUTH = simulate("random", 80, 400, faint=True)
FEW = TABLE.iloc[:, :24]


def fit(table, fixed=None, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learn, "ROUNDS", 4)
        patch.setattr(learn, "TILES_A_ROUND", 3)
        return inference.fit(table, method="tiles", chains=2, set=SMALL | (fixed or {}), **options)


@cache
def fitted():
    return fit(TABLE, fdr=0.05)


@cache
def briefly():
    return fit(FEW, **BRIEF)


def test_tiles_agree_with_the_whole_posterior():
    table, _ = simulate("random", 24, 400)
    whole = inference.fit(table, chains=2, draws=500, set={"log_likelihood": False})
    tiled = fit(table)
    assert tiled.diagnostics["tiles"] > 2
    gaps = np.abs(tiled.matrix("probability") - whole.matrix("probability")).to_numpy()
    # Beside a long run, the approximation's own gaps are up to 0.26, and 0.025 on average. These short runs add noise.
    assert gaps.max() < 0.33 and gaps.mean() < 0.032
    both = whole.edges.merge(tiled.edges, on=["source", "target"]).query("probability_x > 0.99")
    for name in "precision", "partial_correlation", "partial_lower", "partial_upper":
        np.testing.assert_allclose(both[f"{name}_y"], both[f"{name}_x"], atol=0.04 if name == "precision" else 0.03)
    np.testing.assert_allclose(tiled.nodes["precision"], whole.nodes["precision"], rtol=0.05)


def test_tiles_find_the_simulated_edges_and_count_those_that_they_miss():
    found = fitted().diagnostics
    scored = scores(fitted().edges, TRUTH)
    assert found["converged"] and 0 < found["extended_tiles"] < found["tiles"]
    assert scored["average precision"] > 0.55 and scored["% false"] < 10
    assert found["unweighed_edges"]["lower"] <= scored["true edges not listed"] <= found["unweighed_edges"]["upper"]
    # The pairs in tiles are three times as rich in edges.
    assert 0.5 < found["edge_probability"] * 80 * 79 / 2 / len(TRUTH) < 1


@pytest.mark.parametrize(("centre", "spread"), [(0, 6), (6, 1.5)])
def test_the_estimate_of_the_rest_follows_how_common_faint_edges_are(centre, spread):
    rng = np.random.default_rng(0)
    of_edges = np.abs(rng.normal(centre, spread, 15_000))
    # Chance gives a node two of 10,000 columns beyond 3.72, in each of a pair's one and a half tries.
    by_chance = -ndtri(rng.uniform(0, 1e-4, 15_000))
    rest = unweighed_edges(np.append(of_edges[of_edges > 3.72], by_chance), 0, 10_000)
    assert rest.lower < (of_edges < 3.72).sum() < rest.upper < 5 * rest.lower


@pytest.mark.parametrize(("rate", "rounds", "drifts"), [(0.1, 4, False), (0.6, 16, False), (0.97, 32, True)])
def test_the_prior_is_learned_for_as_long_as_it_drifts(rate, rounds, drifts, monkeypatch):
    def towards_the_answer(shared, *_):
        return shared._replace(slab_precision=50 * (shared.slab_precision / 50) ** rate)

    monkeypatch.setattr(learn, "_updated", towards_the_answer)
    result = fit(FEW.iloc[:, :16], {"edge_probability": 0.1})
    found = result.diagnostics
    assert (found["prior_rounds"], found["converged"]) == (rounds, not drifts)
    assert drifts == any("still changing" in warning for warning in result.warnings)
    assert drifts or found["slab_precision"] == pytest.approx(50, rel=0.08)


def test_short_chains_are_not_called_converged():
    assert not briefly().diagnostics["converged"] and not briefly().edges["settled"].all()


def test_the_graph_depends_neither_on_units_nor_on_the_order_of_columns():
    units = np.geomspace(1e-3, 1e3, 24)
    other = fit((FEW * units + 5).iloc[:, ::-1], **BRIEF)
    for name in "probability", "partial_correlation":
        np.testing.assert_allclose(other.matrix(name).iloc[::-1, ::-1], briefly().matrix(name), atol=1e-5)
    np.testing.assert_allclose(other.matrix().iloc[::-1, ::-1] * np.outer(units, units), briefly().matrix(), atol=1e-5)


@pytest.mark.parametrize("stage", ["Learning the prior", "Sampling tiles"])
def test_a_resumed_fit_is_the_uninterrupted_one(stage, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "PATIENCE", 0)

    def interrupt(name, done, total):
        if (name, done) == (stage, 2):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(FEW, **BRIEF, checkpoint=tmp_path, progress=interrupt)
    steps = []
    resumed = fit(FEW, **BRIEF, checkpoint=tmp_path, resume=True, progress=lambda *step: steps.append(step[:2]))
    assert (stage, 0) not in steps and (stage, 2) in steps
    pd.testing.assert_frame_equal(resumed.edges, briefly().edges, check_exact=True)


def test_the_record_repeats_the_fit():
    run = briefly().run
    options = {name: value for name, value in run["options"].items() if name not in ("method", "chains")}
    pd.testing.assert_frame_equal(fit(FEW, run["settings"], **options).edges, briefly().edges)


def test_a_cluster_gives_the_same_result():
    settings = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as local, Client(local) as client:
        pd.testing.assert_frame_equal(fit(FEW, **BRIEF, scheduler=client).edges, briefly().edges)
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_tiles_in_one_batch_give_the_same_result(monkeypatch):
    expected = briefly().edges
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    pd.testing.assert_frame_equal(fit(FEW, **BRIEF).edges, expected, atol=1e-6)


def test_factors_covariates_and_missing_cells_come_with_the_sweep():
    rng = np.random.default_rng(0)
    table, truth = simulate("random", 40, 300)
    age, hidden = rng.standard_normal((2, 300, 1))
    effects, loadings = rng.normal(0, 1, 40), rng.uniform(0.5, 1.5, 40)
    complete = table + age * effects + hidden * loadings
    is_missing = rng.random(table.shape) < 0.01
    fixed = {"edge_probability": 0.07, "slab_precision": 20.0}
    result = fit(complete.mask(is_missing).assign(age=age), fixed, adjust="age", draws=64, warmup=16)
    assert scores(result.edges, truth)["average precision"] > 0.75
    np.testing.assert_allclose(result.tables["factor_loadings"]["loading"], loadings, atol=0.25)
    np.testing.assert_allclose(result.tables["adjustments"]["effect"], np.polyfit(age[:, 0], complete, 1)[0], atol=0.1)
    assert np.std(result.tables["imputed"]["value"] - complete.to_numpy()[is_missing]) < 1


@pytest.mark.parametrize("kind", ["reads", "items", "limits"])
def test_other_kinds_of_data_come_with_the_sweep(kind):
    rng = np.random.default_rng(0)
    latent, truth = simulate("random", 30, 400)
    scores_of_rows = latent / latent.std()
    if kind == "reads":
        depth = np.exp(rng.normal(0, 1.5, (400, 1)))
        table = (depth * np.exp(3 + scores_of_rows)).apply(rng.poisson).assign(depth=depth)
        options = {"counts": True, "offset": "depth"}
    elif kind == "items":
        table = scores_of_rows.apply(np.digitize, bins=[-1, -0.3, 0.3, 1]) ** 6
        options = {"ordinal": "all"}
    else:
        amounts = np.exp(scores_of_rows + rng.normal(0, 2, (400, 1)))
        table = amounts.mask(amounts < amounts.quantile(0.1), 0)
        options = {"compositional": True, "below_limit": "0"}
    fixed = {"edge_probability": 0.1, "slab_precision": 20.0}
    result = fit(table, fixed, draws=48, warmup=48, **options)
    assert result.diagnostics["tiles"] > 2 and scores(result.edges, truth)["average precision"] > 0.9
    expected = fit(latent, fixed, **BRIEF).matrix("partial_correlation").to_numpy()
    slope = np.vdot(result.matrix("partial_correlation"), expected) / np.vdot(expected, expected)
    assert 0.85 < slope < 1.1


def test_a_hub_gets_a_larger_tile_and_every_core_its_neighbours():
    neighbours = [np.arange(1, 41), *(np.array([0]) for _ in range(40)), *(np.array([], int) for _ in range(59))]
    tiles, crowded = cut(neighbours, 16, 64, 0)
    assert [len(tile.nodes) for tile in tiles] == [64, 16, 16, 16] and not crowded
    assert sorted(node for tile in tiles for node in tile.nodes[: tile.core]) == list(range(100))
    assert all(set(neighbours[node]) < set(tile.nodes) for tile in tiles for node in tile.nodes[: tile.core])


def test_a_collinear_tile_starts_with_all_its_planned_passes(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.repeat(rng.normal(size=(400, 16)), 4, 1) + 0.25 * rng.normal(size=(400, 64))

    def stop_at_the_start(sweep, seed):
        raise KeyboardInterrupt(float(sweep.extra.passes.min()))

    monkeypatch.setattr(chains, "_start", stop_at_the_start)
    with pytest.raises(KeyboardInterrupt, match=r"[34]\.0"):
        inference.fit(rows, method="tiles", factors=1)


def test_both_of_two_near_copies_are_candidates_for_an_edge_of_either():
    rng = np.random.default_rng(0)
    copies = np.repeat(rng.standard_normal((400, 6)), 2, 1) + 0.1 * rng.standard_normal((400, 12))
    children = 0.5 * np.tile(copies, 4) + rng.standard_normal((400, 48))
    columns = np.hstack([copies, children]).T
    columns = (columns / np.linalg.norm(columns, axis=1, keepdims=True)).astype(np.float32)
    target, candidate, _, _ = _regress_block(columns, 0)
    found = set(zip(target.tolist(), candidate.tolist()))
    assert all({(child, child % 12), (child, child % 12 ^ 1)} <= found for child in range(12, 60))


def test_a_pair_on_which_its_two_tiles_disagree_is_marked(monkeypatch):
    merge = method.merged

    def with_a_dispute(found, *rest):
        codes = np.sort(found.ends, axis=0).T @ [1000, 1]
        is_twice = np.bincount(codes)[codes] == 2
        own = found.watched["probability"]
        chosen = codes == codes[is_twice][0]
        own.mean[:], own.mcse[:] = 0.3, 0.01
        own.mean[chosen] = [0.95, 0.05]
        return merge(found, *rest)

    monkeypatch.setattr(method, "merged", with_a_dispute)
    result = fit(FEW, **BRIEF)
    assert result.edges.query("tiles_disagree == 1")["probability"].tolist() == [0.5]
    assert any(warning.startswith("For 1 of the") for warning in result.warnings)


def test_a_hub_that_does_not_fit_is_named():
    rows = np.random.default_rng(0).standard_normal((400, 60))
    rows[:, 1:21] += 0.5 * rows[:, :1]
    result = fit(pd.DataFrame(rows).add_prefix("v"), {"edge_probability": 0.01, "slab_precision": 10.0}, **BRIEF)
    assert result.nodes.query("neighbourhood_fits == 0")["node"].tolist() == ["v0"]
    assert any("neighbourhood of 'v0' did not fit" in warning for warning in result.warnings)


def test_the_result_is_saved_and_loaded_and_says_what_it_is(tmp_path):
    fitted().save(tmp_path / "out")
    loaded = inference.load(tmp_path / "out")
    for name in "edges", "nodes", "centrality":
        pd.testing.assert_frame_equal(loaded.tables[name], fitted().tables[name], check_dtype=False)
    assert "an approximation" in repr(loaded) and "overlapping tiles" in loaded.to_methods()
    strength = loaded.tables["centrality"].query("measure == 'strength'")["estimate"]
    np.testing.assert_allclose(strength, loaded.matrix("partial_correlation").abs().sum())


def test_the_report_opens(browser, tmp_path):
    with open_report(browser, fitted(), tmp_path) as page:
        assert page.locator("#graphs .edge").count() == fitted().edges["selected"].sum()
        assert "an approximation" in page.content()


@contextmanager
def peak_bytes():
    peak = []
    tracemalloc.start()
    try:
        yield peak
        peak.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()


def test_no_step_holds_a_matrix_of_all_pairs(monkeypatch, tmp_path):
    """Tiles with cores of one size share one summary, since sampling them all would take a minute."""
    p = 3000
    summaries = {}
    sample = method.run_tiles

    def run_tiles(job, tiles):
        ((tile, _),) = tiles
        if tile.core not in summaries:
            summaries[tile.core] = sample(job, [(tile._replace(nodes=np.arange(16)), tiles[0][1])])
        own = summaries[tile.core]
        return own._replace(ends=tile.nodes[own.ends], cores=tile.nodes[own.cores])

    briefly().save(tmp_path / "out")
    monkeypatch.setattr("inference.report.tables.MAX_ROWS", 100)
    monkeypatch.setattr("inference.plots.layout.MAX_NODES", 50)
    monkeypatch.setattr(method, "run_tiles", run_tiles)
    rng = np.random.default_rng(0)
    with peak_bytes() as peak:
        result = fit(rng.standard_normal((16, p)), **BRIEF, positions=rng.random((p, 2)))
        # Tracing the allocations of every cell's text would take long.
        replace(result, tables=result.tables | {"edges": result.edges[::20]}).save(tmp_path / "out")
    # That is the size of one matrix in single precision.
    assert peak[0] < 4 * p**2


def test_a_large_table_is_pointed_to_tiles():
    table = np.random.default_rng(0).standard_normal((11, 3000))
    assert inspect_table(table, {}).suggested == {"method": "tiles"}
    with pytest.raises(inference.InputError, match="Use --method tiles"):
        inference.fit(table, max_memory=1.2)


@pytest.mark.parametrize(
    ("options", "reason"),
    [({"sample_size": 50}, "p × p matrix"), ({"delta": 0.1}, "both ends"), ({"draws": 8}, "at least 16")],
)
def test_what_tiles_cannot_do_is_refused(options, reason):
    with pytest.raises(inference.InputError, match=reason):
        fit(FEW, **options)

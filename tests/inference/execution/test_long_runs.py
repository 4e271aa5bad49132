"""Checkpoints, clusters and devices: none of them may change a result."""

import gc
import json
import os
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import inference
from benchmarks.studies.repeats import repeat
from graphmodels.simulate.adjusted import sparse_network
from inference import InputError
from inference.execution import archive, checkpoint, devices
from inference.sampling.run import chains
from inference.sampling.run.batches import Batch
from tests.compilations import compilations

ROWS = sparse_network(0, n=200, p=6).rows
SAMPLED = {"chains": 2, "warmup": 100, "draws": 600}
BOOTSTRAP = {"model": "bayesian-glasso", "method": "map", "bootstrap": 150}
FITS = pytest.mark.parametrize("options", [SAMPLED, BOOTSTRAP], ids=["chains", "bootstrap"])


def assert_same(first, second, exact=True):
    pd.testing.assert_frame_equal(first.edges, second.edges, check_exact=exact)
    for name, draws in first.draws.items():
        for variable in draws:
            np.testing.assert_allclose(second.draws[name][variable], draws[variable], rtol=0, atol=0 if exact else 1e-7)


class Interrupter:
    """A progress callback that counts its calls, and presses Ctrl-C at one of them."""

    def __init__(self, at=None):
        self.at, self.calls = at, 0

    def __call__(self, stage, done, total):
        self.calls += stage in ("Warming up", "Sampling", "Bootstrap")
        if self.calls == self.at:
            raise KeyboardInterrupt


@pytest.fixture
def eager(monkeypatch):
    """Save at every chance."""
    for name in ("INTERVAL", "STEP_SECONDS", "PATIENCE"):
        monkeypatch.setattr(checkpoint, name, 0)


@FITS
def test_an_interrupted_fit_resumes_to_the_same_result(options, eager, tmp_path):
    whole = Interrupter()
    expected = inference.fit(ROWS, progress=whole, **options)
    for at in (3, whole.calls - 1):
        with pytest.raises(KeyboardInterrupt):
            inference.fit(ROWS, checkpoint=tmp_path / str(at), progress=Interrupter(at), **options)
        rest = Interrupter()
        assert_same(expected, inference.fit(ROWS, checkpoint=tmp_path / str(at), resume=True, progress=rest, **options))
        assert rest.calls <= whole.calls - at + 1


@pytest.mark.parametrize("model", ["bayesian-glasso", "spike-and-slab"])
def test_paths_and_bootstraps_compile_once_for_a_shape(model):
    options = BOOTSTRAP | {"model": model}
    inference.fit(ROWS, **options)
    with compilations() as names:
        inference.fit(sparse_network(1, n=200, p=6).rows, seed=1, **options | {"bootstrap": 170})
    assert not names


def test_a_path_is_read_back_and_a_damaged_file_is_redone(eager, tmp_path, monkeypatch):
    options = {"model": "bayesian-glasso", "method": "map", "checkpoint": tmp_path / "work"}
    expected = inference.fit(ROWS, **options)
    files = sorted((tmp_path / "work").glob("work-*.npz"))
    assert len(files) > 5
    files[0].write_bytes(files[0].read_bytes()[:100])
    written, write = [], archive.write
    monkeypatch.setattr(archive, "write", lambda path, *rest: (written.append(path), write(path, *rest)))
    assert_same(expected, inference.fit(ROWS, resume=True, **options))
    assert written == files[:1]


def test_resume_refuses_other_data_and_settings_and_foreign_folders(eager, tmp_path):
    options = {"model": "bayesian-glasso", "method": "map", "checkpoint": tmp_path / "work"}
    inference.fit(ROWS, **options)
    with pytest.raises(InputError, match="different data"):
        inference.fit(ROWS + np.eye(200, 6) * 1e-9, resume=True, **options)
    with pytest.raises(InputError, match="different seed"):
        inference.fit(ROWS, resume=True, seed=1, **options)
    with pytest.raises(InputError, match="different .*penalty"):
        inference.fit(ROWS, resume=True, set={"penalty": 0.3}, **options)
    inference.fit(ROWS, seed=1, **options)
    assert json.loads((tmp_path / "work" / "checkpoint.json").read_text())["fit"]["seed"] == 1
    with pytest.raises(InputError, match="not a checkpoint"):
        inference.fit(ROWS, **options | {"checkpoint": tmp_path})


def test_an_archive_keeps_types_and_structure(tmp_path):
    tree = {"a": [jnp.ones(2), np.float32(3), None], "b": (1, "x", True), "c": Batch(3, np.arange(3), np.inf)}
    archive.write(tmp_path / "t.npz", tree, {"seed": 1})
    back = archive.read(tmp_path / "t.npz", lambda fit: fit == {"seed": 1})
    assert jax.tree.structure(back) == jax.tree.structure(tree) and checkpoint.digest(back) == checkpoint.digest(tree)
    assert jax.tree.map(type, back) == jax.tree.map(type, tree)
    assert list(tmp_path.iterdir()) == [tmp_path / "t.npz"]


def test_until_converged_extends_a_short_run_up_to_its_bound():
    short = SAMPLED | {"draws": 16, "until_converged": True}
    done, bounded = inference.fit(ROWS, **short), inference.fit(ROWS, max_draws=32, **short)
    assert done.diagnostics["converged"] and done.diagnostics["draws"] > 32
    assert not bounded.diagnostics["converged"] and bounded.diagnostics["draws"] == 32


def test_a_doubled_run_ends_as_soon_as_it_meets_the_targets(monkeypatch):
    answers = []
    monkeypatch.setattr(chains, "worth_extending", lambda watched, *_: not answers)
    monkeypatch.setattr(chains, "meets_targets", lambda watched: answers.append(True) or True)
    result = inference.fit(ROWS, until_converged=True, set={"keep": "all"}, **SAMPLED)
    assert result.diagnostics["draws"] == result.draws["posterior"].sizes["draw"] == 900


@FITS
def test_one_device_agrees_with_two(options, monkeypatch):
    assert len(devices.local_devices()) == 2
    expected = inference.fit(ROWS, **options)
    monkeypatch.setattr(devices, "local_devices", lambda: jax.local_devices()[:1])
    # This also takes the path of an accelerator: chains under vmap.
    monkeypatch.setattr(devices, "on_cpu", lambda: False)
    assert_same(expected, inference.fit(ROWS, **options), exact=False)


@FITS
def test_single_precision_finds_the_same_network(options):
    single, double = (inference.fit(ROWS, precision=bits, device="cpu", **options).edges for bits in (32, 64))
    assert 0 < (single.partial_correlation - double.partial_correlation).abs().max() < 0.03
    clear = double.partial_correlation.abs() > 0.25
    assert clear.any() and single.selected[clear].all() and (single.selected != double.selected).sum() <= 1


def test_what_is_not_there_is_a_clear_error():
    if jax.default_backend() == "cpu":
        with pytest.raises(InputError, match="no such device"):
            inference.fit(ROWS, device="gpu")
    with pytest.raises(InputError, match="has neither"):
        inference.fit(ROWS, method="map", scheduler="tcp://127.0.0.1:8786")


def test_a_cluster_that_loses_a_worker_gives_the_same_result():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        workers = [nanny.process.process for nanny in cluster.workers.values()]

        def kill_one(stage, done, total):
            if stage == "Sampling" and done > total / 3 and len(workers) == 2:
                workers.pop().kill()

        for options, scheduler in ((SAMPLED, cluster.scheduler_address), (BOOTSTRAP, client)):
            found = inference.fit(ROWS, scheduler=scheduler, progress=kill_one, **options)
            assert_same(inference.fit(ROWS, **options), found, exact=False)
        assert len(workers) == 1 and cluster.scheduler.n_tasks > 20

        def one_repeat(seed):
            return os.getpid(), inference.fit(ROWS, seed=seed, **BOOTSTRAP).edges

        for here, there in zip(repeat(one_repeat, range(2), None), repeat(one_repeat, range(2), client)):
            assert here[0] != there[0]
            pd.testing.assert_frame_equal(here[1], there[1], check_exact=False)


def test_a_checkpoint_does_not_keep_its_arrays_alive(tmp_path):
    state = np.zeros(3)
    alive = weakref.ref(state)
    gc.disable()
    try:
        archive.write(tmp_path / "work.npz", {"chains": [state]}, {})
        del state
        assert alive() is None
    finally:
        gc.enable()

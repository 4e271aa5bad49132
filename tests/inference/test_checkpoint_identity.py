"""Which fit a checkpoint belongs to, once a later release has more options, and which versions made its work."""

import json
import shutil
from dataclasses import dataclass, replace
from importlib.metadata import version

import jax
import numpy as np
import pandas as pd
import pytest

import inference
from inference import InputError, catalog
from inference.dataset import Dataset
from inference.execution import checkpoint
from inference.execution.identity import identify
from inference.options import Options
from inference.specify import combinations
from tests.inference import toy

TABLE = toy.chain_table()


def counted_run(dataset, options, settings, progress):
    """The toy method, with a stage that counts how many runs have added to the saved work."""
    stage = checkpoint.Stage("runs")
    runs = (stage.restore() or 0) + 1
    stage.offer(lambda: runs)
    output = toy.run(dataset, options, settings, progress)
    output.diagnostics["runs"] = runs
    return output


METHOD = replace(toy.METHOD, run=counted_run)


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "work"


@pytest.fixture
def resume(folder, monkeypatch):
    """Leave one run's work in the folder, and return a function that goes on from it."""
    monkeypatch.setattr(catalog, "load_method", lambda model, method: METHOD)
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    inference.fit(TABLE, checkpoint=folder)
    return lambda **options: inference.fit(TABLE, checkpoint=folder, resume=True, **options)


def test_a_new_option_or_setting_is_refused_only_away_from_its_default(resume, monkeypatch):
    class LaterOptions(Options):
        robust: bool = False

    class LaterSettings(toy.ToySettings):
        tails: tuple[float, ...] = (4.0,)

    later = replace(METHOD, settings=LaterSettings)
    monkeypatch.setattr(combinations, "COMMON_OPTIONS", combinations.COMMON_OPTIONS | {"robust"})
    monkeypatch.setattr("inference.options.Options", LaterOptions)
    monkeypatch.setattr(catalog, "load_method", lambda model, method: later)
    with pytest.raises(InputError, match=r"different robust\."):
        resume(robust=True)
    with pytest.raises(InputError, match=r"different --set tails\."):
        resume(set={"tails": 5})
    assert resume().diagnostics["runs"] == 2
    assert resume(robust=False, set={"tails": 4}).diagnostics["runs"] == 3


def test_communities_may_be_added_to_a_fit_that_goes_on(resume):
    result = resume(communities=pd.DataFrame({"node": list("abcd"), "community": list("xxyy")}))
    assert result.diagnostics["runs"] == 2 and result.nodes["community"].tolist() == list("xxyy")


def test_a_new_part_of_the_data_counts_only_away_from_its_default():
    @dataclass(frozen=True)
    class LaterDataset(Dataset):
        lag: int = 0
        subjects: np.ndarray | None = None

    def fingerprint(kind, **parts):
        return identify(kind(("a", "b"), np.eye(2), **parts), Options(), toy.ToySettings()).values["data"]

    earlier = fingerprint(Dataset)
    assert fingerprint(LaterDataset) == earlier
    assert fingerprint(LaterDataset, lag=1) != earlier
    assert fingerprint(LaterDataset, subjects=np.arange(2)) != earlier


def test_a_checkpoint_records_its_versions_and_resumes_under_them_without_a_note(resume, folder):
    manifest = json.loads((folder / "checkpoint.json").read_text())
    assert manifest["versions"] == {"graphmodels-jax": version("graphmodels-jax"), "jax": jax.__version__}
    assert resume().run["notes"] == []


@pytest.mark.parametrize(
    ("recorded", "named"),
    [({"versions": {"graphmodels-jax": "0.0.7", "jax": "0.9"}}, "0.0.7 and jax 0.9"), ({}, "an earlier release")],
)
def test_the_work_of_other_versions_is_used_and_noted(recorded, named, resume, folder):
    path = folder / "checkpoint.json"
    manifest = json.loads(path.read_text())
    del manifest["versions"]
    path.write_text(json.dumps(manifest | recorded))
    result = resume()
    (note,) = result.run["notes"]
    assert result.diagnostics["runs"] == 2
    assert named in note and jax.__version__ in note


@pytest.mark.parametrize(
    "other", [{"data": toy.chain_table(seed=1)}, {"seed": 1}, {"set": {"ridge": 2}}], ids=["data", "option", "setting"]
)
def test_a_file_of_another_fit_is_not_used(resume, folder, tmp_path, other):
    inference.fit(**{"data": TABLE} | other, checkpoint=tmp_path / "other")
    shutil.copy(tmp_path / "other" / "work-runs.npz", folder)
    result = resume()
    assert result.diagnostics["runs"] == 1 and "computed again" in result.run["notes"][0]


def without_its_fit(path):
    """Make a work file one of the first releases."""
    with np.load(path) as file:
        arrays = {name: array for name, array in file.items() if name != "fit"}
    np.savez(path, **arrays)


def test_a_file_that_names_no_fit_is_used_only_in_a_checkpoint_of_the_first_releases(resume, folder, monkeypatch):
    without_its_fit(folder / "work-runs.npz")
    assert resume().diagnostics["runs"] == 1

    without_its_fit(folder / "work-runs.npz")
    manifest = json.loads((folder / "checkpoint.json").read_text())
    released = {key: manifest[key] for key in ("format", "format_version", "fit")}
    (folder / "checkpoint.json").write_text(json.dumps(released))
    with monkeypatch.context() as patch:
        # This run ends before it has saved anything.
        patch.setattr(checkpoint, "INTERVAL", 1e9)
        assert resume().diagnostics["runs"] == 2
    assert [resume().diagnostics["runs"] for _ in range(2)] == [2, 3]


@pytest.mark.parametrize("damage", [{"fit": None}, {"format_version": "1"}])
def test_a_damaged_manifest_is_left_alone(resume, folder, damage):
    path = folder / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | damage))
    with pytest.raises(InputError, match="not a checkpoint"):
        resume()


def test_a_later_format_is_refused(resume, folder):
    path = folder / "checkpoint.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(InputError, match="later release"):
        resume()


@pytest.mark.parametrize("layout", [None, "[" * 100_000, '{"tuple": 3}'], ids=["bytes", "deep", "odd"])
def test_a_fit_says_when_it_could_use_none_of_the_saved_work(resume, folder, layout):
    path = folder / "work-runs.npz"
    if layout is None:
        path.write_bytes(b"damaged")
    else:
        with np.load(path) as file:
            arrays = dict(file)
        np.savez(path, **arrays | {"layout": layout})
    result = resume()
    (note,) = result.run["notes"]
    assert result.diagnostics["runs"] == 1
    assert "computed again" in note

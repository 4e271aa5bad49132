"""The checkpoints that the releases left when they were interrupted, and the results that come of resuming them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import inference
from tests.released.fits import FITS, SECOND
from tests.released.saved import change_manifest, entries, keywords, record

pytestmark = pytest.mark.usefixtures("workspace")

# A fit's checkpoints are resumed one after the other, since they share most of their compiled code.
CASES = sorted(entries("fits"), key=lambda case: list(SECOND).index(case[1]))
LOOPS = [(release, fit) for release, fit in CASES if FITS[release][fit].stage]
PATHS = [case for case in CASES if case not in LOOPS]


def resume(fit, **changes):
    """The result, and the steps that each stage reported."""
    steps = {}

    def progress(stage, done, total):
        steps.setdefault(stage, []).append(done)

    return inference.fit(**keywords(fit) | changes, resume=True, progress=progress), steps


def assert_holds_all_of(released, result):
    """Every table, column, variable and key is there, with its type, and the options have the same defaults."""
    for name, table in released.tables.items():
        kinds = {column: values.dtype.kind for column, values in result.tables[name].items()}
        assert {column: values.dtype.kind for column, values in table.items()}.items() <= kinds.items(), name
    for name, draws in released.draws.items():
        dimensions = {variable: values.dims for variable, values in result.draws[name].items()}
        assert {variable: values.dims for variable, values in draws.items()}.items() <= dimensions.items(), name
    assert released.run.keys() <= result.run.keys()
    for part in ("diagnostics", "versions"):
        assert released.run[part].keys() <= result.run[part].keys()
    for part in ("data", "settings"):
        assert released.run[part].items() <= result.run[part].items()
    options = result.run["options"] | {"checkpoint": None, "resume": False}
    assert released.run["options"].items() <= options.items()


def assert_same_network(released, result, tolerance):
    assert result.edges[["source", "target"]].values.tolist() == released.edges[["source", "target"]].values.tolist()
    np.testing.assert_allclose(result.edges.partial_correlation, released.edges.partial_correlation, atol=tolerance)


def saved_draws(result, share):
    """The draws of Ω from the first ``share`` of each chain, or of the replicates."""
    omega = result.draws["bootstrap" if result.method != "mcmc" else "posterior"]["omega"]
    return omega.isel(draw=slice(int(share * omega.sizes["draw"])))


def without_units(omega):
    spread = np.sqrt(np.diagonal(omega, axis1=-2, axis2=-1))
    return np.asarray(omega) / spread[..., :, None] / spread[..., None, :]


@pytest.mark.parametrize(("release", "fit"), LOOPS)
def test_chains_and_bootstraps_go_on_where_they_stopped(release, fit, unpacked):
    released = inference.load(unpacked / "results" / fit)
    config, stage = FITS[release][fit]
    done = record(release, "fits")[fit]["done"]
    result, steps = resume(fit)
    assert_holds_all_of(released, result)
    # The rest of a run may follow other random numbers.
    assert_same_network(released, result, tolerance=0.1)

    strong = result.edges[result.edges.partial_correlation.abs() > 0.3]
    if "lower" in strong:
        assert (strong.partial_upper * strong.partial_correlation > 0).all()
        assert (strong.partial_lower < strong.partial_upper).all()

    assert min(steps[stage]) >= done > 0
    if stage == "Sampling":
        assert "Warming up" not in steps
    if stage in ("Sampling", "Bootstrap"):
        share = done / config["draws" if stage == "Sampling" else "bootstrap"]
        old, new = saved_draws(released, share), saved_draws(result, share)
        assert old.size
        if stage == "Bootstrap" and config.get("robust"):
            # The units come from the rows' weights, whose search the release ended 0.17% short of its optimum.
            np.testing.assert_allclose(new, old, rtol=2e-3)
            old, new = without_units(old), without_units(new)
        np.testing.assert_allclose(new, old, rtol=1e-9)


@pytest.mark.parametrize(("release", "fit"), [("8b45f82", "joint-mcmc"), ("8b45f82", "clusters-mcmc")])
def test_a_checkpoint_keeps_the_papers_prior_and_a_new_fit_writes_all_that_it_wrote(fit, unpacked):
    with pytest.raises(inference.InputError, match="different --set prior"):
        resume(fit, set=keywords(fit)["set"] | {"prior": "point-mass"})
    fresh = inference.fit(**keywords(fit) | {"checkpoint": None})
    assert fresh.run["settings"]["prior"] == "point-mass"
    assert_holds_all_of(inference.load(unpacked / "results" / fit), fresh)
    resumed, _ = resume(fit)
    assert resumed.run["settings"]["prior"] == "paper" and "--set prior=paper" in " ".join(resumed.run["notes"])


@pytest.mark.parametrize(
    ("release", "fit", "setting", "former", "present"),
    [
        ("8b45f82", "joint-map", "compare", "precision", "partial"),
        ("ede9e9c", "joint-bootstrap", "compare", "precision", "partial"),
        ("ede9e9c", "joint-mcmc", "compare", "precision", "partial"),
        ("ede9e9c", "no-factors", "least_factors", 0, 1),
    ],
)
def test_a_checkpoint_keeps_a_default_that_has_changed(fit, setting, former, present):
    with pytest.raises(inference.InputError, match=f"different --set {setting}"):
        resume(fit, set=keywords(fit).get("set", {}) | {setting: present})
    resumed, _ = resume(fit)
    assert resumed.run["settings"][setting] == former
    assert f"--set {setting}={former}" in " ".join(resumed.run["notes"])


def disturb(folder):
    """Move every saved real number a little."""
    for path in folder.glob("work-*.npz"):
        with np.load(path) as file:
            arrays = {name: 0.99 * array if array.dtype.kind == "f" else array for name, array in file.items()}
        np.savez(path, **arrays)


@pytest.mark.parametrize(("release", "fit"), PATHS)
def test_a_path_uses_its_saved_solves_or_says_that_it_could_not(fit, unpacked):
    """A solve is filed under the exact bits of its problem, which another processor or solver need not reproduce."""
    released = inference.load(unpacked / "results" / fit)
    disturbed = shutil.copytree(Path("checkpoints", fit), Path("disturbed"))
    disturb(disturbed)
    result, _ = resume(fit)
    assert_holds_all_of(released, result)
    assert_same_network(released, result, tolerance=0.02)

    other, _ = resume(fit, checkpoint=disturbed)
    used = any(not table.equals(other.tables[name]) for name, table in result.tables.items())
    told = any("computed again" in text for text in result.run["notes"] + result.warnings)
    assert used != told


def test_options_and_settings_that_a_checkpoint_does_not_know_count_as_their_defaults(fit):
    # To this checkpoint, these two are now what a later option and a later setting are to the release.
    change_manifest(fit, {}, removed=("fdr", "--set signed"))
    with pytest.raises(inference.InputError, match="different fdr"):
        resume(fit, fdr=0.1)
    with pytest.raises(inference.InputError, match="different --set signed"):
        resume(fit, set={"keep": 8, "signed": True})
    _, steps = resume(fit, set={"keep": 8, "signed": False})
    assert "Warming up" not in steps


def test_other_data_is_refused(fit):
    table = Path("table.csv")
    table.write_text(table.read_text() + "1,2,3,4,5\n")
    with pytest.raises(inference.InputError, match="different data"):
        resume(fit)


def test_the_estimator_keeps_its_attributes(unpacked):
    rows = np.loadtxt("table.csv", delimiter=",", skiprows=1)
    estimator = inference.GraphEstimator(model="bayesian-glasso", method="map").fit(rows)
    released = inference.load(unpacked / "results/bayesian-glasso-map")
    np.testing.assert_allclose(estimator.precision_, released.matrix(), atol=0.02)
    np.testing.assert_allclose(estimator.covariance_ @ estimator.precision_, np.eye(5), atol=1e-9)
    np.testing.assert_allclose(estimator.location_, rows.mean(0))
    assert isinstance(estimator.result_, inference.Result)

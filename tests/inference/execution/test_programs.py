"""A traced program is found again by a later process, and only by a call that would trace to the same."""

import hashlib
import os
import subprocess
import sys
import time
from typing import NamedTuple

import jax
import numpy as np
import pytest

from graphmodels.distributions.pairs import Steps
from graphmodels.numerics.algebra import inverse_and_log_det
from graphmodels.simulate.adjusted import sparse_network
from inference.execution import fingerprint
from inference.execution.programs import KeptJit
from inference.storage import program_folder
from samplers.conditionals.conjugate import BetaLaw, GammaLaw, NormalLaw

MATRIX = np.array([[2.0, 1.0], [1.0, 2.0]])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "STARTED", time.time())
    with program_folder.using(tmp_path):
        yield tmp_path


def name_of(*arguments, settings=(), function=inverse_and_log_det, has_64_bits=True):
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((np.shape(leaf), np.result_type(leaf).name) for leaf in leaves)
    return fingerprint.of_call(function, settings, structure, types, has_64_bits)


def test_whatever_changes_a_trace_changes_the_name(folder, monkeypatch):
    names = [
        name_of(GammaLaw(1.0, 2.0)),
        name_of(BetaLaw(1.0, 2.0)),
        name_of(NormalLaw(1.0, 2.0)),
        name_of((1.0, 2.0)),
        name_of({"a": 1.0, "b": 2.0}),
        name_of({"a": 1.0, "c": 2.0}),
        name_of(Steps(1.0, None)),
        name_of(Steps(None, 1.0)),
        name_of(Steps(None, 1)),
        name_of(1.0, settings=(1,)),
        name_of(1.0, settings=(True,)),
        name_of(1.0, function=sparse_network),
        name_of(1.0, has_64_bits=False),
        name_of(1.0),
    ]
    assert name_of(3.0) == names[-1]
    monkeypatch.setenv("JAX_DEFAULT_PRNG_IMPL", "rbg")
    names.append(name_of(1.0))
    monkeypatch.setattr(fingerprint, "_software", lambda: ("another release",))
    names.append(name_of(1.0))
    assert None not in names and len(set(names)) == len(names)


def test_code_from_elsewhere_has_no_name(folder):
    class Own(NamedTuple):
        value: float

    assert name_of(Own(1.0)) is None
    assert name_of(1.0, function=np.linalg.inv) is None
    assert name_of(jax.tree_util.Partial(np.add, 1.0)) is None
    assert name_of(1.0, settings=(object(),)) is None


def test_source_that_has_changed_since_the_process_began_has_no_name(monkeypatch):
    monkeypatch.setattr(fingerprint, "STARTED", 0.0)
    monkeypatch.setattr(fingerprint, "_software", fingerprint._software.__wrapped__)
    assert name_of(1.0) is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda stored: stored[:200],
        lambda stored: stored[:-9] + b"123456789",
        lambda _: hashlib.sha256(b"whole").digest() + b"whole",
    ],
)
def test_a_damaged_program_is_traced_again(folder, damage):
    KeptJit(inverse_and_log_det)(MATRIX)
    (path,) = folder.iterdir()
    damaged = damage(path.read_bytes())
    path.write_bytes(damaged)
    np.testing.assert_allclose(KeptJit(inverse_and_log_det)(MATRIX)[0], np.linalg.inv(MATRIX))
    assert path.read_bytes() != damaged


def test_a_folder_that_cannot_be_written_costs_no_result(folder):
    folder.rmdir()
    np.testing.assert_allclose(KeptJit(inverse_and_log_det)(MATRIX)[1], np.log(3))


@pytest.mark.skipif(sys.platform == "win32", reason="The cache of Windows is in the user's profile")
def test_a_second_command_traces_no_sampler_and_gives_the_same_result(tmp_path):
    np.savetxt(tmp_path / "rows.csv", sparse_network(0, n=60, p=5).rows, delimiter=",", header="a,b,c,d,e", comments="")
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")

    def run(out, preamble=""):
        script = f"{preamble}from inference.cli import main; main()"
        flags = ["fit", "rows.csv", "--draws", "50", "--set", "node_blocks=0", "--out", out]
        subprocess.run([sys.executable, "-c", script, *flags], cwd=tmp_path, env=environment, check=True)
        return (tmp_path / out / "edges.csv").read_text()

    first = run("first")
    without_steps = (
        "from inference.cli import process; folder = process.configure_jax(); process.configure_jax = lambda: folder; "
        "from samplers import engine; engine.init = engine.step = None; "
    )
    assert run("second", without_steps) == first

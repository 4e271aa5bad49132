"""The memory of containers, batch jobs, Windows and GPUs, all as mocks; and running out of it."""

import ctypes
import errno
import math
import struct
import sys
from dataclasses import replace
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import inference
from inference import InputError, catalog, out_of_memory
from inference.cli import main
from inference.execution import checkpoint, devices
from inference.memory import limits, machine
from inference.options import Options
from tests.inference import toy

GB = 10**9
MIB = 2**20
SLURM = ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE", "MEM_PER_GPU", "GPUS_ON_NODE")


@pytest.fixture(autouse=True)
def no_job(monkeypatch, tmp_path):
    monkeypatch.setattr(machine, "PROCESS", tmp_path)
    for name in SLURM:
        monkeypatch.delenv(f"SLURM_{name}", raising=False)


@pytest.mark.skipif(sys.platform == "win32", reason="cgroups are Linux's")
@pytest.mark.parametrize(
    ("membership", "file_system", "file"),
    [
        ("0::{}", "cgroup2 cgroup2 rw", "memory.max"),
        ("5:cpu:/other\n4:memory,pids:{}\n0::/", "cgroup cgroup rw,memory,pids", "memory.limit_in_bytes"),
    ],
    ids=["v2", "v1"],
)
@pytest.mark.parametrize(
    ("group", "root", "bounds", "expected"),
    [
        ("/jobs/7/step", "/", {"jobs/7/step": 3 * GB, "jobs/7": 5 * GB, "jobs/8": GB}, 3 * GB),
        ("/jobs/7/step", "/", {"jobs/7/step": "max", "jobs/7": 5 * GB, "jobs": 2 * GB}, 2 * GB),
        ("/box/a/inner", "/box/a", {"": 4 * GB, "inner": 3 * GB, "box/a/inner": GB}, 3 * GB),
        ("/../outside", "/", {"": 4 * GB, "../outside": GB}, 4 * GB),
        ("/jobs", "/", {"jobs": "max"}, math.inf),
    ],
    ids=["own", "ancestor", "container", "outside", "none"],
)
def test_control_groups(tmp_path, membership, file_system, file, group, root, bounds, expected):
    tree = tmp_path / "control groups"
    for folder, bound in bounds.items():
        (tree / folder).mkdir(parents=True, exist_ok=True)
        (tree / folder / file).write_text(f"{bound}\n")
    mount_point = str(tree).replace(" ", r"\040")
    (tmp_path / "cgroup").write_text(membership.format(group) + "\n")
    (tmp_path / "mountinfo").write_text(
        f"22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 {root} {mount_point} rw shared:4 - {file_system}\n"
    )
    assert machine.cgroup_memory() == expected
    assert limits.machine_memory() == min(expected, machine.physical_memory())


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": "900"}, 900 * MIB),
        ({"MEM_PER_CPU": "200", "CPUS_ON_NODE": "3"}, 600 * MIB),
        ({"MEM_PER_GPU": "400", "GPUS_ON_NODE": "2", "CPUS_ON_NODE": "8"}, 800 * MIB),
        ({"MEM_PER_NODE": "0", "MEM_PER_CPU": "200", "CPUS_ON_NODE": "3"}, math.inf),
        ({"MEM_PER_CPU": "200"}, math.inf),
        ({"MEM_PER_NODE": "plenty"}, math.inf),
    ],
)
def test_slurm(monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", value)
    assert machine.slurm_memory() == expected


def test_a_fit_beyond_its_job_is_refused(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "500")
    with pytest.raises(InputError, match="this job or container has 0.5 GB"):
        toy.fit(toy.chain_table())
    assert len(toy.fit(toy.chain_table(), max_memory=2).edges) == 6


def test_windows_is_asked_for_its_physical_memory(monkeypatch):
    def fill(pointer):
        """As documented: the caller sets the length, and the total follows two 32-bit fields."""
        length = struct.unpack("I", ctypes.string_at(pointer, 4))[0]
        ctypes.memmove(pointer, struct.pack("II7Q", length, 40, 17 * GB, *range(6)), min(length, 64))
        return length == 64

    kernel = SimpleNamespace(GlobalMemoryStatusEx=fill)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(kernel32=kernel), raising=False)
    monkeypatch.setattr(machine, "sys", SimpleNamespace(platform="win32"))
    assert limits.machine_memory() == 17 * GB
    kernel.GlobalMemoryStatusEx = lambda pointer: 0
    assert limits.machine_memory() == math.inf


def test_a_fit_is_judged_by_the_free_memory_of_its_fullest_device(monkeypatch):
    def mesh_for(items):
        reports = [{"bytes_limit": GB, "bytes_in_use": GB - free} for free in (GB, 10_000)]
        cards = [SimpleNamespace(memory_stats=report.copy) for report in reports]
        return SimpleNamespace(devices=np.array(cards), size=2)

    assert devices.free_memory(devices.mesh_for(2)) == math.inf or jax.default_backend() != "cpu"
    monkeypatch.setattr(devices, "mesh_for", mesh_for)
    # Each device holds 800 cells, and 320 numbers for each of its two chains.
    with pytest.raises(InputError, match="on the GPU.*--device cpu"):
        toy.fit(toy.chain_table())
    assert len(toy.fit(toy.chain_table(), precision=32).edges) == 6
    assert len(toy.fit(toy.chain_table(), max_memory=2).edges) == 6


@pytest.mark.parametrize("library", [jnp, np], ids=["device", "host"])
def test_running_out_of_memory_is_one_line_and_keeps_the_checkpoint(library, monkeypatch, tmp_path, capsys):
    def run(*arguments):
        checkpoint.Stage("chains").offer(lambda: np.arange(3))
        jax.block_until_ready(library.ones(10**17))

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(catalog, "load_method", lambda model, method: replace(toy.METHOD, run=run))
    monkeypatch.setattr("inference.cli.process.configure_jax", lambda: None)
    monkeypatch.setattr(sys, "argv", ["graphmodels", "demo", "--out", str(tmp_path / "out")])
    with pytest.raises(SystemExit) as stop:
        main()
    (message,) = capsys.readouterr().err.splitlines()
    assert stop.value.code == 1
    assert "ran out of memory" in message and "--resume" in message
    assert (tmp_path / "out.checkpoint" / "work-chains.npz").exists()
    with pytest.raises(MemoryError, match="ran out of memory.*enough.$"):
        inference.fit(toy.chain_table())


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (RuntimeError("RESOURCE_EXHAUSTED: Failed to allocate request for 176.00MiB on device ordinal 0"), MemoryError),
        (RuntimeError("INTERNAL: Failed to load in-memory CUBIN: CUDA_ERROR_OUT_OF_MEMORY"), MemoryError),
        (ValueError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 8 bytes."), MemoryError),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), MemoryError),
        (RuntimeError("RESOURCE_EXHAUSTED: Shared memory size limit exceeded"), RuntimeError),
        (InputError("LOG: the column 'out of memory' is constant."), InputError),
        (OSError(errno.ENOSPC, "No space left on device"), OSError),
    ],
)
def test_only_a_lack_of_memory_is_called_that(error, raised):
    with pytest.raises(raised), out_of_memory.explained("The fit", None):
        raise error


def test_a_mode_needs_no_room_for_chains():
    dataset = SimpleNamespace(n=50, p=1000, group_names=(), counts=False, ordinal=None, has_latent_rows=False)
    mode, sampled = (limits.estimate_device_memory(dataset, Options(method=name), 4) for name in ("map", "mcmc"))
    assert sampled / mode == pytest.approx(4, rel=0.01)

"""The command's compilation cache is private and bounded."""

import os
import stat
import subprocess
import sys
import warnings
import zlib
from pathlib import Path

import pyarrow as pa
import pytest

from inference.cli import cache
from inference.cli.process import configure_jax

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"XDG_CACHE_HOME": str(tmp_path)})
    return tmp_path.resolve() / "graphmodels" / "jax"


def chosen():
    configure_jax()
    return os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)


def modes(folder):
    return [stat.S_IMODE(path.stat().st_mode) for path in (folder.parent, folder)]


def test_a_new_cache_is_private_under_any_umask_and_keeps_its_programs(folder):
    umask = os.umask(0)
    try:
        assert chosen() == str(folder)
    finally:
        os.umask(umask)
    assert modes(folder) == [0o700, 0o700]
    (folder / "own-cache").touch()
    assert chosen() == str(folder)
    assert (folder / "own-cache").exists()


@pytest.mark.parametrize("mode", [0o755, 0o770, 0o777])
def test_an_open_cache_is_closed_and_emptied(folder, mode):
    folder.mkdir(parents=True)
    (folder / "unknown-cache").touch()
    folder.chmod(mode)
    folder.parent.chmod(mode)
    assert chosen() == str(folder)
    assert modes(folder) == [0o700, 0o700]
    assert not any(folder.iterdir())


def test_a_link_is_neither_used_nor_followed(folder, tmp_path, caplog):
    thesis = tmp_path / "documents" / "thesis.txt"
    thesis.parent.mkdir()
    thesis.touch()
    folder.parent.mkdir()
    folder.symlink_to(thesis.parent)
    assert chosen() is None
    assert thesis.exists()
    assert "is a link" in caplog.text


def test_another_users_folder_is_not_used(folder, monkeypatch, caplog):
    folder.mkdir(parents=True)
    another = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: another)
    assert chosen() is None
    assert "not cached" in caplog.text


@pytest.mark.parametrize(
    ("mode", "personal", "safe"),
    [(0o777, True, False), (0o1777, False, True), (0o775, False, False), (0o775, True, True)],
)
def test_the_folders_above_must_not_let_others_swap_it(folder, tmp_path, monkeypatch, mode, personal, safe):
    monkeypatch.setattr(cache, "_is_personal", lambda group: personal)
    tmp_path.chmod(mode)
    assert chosen() == (str(folder) if safe else None)


def test_a_file_system_without_modes_gets_no_cache(folder, monkeypatch):
    folder.parent.mkdir()
    folder.parent.chmod(0o777)
    monkeypatch.setattr(Path, "chmod", lambda path, mode: None)
    assert chosen() is None


def test_the_programs_used_longest_ago_make_room(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 250)
    chosen()
    (folder / "gpu").mkdir()
    read_and_written = {"favourite": (9, 1), "stale": (2, 2), "gpu/stale": (3, 3), "recent": (4, 8)}
    for name, times in read_and_written.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, times)
    chosen()
    assert {path.name for path in folder.rglob("*")} == {"favourite", "recent", "gpu"}


def test_a_folder_that_the_user_names_is_left_alone(folder):
    os.environ["JAX_COMPILATION_CACHE_DIR"] = "elsewhere"
    assert chosen() == "elsewhere"
    assert not folder.parent.exists()


UNREADABLE = "Error reading persistent compilation cache entry for 'jit_step': error"


@pytest.mark.parametrize("pack", [zlib.compress, lambda content: pa.compress(content, "zstd", asbytes=True)])
def test_only_the_entries_that_may_be_at_fault_are_deleted(folder, pack):
    chosen()
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    whole = pack(bytes(range(256)))
    entries = {"jit_step-0a": whole, "jit_step-0b": whole[:99], "jit_step-0c": b"", "jit_steps-0a": whole}
    for name, content in entries.items():
        (folder / f"{name}-cache").write_bytes(content)
    with cache.repairing():
        for left in ({"jit_step-0a-cache", "jit_steps-0a-cache"}, {"jit_steps-0a-cache"}):
            warnings.warn(UNREADABLE, stacklevel=1)
            assert {path.name for path in folder.iterdir()} == left


def test_other_warnings_are_shown_and_a_failed_repair_names_the_folder(folder, caplog):
    (folder / "jit_step-0a-cache").mkdir(parents=True)
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    with pytest.warns(UserWarning) as shown, cache.repairing():
        warnings.warn(UNREADABLE, stacklevel=1)
        warnings.warn("another", stacklevel=1)
    assert [str(warning.message) for warning in shown] == ["another"]
    assert f"{folder} is damaged" in caplog.text


DAMAGE_AND_REPAIR = """
from inference.cli import cache, process
folder = process.configure_jax()
import jax

def compile_and_run():
    jax.clear_caches()
    jax.jit(jax.lax.neg)(1.0)

compile_and_run()
(entry,) = folder.glob("jit_neg-*")
entry.write_bytes(entry.read_bytes()[:99])
with cache.repairing():
    compile_and_run()
jax.config.update("jax_raise_persistent_cache_errors", True)
assert entry.exists()
compile_and_run()
"""


def test_jax_replaces_a_damaged_entry_in_silence(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    environment["XDG_CACHE_HOME"] = str(tmp_path)
    done = subprocess.run([sys.executable, "-c", DAMAGE_AND_REPAIR], env=environment, capture_output=True, text=True)
    assert done.returncode == 0 and "Error reading" not in done.stderr, done.stderr

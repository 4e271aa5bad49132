"""The command's compilation cache is private and bounded."""

import os
import stat
import sys
from pathlib import Path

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

"""Saving under the rules of Windows, which mocks impose."""

import io
import os
from pathlib import Path

import pytest

import inference
from inference import InputError
from inference.storage import result_folder as folder
from tests.inference import toy


@pytest.fixture(scope="module")
def result():
    return toy.fit(toy.chain_table(names=["α", "βήτα", "c", "d"]))


@pytest.fixture
def in_use(monkeypatch):
    """Windows' rules. The answer maps a folder's name to how many times renaming it is refused."""
    refusals = {}
    real_open, real_rename, real_unlink = io.open, Path.rename, os.unlink

    def is_mount(path):
        raise NotImplementedError("Path.is_mount() is unsupported on this system")

    def open_file(file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *rest, **keywords):
        if "b" not in mode:
            encoding = "cp1252" if encoding in (None, "locale") else encoding
            newline = "\r\n" if newline is None and "w" in mode else newline
        return real_open(file, mode, buffering, encoding, errors, newline, *rest, **keywords)

    def rename(source, destination):
        if destination.exists():
            raise FileExistsError(destination)
        if refusals.get(source.name, 0) > 0:
            refusals[source.name] -= 1
            raise PermissionError("The process cannot access the file")
        return real_rename(source, destination)

    def unlink(path, *, dir_fd=None):
        if not os.stat(path, dir_fd=dir_fd).st_mode & 0o200:
            raise PermissionError("Access is denied")
        real_unlink(path, dir_fd=dir_fd)

    monkeypatch.setattr(type(Path()), "is_mount", is_mount)
    monkeypatch.setattr(io, "open", open_file)
    monkeypatch.setattr(Path, "rename", rename)
    monkeypatch.setattr(os, "unlink", unlink)
    monkeypatch.setattr(folder, "_PAUSES", (0, 0, 0))
    monkeypatch.setattr("inference.report.page.render", lambda result: "α\n")
    return refusals


def test_a_result_replaces_another_and_has_the_same_text_everywhere(result, in_use, tmp_path):
    out = tmp_path / "out"
    result.save(out)
    (out / "notes.txt").write_bytes(b"mine")
    (out / "notes.txt").chmod(0o444)
    in_use.update(out=2, new=2)
    result.save(out)
    assert inference.load(out).edges.equals(result.edges)
    assert list(tmp_path.iterdir()) == [out]
    assert (out / "notes.txt").read_bytes() == b"mine"
    texts = [path.read_bytes() for path in out.iterdir() if path.suffix != ".nc"]
    assert b"\r" not in b"".join(texts)


def test_a_result_in_use_is_kept_and_so_is_the_new_one(result, in_use, tmp_path):
    result.save(tmp_path / "out")
    newer = toy.fit(toy.chain_table(seed=1))
    in_use["out"] = 99
    with pytest.raises(PermissionError, match="The new result is in .*out-new"):
        newer.save(tmp_path / "out")
    assert inference.load(tmp_path / "out").edges.equals(result.edges)
    assert inference.load(tmp_path / "out-new").edges.equals(newer.edges)
    assert len(list(tmp_path.iterdir())) == 2


def test_a_mount_point_and_an_absent_drive_are_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(InputError, match="mount point"):
        patch.setattr(os.path, "ismount", lambda path: True)
        folder.check_destination(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="no drive"):
        patch.setattr(Path, "exists", lambda path: False)
        folder.check_destination(tmp_path / "out")

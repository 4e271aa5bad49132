"""No run takes or destroys the work of another."""

import errno
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import filelock
import pytest

import inference
from inference import InputError, catalog
from inference.cli import process
from inference.execution import checkpoint
from inference.storage import checkpoint_folder
from inference.storage.lock import locked
from tests.inference import toy

TABLE = toy.chain_table()


@pytest.fixture(autouse=True)
def meanwhile(tmp_path, monkeypatch):
    """A function in this list is called in the middle of the next fit, which saves its seed before and after."""
    events = []

    def run(dataset, options, settings, progress):
        stage = checkpoint.Stage("seed")
        stage.offer(lambda: options.seed)
        while events:
            events.pop()()
        stage.offer(lambda: options.seed)
        return toy.run(dataset, options, settings, progress)

    monkeypatch.setattr(catalog, "load_method", lambda model, method: replace(toy.METHOD, run=run))
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "PATIENCE", 0)
    monkeypatch.setattr(process, "configure_jax", lambda: None)
    monkeypatch.setattr("inference.report.page.render", lambda result: "")
    monkeypatch.chdir(tmp_path)
    return events


def command(out="out", **options):
    process.fit_and_save(TABLE, Path(out), options)


def assert_others_are_refused():
    with pytest.raises(InputError, match="Another run is using out. .* another --out"):
        command(seed=1, checkpoint="elsewhere")
    with pytest.raises(InputError, match="Another run is using out.checkpoint. .* another --checkpoint"):
        command("elsewhere", seed=1, checkpoint="out.checkpoint")
    assert Path("out.checkpoint/work-seed.npz").exists()


def test_the_command_holds_both_folders_until_its_checkpoint_is_gone(meanwhile, monkeypatch):
    discard = checkpoint_folder.discard
    monkeypatch.setattr(checkpoint_folder, "discard", lambda folder: (assert_others_are_refused(), discard(folder)))
    meanwhile.append(assert_others_are_refused)
    command()
    assert os.listdir() == ["out"] and inference.load("out").run["seed"] == 0


def test_a_fit_holds_its_checkpoint_under_any_name(meanwhile, tmp_path):
    def second_fit():
        with pytest.raises(InputError, match="Another run is using"):
            inference.fit(TABLE, checkpoint=tmp_path / "work", seed=1)

    meanwhile.append(second_fit)
    inference.fit(TABLE, checkpoint="work")
    assert sorted(os.listdir("work")) == ["checkpoint.json", "work-seed.npz"]
    inference.fit(TABLE, checkpoint="work", resume=True)


HOLDER = """
from pathlib import Path
from inference.storage.checkpoint_folder import holding
with holding(Path("out.checkpoint")):
    print("held", flush=True)
    input()
"""


def test_a_killed_run_blocks_nobody():
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], env=environment, **pipes) as holder:
        assert holder.stdout.readline().strip() == b"held"
        with pytest.raises(InputError, match="Another run"):
            command()
        holder.kill()
        holder.wait()
    command(resume=True)
    assert os.listdir() == ["out"]


def test_a_lock_whose_file_was_deleted_meanwhile_is_taken_anew(monkeypatch):
    lock, to_delete = filelock.lock_descriptor, ["lock"]

    def after_another_run_has_ended(descriptor, blocking):
        if to_delete:
            os.unlink(to_delete.pop())
        return lock(descriptor, blocking=blocking)

    monkeypatch.setattr(filelock, "lock_descriptor", after_another_run_has_ended)
    arguments = (Path("lock"), Path("out"), "--out")
    with locked(*arguments), pytest.raises(InputError), locked(*arguments):
        pass


def test_a_lock_is_deleted_where_open_files_cannot_be(monkeypatch):
    closed, close, unlink = [], os.close, Path.unlink

    def unlink_if_closed(path, missing_ok=False):
        if not closed:
            raise PermissionError("The process cannot access the file")
        unlink(path)

    with locked(Path("lock"), Path("out"), "--out"):
        monkeypatch.setattr(os, "close", lambda descriptor: closed.append(close(descriptor)))
        monkeypatch.setattr(Path, "unlink", unlink_if_closed)
    assert not os.listdir()


def test_without_locks_a_run_leaves_the_checkpoint_to_the_one_that_took_it(meanwhile, monkeypatch, caplog):
    def no_locks(descriptor, blocking):
        raise OSError(errno.ENOLCK, "No locks available")

    def files():
        return {path.name: path.read_bytes() for path in Path("out.checkpoint").iterdir()}

    taken = {}

    def another_process():
        with monkeypatch.context() as patch:
            patch.setattr(checkpoint_folder, "_TOKEN", "another")
            inference.fit(TABLE, checkpoint="out.checkpoint", seed=1)
        taken.update(files())

    monkeypatch.setattr(filelock, "lock_descriptor", no_locks)
    meanwhile.append(another_process)
    command()
    assert inference.load("out").run["seed"] == 0
    assert files() == taken and "work-seed.npz" in taken
    assert "cannot be locked (No locks available)" in caplog.text and "taken by another run" in caplog.text


@pytest.mark.parametrize(("options", "message"), [({"drop": "z"}, "no column"), ({"checkpoint": "a/out/c"}, "within")])
def test_a_refused_command_leaves_nothing(options, message):
    with pytest.raises(InputError, match=message):
        command("a/out", **options)
    assert not os.listdir()

"""Replace a result folder all at once, and no folder of any other kind."""

import json
import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from inference.errors import InputError
from inference.storage.nested import parse_nested

FORMAT = "graphmodels-result"
FORMAT_VERSION = 1
# Seconds between attempts to rename. On Windows, virus scanners and indexers hold new files open for a moment.
_PAUSES = (0.05, 0.1, 0.25, 0.5, 1.0)


def read_record(path: Path) -> dict[str, Any] | None:
    """The run.json of a result folder, or None if the folder is not one."""
    try:
        record = parse_nested(json.loads, (path / "run.json").read_text(encoding="utf-8-sig"))
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and record.get("format") == FORMAT else None


def check_destination(path: Path) -> Path:
    """Refuse a place where a result cannot be written. Called before the fit too, so that no work is lost."""
    try:
        target = path.expanduser().resolve()
        if target.exists() and not target.is_dir():
            raise InputError(f"{path} is a file, and a result is a folder. Choose another name.")
        if target.exists() and any(target.iterdir()) and read_record(target) is None:
            raise InputError(f"{path} holds files but is not a result, so it is left alone. Choose a new folder.")
        if Path.cwd().resolve().is_relative_to(target) or os.path.ismount(target):
            raise InputError(f"{path} is the working folder or a mount point. Choose a folder inside: {path / 'out'}.")
        parent = next((parent for parent in target.parents if parent.exists()), None)
        if parent is None:
            raise InputError(f"{path} cannot be written: there is no drive {target.anchor}.")
        _scratch_in(parent).rmdir()
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return target


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that takes the place of `path` if the block ends well, and vanishes if not."""
    target = check_destination(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = _scratch_in(target.parent)
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        yield new
        if target.exists():
            check_destination(path)
            _retire(target, old, new)
        rename(new, target)
    finally:
        if old.exists() and not target.exists():
            rename(old, target)
        _delete(scratch)


def _scratch_in(parent: Path) -> Path:
    """A new folder. On Windows, `mkdtemp` keeps trying where it may not write, and its access list would be kept."""
    scratch = parent / f".graphmodels-{secrets.token_hex(4)}"
    scratch.mkdir()
    return scratch


def _retire(target: Path, old: Path, new: Path) -> None:
    """Move an earlier result out of the way. If it is in use, the new one is saved beside it instead."""
    try:
        _carry_over(target, new)
        rename(target, old)
    except PermissionError as error:
        spare = target.with_name(f"{target.name}-new")
        while spare.exists():
            spare = spare.with_name(f"{spare.name}-new")
        rename(new, spare)
        raise PermissionError(
            f"{target} cannot be replaced: another program may have one of its files open. "
            f"The new result is in {spare}."
        ) from error


def rename(source: Path, destination: Path) -> None:
    """Move a folder, or a file over an earlier one, waiting briefly for a program that holds either open."""
    move = source.rename if source.is_dir() else source.replace
    for pause in _PAUSES:
        try:
            move(destination)
            return
        except PermissionError:
            time.sleep(pause)
    move(destination)


def _delete(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    # What is left may be read-only, which on Windows forbids deleting it.
    for entry in folder.rglob("*"):
        with suppress(OSError):
            if not entry.is_symlink():
                entry.chmod(entry.stat().st_mode | stat.S_IWRITE)
    shutil.rmtree(folder, ignore_errors=True)


def _carry_over(old: Path, new: Path) -> None:
    """Keep the files that the user added to an earlier result."""
    written = {"run.json", *(read_record(old) or {}).get("files", ())}
    for entry in old.iterdir():
        if entry.name in written:
            continue
        destination = new / entry.name
        while destination.exists():
            destination = destination.with_name(f"earlier-{destination.name}")
        if entry.is_dir() and not entry.is_symlink():
            shutil.copytree(entry, destination, symlinks=True)
        else:
            shutil.copy2(entry, destination, follow_symlinks=False)

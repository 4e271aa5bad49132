"""Replace a result folder all at once, and no folder of any other kind."""

import json
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from inference.errors import InputError

FORMAT = "graphmodels-result"
FORMAT_VERSION = 1


def read_record(path: Path) -> dict[str, Any] | None:
    """The run.json of a result folder, or None if the folder is not one."""
    try:
        record = json.loads((path / "run.json").read_text(encoding="utf-8-sig"))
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
        if Path.cwd().is_relative_to(target) or target.is_mount():
            raise InputError(f"{path} is the working folder or a mount point. Choose a folder inside: {path / 'out'}.")
        parent = next(parent for parent in target.parents if parent.exists())
        os.rmdir(tempfile.mkdtemp(dir=parent, prefix=".graphmodels-"))
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    return target


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch folder that takes the place of `path` if the block ends well, and vanishes if not."""
    target = check_destination(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(dir=target.parent, prefix=".graphmodels-"))
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        yield new
        if target.exists():
            _carry_over(check_destination(path), new)
            target.rename(old)
        new.rename(target)
    finally:
        if old.exists() and not target.exists():
            old.rename(target)
        shutil.rmtree(scratch, ignore_errors=True)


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

"""A checkpoint's folder: which fit and which run it belongs to, and which of its files are ours to delete."""

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any, NamedTuple

from inference.errors import InputError
from inference.storage.lock import locked
from inference.storage.nested import parse_nested
from inference.storage.result_folder import rename

FORMAT, FORMAT_VERSION = "graphmodels-checkpoint", 1
MANIFEST = "checkpoint.json"
_NEW_MANIFEST = "checkpoint.partial"
_LOCK = "checkpoint.lock"
# Processes on two machines may have the same number.
_TOKEN = secrets.token_hex(8)

Versions = dict[str, str]

_reserved: ContextVar[Path | None] = ContextVar("reserved_checkpoint", default=None)


class Identity(NamedTuple):
    """What a fit computes: its data, options and settings by name, and the names that are not at their defaults."""

    values: dict[str, Any]
    chosen: frozenset[str]
    formerly: dict[str, Any]

    def differences(self, earlier: dict[str, Any]) -> list[str]:
        """The names in which an earlier fit differs. An option that did not exist then was at its default.

        Where a new default behaves otherwise than releases without the option did, ``formerly`` has their value.
        """
        earlier = self.formerly | earlier
        changed = [name for name, value in earlier.items() if self.values.get(name) != value]
        return changed + sorted(self.chosen - earlier.keys())


class Origin(NamedTuple):
    """How the work in a folder began."""

    versions: Versions
    """Empty if they were not recorded."""
    names_fit: bool
    """Whether each of its files names its fit. Those of the first releases do not."""


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Keep other runs out of ``folder``, or take over the lock that is reserved for this fit."""
    if _reserved.get() == folder:
        with _reserving(None):
            yield
        return
    _refuse_foreign(folder)
    try:
        with locked(folder / _LOCK, folder, "--checkpoint"):
            yield
    finally:
        with suppress(OSError):
            folder.rmdir()


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Hold ``folder`` for the fit inside this block, and for what comes before and after that."""
    with holding(folder), _reserving(folder):
        yield


@contextmanager
def _reserving(folder: Path | None) -> Iterator[None]:
    token = _reserved.set(folder)
    try:
        yield
    finally:
        _reserved.reset(token)


def _refuse_foreign(folder: Path) -> None:
    if not folder.exists():
        return
    is_empty = folder.is_dir() and {path.name for path in folder.iterdir()} <= {_NEW_MANIFEST, _LOCK}
    if not is_empty and _manifest(folder) is None:
        raise InputError(
            f"{folder} exists and is not a checkpoint, so it is left alone. Move it, or choose another name."
        )


def claim(folder: Path, identity: Identity, versions: Versions, resume: bool) -> Origin:
    """Make the held ``folder`` that of this run of the fit ``identity``.

    Another fit's work is replaced or, with ``resume``, an error.
    """
    earlier = _manifest(folder)
    if earlier is not None and earlier["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later release of graphmodels. Upgrade, or delete it.")
    changed = [] if earlier is None else identity.differences(earlier["fit"])
    if changed and resume:
        raise InputError(
            f"Cannot resume from {folder}: it was made with different {', '.join(changed)}. Repeat the earlier "
            "command, or leave out --resume to start afresh."
        )
    if earlier is not None and not changed and has_work(folder):
        manifest = earlier
    else:
        _delete(work_files(folder))
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": versions,
            "fit": identity.values,
            "work_names_fit": True,
        }
    _delete(_partial_files(folder))
    (folder / _NEW_MANIFEST).write_text(json.dumps(manifest | {"run": _this_run()}, indent=1))
    rename(folder / _NEW_MANIFEST, folder / MANIFEST)
    return Origin(manifest.get("versions", {}), manifest.get("work_names_fit", False))


def is_ours(folder: Path) -> bool:
    """Whether this run was the last to claim ``folder``. Without locks, another may have done so since."""
    manifest = _manifest(folder)
    return manifest is not None and manifest.get("run") == _this_run()


def _this_run() -> str:
    return f"{os.getpid()}-{_TOKEN}"


def recorded_names(folder: Path) -> set[str] | None:
    """The options and settings that the fit in ``folder`` knew; None if there is no work to resume."""
    manifest = _manifest(folder)
    return None if manifest is None or not has_work(folder) else set(manifest.get("fit", ()))


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = parse_nested(json.loads, (folder / MANIFEST).read_text())
    except (OSError, ValueError):
        return None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        return None
    version = manifest.get("format_version")
    if not isinstance(version, int):
        return None
    return manifest if version > FORMAT_VERSION or isinstance(manifest.get("fit"), dict) else None


def _partial_files(folder: Path) -> set[Path]:
    return set(folder.glob("work-*.partial"))


def work_files(folder: Path) -> set[Path]:
    return set(folder.glob("work-*.npz"))


def has_work(folder: Path) -> bool:
    return bool(work_files(folder))


def discard(folder: Path) -> None:
    """Delete this run's checkpoint. The folder itself goes with its lock, if it is then empty."""
    if is_ours(folder):
        _delete(work_files(folder) | _partial_files(folder))
        # The manifest goes last, so that a folder that is half deleted is still known as a checkpoint.
        (folder / MANIFEST).unlink(missing_ok=True)


def _delete(files: set[Path]) -> None:
    for path in files:
        path.unlink(missing_ok=True)

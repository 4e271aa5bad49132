"""Checkpoints: a folder of finished work, so that an interrupted fit need not repeat it.

Every fit is a deterministic function of its data and settings. So any file here may be missing, and the fit then
redoes that work and reaches the same result.
"""

import hashlib
import json
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from inference.errors import InputError
from inference.execution import archive

FORMAT, FORMAT_VERSION = "graphmodels-checkpoint", 1
MANIFEST = "checkpoint.json"
# Work is saved once it has taken this many seconds, and ten times as long as saving it does.
INTERVAL = 2.0
STEP_SECONDS = 0.25
PATIENCE = 10
BYTES_A_SECOND = 5e8

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")
_folder: ContextVar[Path | None] = ContextVar("folder", default=None)


def digest(tree: Any) -> str:
    """A fingerprint of the arrays and plain values in a pytree."""
    total = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        array = np.asarray(leaf)
        if array.dtype.kind in "biuf":
            total.update(f"{array.dtype}{array.shape}".encode())
            total.update(np.ascontiguousarray(array).data)
        else:
            total.update(repr(leaf).encode())
    return total.hexdigest()


@contextmanager
def keeping(folder: Path | None, identity: dict[str, Any], resume: bool) -> Iterator[None]:
    """Keep the work of the fit that ``identity`` describes in ``folder``, and use what is there already.

    The work of another fit is replaced, unless ``resume`` is set: then it is an error.
    """
    if folder is not None:
        _claim(folder, json.loads(json.dumps(identity)), resume)
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def _claim(folder: Path, identity: dict[str, Any], resume: bool) -> None:
    earlier = _manifest(folder)
    if earlier is None and folder.exists() and (not folder.is_dir() or set(folder.iterdir()) - set(_own_files(folder))):
        raise InputError(
            f"{folder} exists and is not a checkpoint, so it is left alone. Move it, or choose another name."
        )
    if earlier is not None and earlier["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later release of graphmodels. Upgrade, or delete it.")
    changed = [] if earlier is None else [name for name, value in earlier["fit"].items() if identity.get(name) != value]
    if changed and resume:
        raise InputError(
            f"Cannot resume from {folder}: it was made with different {', '.join(changed)}. Repeat the earlier "
            "command, or leave out --resume to start afresh."
        )
    if earlier is None or changed:
        discard(folder)
        folder.mkdir(parents=True, exist_ok=True)
        partial = folder / "checkpoint.partial"
        partial.write_text(json.dumps({"format": FORMAT, "format_version": FORMAT_VERSION, "fit": identity}, indent=1))
        partial.replace(folder / MANIFEST)


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = json.loads((folder / MANIFEST).read_text())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


def _own_files(folder: Path) -> list[Path]:
    """The manifest comes last, so that a folder that is half deleted is still known as a checkpoint."""
    if _manifest(folder) is None:
        return list(folder.glob("checkpoint.partial"))
    return [*folder.glob("work-*.npz"), *folder.glob("*.partial"), folder / MANIFEST]


def has_work(folder: Path) -> bool:
    return any(folder.glob("work-*.npz"))


def discard(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    for path in _own_files(folder):
        path.unlink()
    with suppress(OSError):
        folder.rmdir()


def _load(path: Path) -> Any:
    try:
        return archive.read(path)
    except (OSError, EOFError, ValueError, KeyError, AttributeError, zipfile.BadZipFile):
        return None


class Stage:
    """The latest state of one long loop. A fit's stages have different names."""

    def __init__(self, name: str) -> None:
        folder = _folder.get()
        self._path = None if folder is None else folder / f"work-{name}.npz"
        self._due = time.monotonic() + INTERVAL

    def restore(self) -> Any:
        """The saved state, or None."""
        return None if self._path is None else _load(self._path)

    def offer(self, state: Callable[[], Any]) -> None:
        """Save ``state()`` if enough work has been done since the last time."""
        if self._path is not None and (started := time.monotonic()) >= self._due:
            archive.write(self._path, state())
            self._due = time.monotonic() + max(INTERVAL, PATIENCE * (time.monotonic() - started))


def remembered(solve: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Save the slow results of a pure function of arrays, under a fingerprint of its arguments."""

    @wraps(solve)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        folder = _folder.get()
        if folder is None or any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, kwargs))):
            return solve(*args, **kwargs)

        def path() -> Path:
            return folder / f"work-{solve.__name__}-{digest((args, kwargs))[:32]}.npz"

        if any(folder.glob(f"work-{solve.__name__}-*.npz")) and (result := _load(path())) is not None:
            return result
        started, token = time.monotonic(), _folder.set(None)
        try:
            result = jax.block_until_ready(solve(*args, **kwargs))
        finally:
            _folder.reset(token)
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
        if time.monotonic() - started >= max(STEP_SECONDS, PATIENCE * size / BYTES_A_SECOND):
            archive.write(path(), result)
        return result

    return wrapper

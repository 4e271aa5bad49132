"""Checkpoints: a folder of finished work, so that an interrupted fit need not repeat it.

Every fit is a deterministic function of its data and settings. So any file here may be missing, and the fit then
redoes that work and reaches the same result.
"""

import hashlib
import json
import time
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from inference.execution import archive
from inference.io import checkpoint_folder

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
def keeping(folder: Path, identity: dict[str, Any], resume: bool) -> Iterator[None]:
    """Keep the work of the fit that ``identity`` describes in ``folder``, and use what is there of it already."""
    checkpoint_folder.claim(folder, json.loads(json.dumps(identity)), resume)
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)
        if not checkpoint_folder.has_work(folder):
            checkpoint_folder.discard(folder)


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

"""Checkpoints: a folder of finished work, so that an interrupted fit need not repeat it.

Every fit is a deterministic function of its data and settings. So any file here may be missing, and the fit then
redoes that work and reaches the same result.
"""

import hashlib
import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from inference.errors import printable
from inference.execution import archive
from inference.storage import checkpoint_folder
from inference.storage.checkpoint_folder import Identity, Origin, Versions
from inference.storage.release import own_version

# Work is saved once it has taken this many seconds, and ten times as long as saving it does.
INTERVAL = 5.0
STEP_SECONDS = 0.25
PATIENCE = 10
BYTES_A_SECOND = 5e8

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_logger = logging.getLogger(__name__)


@dataclass
class _Store:
    """The folder of the running fit, and the files that have been read from it."""

    folder: Path
    identity: Identity
    origin: Origin
    loaded: set[Path] = field(default_factory=set)
    is_lost: bool = False

    def path(self, name: str) -> Path:
        return self.folder / f"work-{name}.npz"

    def load(self, name: str) -> Any:
        """The work saved as ``name``, or None if it is missing, unreadable or another fit's."""
        try:
            work = archive.read(self.path(name), self._is_own)
        except MemoryError:
            raise
        except Exception:
            # The archive, its arrays and its layout each fail in ways of their own.
            return None
        if work is not None:
            self.loaded.add(self.path(name))
        return work

    def save(self, name: str, work: Any) -> None:
        """A run that has lost its folder goes on without one."""
        if checkpoint_folder.is_ours(self.folder):
            with suppress(FileNotFoundError):
                archive.write(self.path(name), work, self.identity.values)
        elif not self.is_lost:
            self.is_lost = True
            news = f"{self.folder} was deleted or taken by another run, so this fit goes on without a checkpoint."
            _logger.warning("%s", printable(news))

    def _is_own(self, fit: dict[str, Any] | None) -> bool:
        return not self.origin.names_fit if fit is None else not self.identity.differences(fit)


_store: ContextVar[_Store | None] = ContextVar("store", default=None)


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
def keeping(folder: Path, identity: Identity, resume: bool, notes: list[str]) -> Iterator[None]:
    """Keep the work of the fit that ``identity`` describes in ``folder``, and use what is there of it already.

    What the user should know of the earlier work is added to ``notes``.
    """
    versions = _versions()
    with checkpoint_folder.holding(folder):
        origin = checkpoint_folder.claim(folder, identity, versions, resume)
        store = _Store(folder, identity, origin)
        earlier_work = checkpoint_folder.work_files(folder)
        token = _store.set(store)
        try:
            yield
        finally:
            _store.reset(token)
            if not checkpoint_folder.has_work(folder):
                checkpoint_folder.discard(folder)
    if earlier_work and not earlier_work & store.loaded:
        notes.append(f"None of the work in {folder} could be used, so it was computed again.")
    elif origin.versions != versions:
        then = _listing(origin.versions) or "an earlier release"
        notes.append(
            f"The work in {folder} was begun with {then}, and finished with {_listing(versions)}. "
            "The same seed may not repeat this result exactly."
        )


@contextmanager
def suspended() -> Iterator[None]:
    """Save nothing of the work inside this block, which is quick and no stage of the fit."""
    token = _store.set(None)
    try:
        yield
    finally:
        _store.reset(token)


def _versions() -> Versions:
    return {"graphmodels-jax": own_version(), "jax": jax.__version__}


def _listing(versions: Versions) -> str:
    return " and ".join(f"{name} {number}" for name, number in versions.items())


class Stage:
    """The latest state of one long loop. A fit's stages have different names."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._store = _store.get()
        self._due = time.monotonic() + INTERVAL

    def restore(self) -> Any:
        """The saved state, or None."""
        return None if self._store is None else self._store.load(self._name)

    def offer(self, state: Callable[[], Any]) -> None:
        """Save ``state()`` if enough work has been done since the last time."""
        if self._store is not None and (started := time.monotonic()) >= self._due:
            self._store.save(self._name, state())
            self._due = time.monotonic() + max(INTERVAL, PATIENCE * (time.monotonic() - started))


def remembered(solve: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Save the slow results of a pure function of arrays, under a fingerprint of its arguments."""

    @wraps(solve)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        store = _store.get()
        if store is None or any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((args, kwargs))):
            return solve(*args, **kwargs)

        def name() -> str:
            return f"{solve.__name__}-{digest((args, kwargs))[:32]}"

        if any(store.folder.glob(f"work-{solve.__name__}-*.npz")) and (result := store.load(name())) is not None:
            return result
        started = time.monotonic()
        token = _store.set(None)
        try:
            result = jax.block_until_ready(solve(*args, **kwargs))
        finally:
            _store.reset(token)
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(result))
        if time.monotonic() - started >= max(STEP_SECONDS, PATIENCE * size / BYTES_A_SECOND):
            store.save(name(), result)
        return result

    return wrapper

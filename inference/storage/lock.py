"""Keep a second run out of a folder. The lock is the operating system's, so it ends with its process.

A lock's file is deleted after use, which ``filelock.FileLock`` does not do on every system.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from inference.errors import InputError, printable

# An attempt fails only if another run ends in the middle of it.
_ATTEMPTS = 10
_logger = logging.getLogger(__name__)


@contextmanager
def locked(path: Path, folder: Path, option: str) -> Iterator[None]:
    """Hold the file ``path`` as the lock of the ``folder`` that ``option`` names, and leave nothing behind."""
    new_parents = list(takewhile(lambda parent: not parent.exists(), path.parents))
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = None
    try:
        descriptor = _acquire(path)
    except BlockingIOError:
        raise InputError(f"Another run is using {folder}. Wait until it ends, or choose another {option}.") from None
    except OSError as error:
        advice = f"{folder} cannot be locked ({error.strerror}), so start no other run that uses it."
        _logger.warning("%s", printable(advice))
    try:
        yield
    finally:
        if descriptor is not None:
            _release(descriptor, path)
        with suppress(OSError):
            for parent in new_parents:
                parent.rmdir()


def _acquire(path: Path) -> int:
    """The locked file. Raises ``BlockingIOError`` if another run holds it."""
    from filelock import lock_descriptor

    for _ in range(_ATTEMPTS):
        try:
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        except FileNotFoundError:
            path.parent.mkdir(parents=True, exist_ok=True)
            continue
        try:
            is_held = lock_descriptor(descriptor, blocking=False)
        except OSError:
            # The file system has no locks.
            _release(descriptor, path)
            raise
        if is_held and _is_at(descriptor, path):
            return descriptor
        os.close(descriptor)
        if not is_held:
            break
    raise BlockingIOError


def _is_at(descriptor: int, path: Path) -> bool:
    """The run before may have deleted the file since it was opened, and a lock on that keeps nobody out."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False


def _release(descriptor: int, path: Path) -> None:
    """Delete the file while no other run can hold it."""
    try:
        path.unlink(missing_ok=True)
    except OSError:
        # Windows deletes no open file, and so none that the next run has taken meanwhile.
        os.close(descriptor)
        with suppress(OSError):
            path.unlink()
    else:
        os.close(descriptor)

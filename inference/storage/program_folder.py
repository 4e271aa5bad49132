"""Where traced programs are kept. The command line chooses the place before it has imported JAX."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

STARTED = time.time()
"""A source file that has changed since then may not be the one that this process imported."""

_folder: ContextVar[Path | None] = ContextVar("program_folder", default=None)


@contextmanager
def using(folder: Path | None) -> Iterator[None]:
    """Keep programs in this folder. What is found there is run, so nobody else may write to it."""
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


def in_use() -> Path | None:
    return _folder.get()

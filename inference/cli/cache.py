"""The folder of compiled programs. JAX runs what it finds there, so nobody but its user may write to it."""

import logging
import os
import re
import shutil
import stat
import sys
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

MAX_BYTES = 500_000_000
_PRIVATE = 0o700
# JAX's warning names the program, and the name of each of its entries adds a digest to that.
_UNREADABLE = re.compile(r"Error reading persistent compilation cache entry for '([^']+)'")
_ENTRY = re.compile(r"(.+)-[0-9a-f]+-cache")
_ZSTANDARD_MARK = b"\x28\xb5\x2f\xfd"
_logger = logging.getLogger(__name__)


class _UnsafeError(Exception):
    """Another user could put a program in the cache."""


def private_folder() -> Path | None:
    """The cache, ready for use, or None if it cannot be both written and private. That costs time, not the fit."""
    try:
        base = _base()
        base.mkdir(_PRIVATE, parents=True, exist_ok=True)
        folder = base / "graphmodels" / "jax"
        if sys.platform == "win32":
            # Windows has no modes. A folder inherits the access list of the user's profile.
            folder.mkdir(parents=True, exist_ok=True)
        else:
            _make_private(folder)
    except _UnsafeError as error:
        _logger.warning("Compiled programs are not cached, since %s. Set XDG_CACHE_HOME to a private folder.", error)
        return None
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def trim(folder: Path) -> None:
    """Delete the files that were used longest ago, until the rest fit in ``MAX_BYTES``.

    JAX's own limit reads a file for every entry whenever it adds one.
    """
    files = []
    for parent, _, names in os.walk(folder):
        for name in names:
            path = os.path.join(parent, name)
            # Another run may be trimming too.
            with suppress(OSError):
                status = os.lstat(path)
                files.append((max(status.st_atime, status.st_mtime), status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > MAX_BYTES:
            with suppress(OSError):
                os.unlink(path)


@contextmanager
def repairing() -> Iterator[None]:
    """Delete an entry when JAX warns that it cannot be read.

    JAX then compiles the program and stores it, but it never writes over an entry.
    """
    with warnings.catch_warnings():
        show = warnings.showwarning

        def repair_or_show(message: Warning | str, *details: Any, **named: Any) -> None:
            unreadable = _UNREADABLE.match(str(message))
            folder = os.environ.get("JAX_COMPILATION_CACHE_DIR")
            if unreadable is None or not folder:
                show(message, *details, **named)
                return
            try:
                _delete_damaged(Path(folder), unreadable[1])
            except OSError:
                _logger.warning("A compiled program in %s is damaged. That folder may be deleted.", folder)

        warnings.showwarning = repair_or_show
        warnings.filterwarnings("always", _UNREADABLE.pattern)
        yield


def _delete_damaged(folder: Path, program: str) -> None:
    """A program has an entry for each shape. If all of them unpack, any may be the one at fault."""
    entries = [path for path in folder.iterdir() if (name := _ENTRY.fullmatch(path.name)) and name[1] == program]
    for path in [entry for entry in entries if not _unpacks(entry)] or entries:
        path.unlink(missing_ok=True)


def _unpacks(entry: Path) -> bool:
    """JAX compresses with Zstandard if Python has that, and otherwise with zlib."""
    import pyarrow as pa

    try:
        content = entry.read_bytes()
        if content.startswith(_ZSTANDARD_MARK):
            pa.CompressedInputStream(pa.BufferReader(content), "zstd").read()
        else:
            zlib.decompress(content)
    except (OSError, zlib.error):
        return False
    return True


def _base() -> Path:
    chosen = Path(os.environ.get("XDG_CACHE_HOME", ""))
    # The XDG specification says to ignore a relative path.
    return (chosen if chosen.is_absolute() else Path.home() / ".cache").resolve()


def _make_private(folder: Path) -> None:
    package = folder.parent
    for ancestor in package.parents:
        if _others_can_replace_entries(ancestor.stat()):
            raise _UnsafeError(f"other users can write to {ancestor}")
    if _is_open(package):
        package.chmod(_PRIVATE)
    if _is_open(package):
        raise _UnsafeError(f"the file system cannot make {package} private")
    if _is_open(folder):
        # Closing the folder would not undo what others may have written already.
        shutil.rmtree(folder)
        folder.mkdir(_PRIVATE, exist_ok=True)


def _is_open(folder: Path) -> bool:
    """Whether others have any access to this folder of the user's own, which is made if it is absent."""
    with suppress(FileExistsError):
        folder.mkdir(_PRIVATE)
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode):
        raise _UnsafeError(f"{folder} is a link or a file")
    if status.st_uid != os.geteuid():
        raise _UnsafeError(f"{folder} belongs to another user")
    return bool(status.st_mode & (stat.S_IRWXG | stat.S_IRWXO))


def _others_can_replace_entries(status: os.stat_result) -> bool:
    if status.st_uid not in (0, os.geteuid()):
        return True
    # In a sticky folder, such as /tmp, only an entry's owner can rename it.
    if status.st_mode & stat.S_ISVTX:
        return False
    if status.st_mode & stat.S_IWOTH:
        return True
    return bool(status.st_mode & stat.S_IWGRP) and not _is_personal(status.st_gid)


def _is_personal(group_id: int) -> bool:
    """Many systems give each user a group of the same name, and let that group write to every new folder."""
    import grp
    import pwd

    try:
        user = pwd.getpwuid(os.geteuid()).pw_name
        group = grp.getgrgid(group_id)
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}

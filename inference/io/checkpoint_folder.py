"""A checkpoint's folder: which fit it belongs to, and which of its files are ours to delete."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from inference.errors import InputError
from inference.io.folder import rename
from inference.io.nested import parse_nested

FORMAT, FORMAT_VERSION = "graphmodels-checkpoint", 1
MANIFEST = "checkpoint.json"

Versions = dict[str, str]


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


def claim(folder: Path, identity: Identity, versions: Versions, resume: bool) -> Versions:
    """Make ``folder`` that of the fit ``identity``, and return the versions that began its work, if it knows them.

    Another fit's work is replaced or, with ``resume``, an error.
    """
    earlier = _manifest(folder)
    if earlier is None and folder.exists() and (not folder.is_dir() or set(folder.iterdir()) - set(_own_files(folder))):
        raise InputError(
            f"{folder} exists and is not a checkpoint, so it is left alone. Move it, or choose another name."
        )
    if earlier is not None and earlier["format_version"] > FORMAT_VERSION:
        raise InputError(f"{folder} was written by a later release of graphmodels. Upgrade, or delete it.")
    changed = [] if earlier is None else identity.differences(earlier["fit"])
    if changed and resume:
        raise InputError(
            f"Cannot resume from {folder}: it was made with different {', '.join(changed)}. Repeat the earlier "
            "command, or leave out --resume to start afresh."
        )
    if earlier is not None and not changed and has_work(folder):
        return earlier.get("versions", {})
    discard(folder)
    folder.mkdir(parents=True, exist_ok=True)
    manifest = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": versions, "fit": identity.values}
    partial = folder / "checkpoint.partial"
    partial.write_text(json.dumps(manifest, indent=1))
    rename(partial, folder / MANIFEST)
    return versions


def recorded_names(folder: Path) -> set[str] | None:
    """The options and settings that the fit in ``folder`` knew; None if there is no work to resume."""
    manifest = _manifest(folder)
    return None if manifest is None or not has_work(folder) else set(manifest.get("fit", ()))


def _manifest(folder: Path) -> dict[str, Any] | None:
    try:
        manifest = parse_nested(json.loads, (folder / MANIFEST).read_text())
    except (OSError, ValueError):
        return None
    return manifest if isinstance(manifest, dict) and manifest.get("format") == FORMAT else None


def _own_files(folder: Path) -> list[Path]:
    """The manifest comes last, so that a folder that is half deleted is still known as a checkpoint."""
    if _manifest(folder) is None:
        return list(folder.glob("checkpoint.partial"))
    return [*work_files(folder), *folder.glob("*.partial"), folder / MANIFEST]


def work_files(folder: Path) -> set[Path]:
    return set(folder.glob("work-*.npz"))


def has_work(folder: Path) -> bool:
    return bool(work_files(folder))


def discard(folder: Path) -> None:
    """Delete a checkpoint's own files, and the folder if that empties it."""
    for path in _own_files(folder):
        path.unlink()
    with suppress(OSError):
        folder.rmdir()

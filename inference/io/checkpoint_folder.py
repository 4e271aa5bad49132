"""A checkpoint's folder: which fit it belongs to, and which of its files are ours to delete."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from inference.errors import InputError

FORMAT, FORMAT_VERSION = "graphmodels-checkpoint", 1
MANIFEST = "checkpoint.json"


def claim(folder: Path, identity: dict[str, Any], resume: bool) -> None:
    """Make ``folder`` that of the fit ``identity``. Another fit's work is replaced or, with ``resume``, an error."""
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

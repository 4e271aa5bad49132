"""Read the releases' records and files without the library."""

import json
import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from tests.released.fits import FITS

RECORDS = Path(__file__).parent / "records"


@cache
def record(release: str, name: str) -> dict[str, Any]:
    return read_json(RECORDS / release / f"{name}.json")


def entries(name: str) -> list[tuple[str, str]]:
    """Each release with each key of its record ``name``."""
    return [(release, key) for release in FITS for key in record(release, name)]


def read_json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_text(encoding="utf-8"))


def keywords(fit: str) -> dict[str, Any]:
    """The config of a fit in the working folder, as the arguments of `inference.fit`."""
    config = tomllib.loads(Path(f"{fit}.toml").read_text(encoding="utf-8"))
    return {key.replace("-", "_"): value for key, value in config.items() if key != "out"}


def change_manifest(fit: str, changed: dict[str, Any], removed: tuple[str, ...] = ()) -> None:
    """Alter what a checkpoint in the working folder says of its fit."""
    path = Path("checkpoints", fit, "checkpoint.json")
    manifest = read_json(path)
    manifest["fit"] |= changed
    for name in removed:
        del manifest["fit"][name]
    path.write_text(json.dumps(manifest))

"""Read the release's records and files without the library."""

import json
import tomllib
from pathlib import Path
from typing import Any

RECORDS = Path(__file__).parent / "records"


def record(name: str) -> dict[str, Any]:
    return read_json(RECORDS / f"{name}.json")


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

"""Config files, and the text of `--set`."""

import glob
import re
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from inference.data.stack import files_matching
from inference.data.text.encoding import decode
from inference.data.unpack import read_bytes
from inference.errors import InputError, suggestion
from inference.memory.budget import Budget
from inference.options import FILE_OPTIONS, Options, parse_options
from inference.storage.nested import NestingError, parse_nested


def read_config(path: Path) -> dict[str, Any]:
    """The options in a TOML file, with `data` and `out`. Files to read are found from the config's own folder."""
    written = _read_toml(path)
    keys = ["data", "out", *Options.model_fields]
    config = {key.replace("-", "_"): value for key, value in written.items()}
    if len(config) < len(written):
        raise InputError(f"{path} has a key twice, once with dashes and once with underscores.")
    for key in config:
        if key not in keys:
            raise InputError(f"{path}: there is no key {key!r}. {suggestion(key, keys)}")
    if "data" not in config:
        raise InputError(f'{path} does not name its data. Add a line like: data = "table.csv"')
    _locate_files(config, path)
    try:
        parse_options({key: value for key, value in config.items() if key not in ("data", "out")})
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return config


def _read_toml(path: Path) -> dict[str, Any]:
    text, notes = decode(read_bytes(path, Budget.of(str(path), Options())), str(path))
    if notes:
        raise InputError(f"{path} is not UTF-8, as TOML must be. Save it as UTF-8.")
    try:
        return parse_nested(tomllib.loads, re.sub(r"\r\n?", "\n", text))
    except NestingError as error:
        raise InputError(f"{path} cannot be read: {error}.") from None
    except ValueError as error:
        has_odd_marks = re.search(r"[\\“”]", text)
        hint = " Text goes in straight quotes, and a Windows path in 'single' ones." if has_odd_marks else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def _locate_files(config: dict[str, Any], path: Path) -> None:
    """Put a path beside the config in place of each name of a file to read."""
    if "adjust" in config:
        sources = config["adjust"] if isinstance(config["adjust"], list) else [config["adjust"]]
        config["adjust"] = [_file_or_column(path, source) for source in sources]
    names = config["data"] if isinstance(config["data"], list) else [config["data"]]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{path}: data must be a path in quotes, or a list of them, not {config['data']!r}.")
    files = [_beside(path, name) for name in names]
    config["data"] = files if len(files) > 1 else files[0]
    for key in config.keys() & {"out", *FILE_OPTIONS} - {"adjust"}:
        if not isinstance(config[key], str):
            raise InputError(f"{path}: {key} must be a path in quotes, not {config[key]!r}.")
        beside = path.parent / Path(config[key]).expanduser()
        # An offset may also be a column's name, or "total".
        if key != "out" and (key != "offset" or beside.is_file()):
            config[key] = beside


def _beside(path: Path, name: str) -> Path:
    """A file's path or a pattern, from the config's folder. A bracket in that folder's name is no part of a pattern."""
    own = Path(name).expanduser()
    plain = path.parent / own
    pattern = glob.escape(str(path.parent)) / own
    return pattern if not plain.exists() and files_matching(pattern) else plain


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Settings from NAME=VALUE texts. A value is TOML, a list with commas, or plain text."""
    settings: dict[str, Any] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not (name and equals):
            raise InputError(f"--set takes NAME=VALUE, not {assignment!r}.")
        if name in settings:
            raise InputError(f"--set gives {name} twice.")
        try:
            settings[name] = _value(text)
        except NestingError as error:
            raise InputError(f"--set {name} cannot be read: {error}.") from None
    return settings


def _value(text: str) -> Any:
    try:
        return parse_nested(tomllib.loads, f"value = {text}")["value"]
    except NestingError:
        raise
    except ValueError:
        if "," in text:
            return [_value(part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    try:
        return float(text)
    except ValueError:
        return text


def _file_or_column(path: Path, source: object) -> Path | str:
    """A file beside the config if there is one of that name, and otherwise the name of a column."""
    if not isinstance(source, str):
        raise InputError(
            f"{path}: adjust must be a path or a column's name in quotes, or a list of them, not {source!r}."
        )
    beside = _beside(path, source)
    return beside if beside.is_file() or files_matching(beside) else source

"""The files of a result folder: CSV tables, posterior.nc and run.json."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.errors import InputError
from inference.io.folder import FORMAT, FORMAT_VERSION, read_record

Tables = dict[str, pd.DataFrame]
Draws = dict[str, xr.Dataset]

# A spreadsheet runs a cell that starts like a formula. An apostrophe prevents that, and so needs escaping itself.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
# Before 3.1, pandas' default parser may be off in the last digit.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_LAYOUT_KEYS = ("format", "format_version", "tables", "files")


def write(folder: Path, tables: Tables, draws: Draws, run: dict[str, Any]) -> None:
    for name, table in tables.items():
        safe = _map_text(table, lambda text: "'" + text if text.startswith(_NEEDS_APOSTROPHE) else text)
        # With this line end the writer quotes both kinds of line break inside a name.
        safe.to_csv(folder / f"{name}.csv", index=False, encoding="utf-8", lineterminator=_line_end(table))
    if draws:
        xr.DataTree.from_dict(draws).to_netcdf(folder / "posterior.nc", engine="h5netcdf")
    layout = {
        "tables": {name: {column: _kind(table[column]) for column in table} for name, table in tables.items()},
        "files": sorted(path.name for path in folder.iterdir()),
    }
    record = {"format": FORMAT, "format_version": FORMAT_VERSION} | run | layout
    (folder / "run.json").write_text(json.dumps(plain(record), indent=2, allow_nan=False) + "\n", encoding="utf-8")


def read(folder: Path) -> tuple[Tables, dict[str, Any], Draws]:
    record = read_record(folder)
    if record is None:
        raise InputError(f"{folder} is not a result folder: it has no run.json that graphmodels wrote.")
    try:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} has format {record['format_version']}, which needs a newer graphmodels.")
        tables = {name: _read_table(folder / f"{name}.csv", kinds) for name, kinds in record["tables"].items()}
        draws = {}
        if "posterior.nc" in record["files"]:
            with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as tree:
                draws = {name: group.to_dataset().load() for name, group in tree.children.items()}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"The result in {folder} is incomplete or damaged: {error}") from error
    return tables, {key: value for key, value in record.items() if key not in _LAYOUT_KEYS}, draws


def plain(value: Any) -> Any:
    """A value as strict JSON holds it: lists for arrays, and null for numbers that are not finite."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if np.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else str(value)


def _kind(column: pd.Series) -> str:
    return str(column.dtype) if column.dtype.kind in "biuf" else "text"


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if _kind(table[name]) == "text"]


def _line_end(table: pd.DataFrame) -> str:
    texts = [*table.columns, *(text for name in _text_columns(table) for text in table[name].unique())]
    return "\r\n" if any("\r" in str(text) for text in texts) else "\n"


def _map_text(table: pd.DataFrame, change: Any) -> pd.DataFrame:
    """Apply `change` to the header and to the text, once per distinct label: an edge table repeats each p times."""
    table = table.copy(deep=False)
    for name in _text_columns(table):
        changed = {text: new for text in table[name].dropna().unique() if (new := change(str(text))) != text}
        if changed:
            table[name] = table[name].map(lambda text, changed=changed: changed.get(text, text))
    return table.rename(columns=lambda name: change(str(name)))


def _read_table(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    table = pd.read_csv(
        path,
        dtype={j: str if kind == "text" else kind for j, kind in enumerate(kinds.values())},
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    )
    table = _map_text(table, lambda text: text.removeprefix("'"))
    if list(table.columns) != list(kinds):
        raise ValueError(f"the columns of {path.name} are not those that run.json lists")
    return table

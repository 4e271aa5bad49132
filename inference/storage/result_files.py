"""The files of a result folder: CSV tables, posterior.nc and run.json."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from inference.errors import InputError
from inference.storage.csv_tables import column_kinds, read_csv, write_csv
from inference.storage.result_folder import FORMAT, FORMAT_VERSION, read_record

Tables = dict[str, pd.DataFrame]
Draws = dict[str, xr.Dataset]

_LAYOUT_KEYS = ("format", "format_version", "tables", "files")


def write(folder: Path, tables: Tables, draws: Draws, run: dict[str, Any]) -> None:
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if draws:
        xr.DataTree.from_dict(draws).to_netcdf(folder / "posterior.nc", engine="h5netcdf")
    layout = {
        "tables": {name: column_kinds(table) for name, table in tables.items()},
        "files": sorted(path.name for path in folder.iterdir()),
    }
    record = {"format": FORMAT, "format_version": FORMAT_VERSION} | run | layout
    text = json.dumps(plain(record), indent=2, allow_nan=False) + "\n"
    (folder / "run.json").write_text(text, encoding="utf-8", newline="\n")


def read(folder: Path) -> tuple[Tables, dict[str, Any], Draws]:
    record = read_record(folder)
    if record is None:
        raise InputError(f"{folder} is not a result folder: it has no run.json that graphmodels wrote.")
    try:
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} has format {record['format_version']}, which needs a newer graphmodels.")
        tables = {name: read_csv(folder / f"{name}.csv", kinds) for name, kinds in record["tables"].items()}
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

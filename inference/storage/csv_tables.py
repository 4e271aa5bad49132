"""A result's tables as CSV files. Arrow formats the rows: pandas takes most of a minute over ten million edges."""

from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# A spreadsheet runs a cell that starts like a formula. An apostrophe prevents that, and so needs escaping itself.
_NEEDS_APOSTROPHE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")
_NEEDS_QUOTES = frozenset(',"\r\n')
_CELLS_AT_ONCE = 1_000_000
# Before 3.1, pandas' default parser may be off in the last digit.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def column_kinds(table: pd.DataFrame) -> dict[str, str]:
    """The name of each column's numeric type, or "text"."""
    return {str(name): str(dtype) if dtype.kind in "biuf" else "text" for name, dtype in table.dtypes.items()}


def write_csv(table: pd.DataFrame, path: Path) -> None:
    # A lone empty cell would be a blank line, which readers skip.
    gap = '""' if table.shape[1] == 1 else ""
    step = max(_CELLS_AT_ONCE // max(table.shape[1], 1), 1)
    with path.open("wb") as file:
        file.write((",".join(_escaped(str(name)) or gap for name in table) + "\n").encode())
        for start in range(0, len(table), step):
            cells = [_formatted(column) for _, column in table.iloc[start : start + step].items()]
            lines = pc.binary_join_element_wise(*cells, ",", null_handling="replace", null_replacement=gap)
            file.write(pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "\n")[0].as_buffer())
            file.write(b"\n")


def read_csv(path: Path, kinds: dict[str, str]) -> pd.DataFrame:
    """The table that `write_csv` wrote, given its `column_kinds`."""
    table = pd.read_csv(
        path,
        dtype={j: str if kind == "text" else kind for j, kind in enumerate(kinds.values())},
        keep_default_na=False,
        na_values=[""],
        **_EXACT_FLOATS,
    ).rename(columns=lambda name: name.removeprefix("'"))
    if list(table.columns) != list(kinds):
        raise ValueError(f"the columns of {path.name} are not those that run.json lists")
    for name, kind in kinds.items():
        if kind == "text" and any(text.startswith("'") for text in table[name].dropna().unique()):
            table[name] = table[name].str.removeprefix("'")
    return table


def _formatted(column: pd.Series) -> pa.StringArray:
    """A column's cells, null where missing. Each distinct value is formatted once: an edge table has few."""
    codes, distinct = column.factorize()
    if column.dtype.kind in "iuf":
        # The two zeros count as one value, and adding zero makes it the one without a sign.
        texts = pa.array(distinct.to_numpy() + 0).cast(pa.string())
        if column.dtype.kind == "f":
            # Arrow writes 1.0 as "1", and a reader would take a column of those for integers.
            whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
            texts = pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "")
    else:
        texts = pa.array([_escaped(str(value)) or None for value in distinct.tolist()], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))


def _escaped(text: str) -> str:
    text = "'" + text if text.startswith(_NEEDS_APOSTROPHE) else text
    return text if _NEEDS_QUOTES.isdisjoint(text) else '"' + text.replace('"', '""') + '"'

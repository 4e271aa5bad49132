"""Columns as statistical packages describe them: with labels, labelled values and declared missing values."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from inference.data.formats.frames import from_frame
from inference.data.table import LabelledTable, number_text
from inference.errors import listing
from inference.memory.budget import Budget


@dataclass(frozen=True)
class LabelledColumn:
    name: str
    values: np.ndarray | pd.Categorical
    """Floats with NaN where missing, or objects that are texts with "" where missing, or categories of texts."""
    label: str = ""
    meanings: Mapping[float, str] = field(default_factory=dict)
    declared_missing: int = 0
    """How many of the missing cells held a code that the file declares to mean so."""

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype == float

    def texts(self) -> list[str]:
        if isinstance(self.values, pd.Categorical):
            # The code of a missing cell is -1.
            levels = [*self.values.categories, ""]
            return [levels[code] for code in self.values.codes.tolist()]
        return list(map(number_text, self.values.tolist())) if self.is_numeric else self.values.tolist()


def categories(codes: np.ndarray, levels: Sequence[str], ordered: bool) -> pd.Categorical:
    """The levels at ``codes``, which are -1 where missing. A level may be empty, which is missing too, or repeated."""
    distinct = {level: code for code, level in enumerate(dict.fromkeys(filter(None, levels)))}
    if np.any((codes < -1) | (codes >= len(levels))):
        raise ValueError("a category has no name")
    recoded = np.array([*(distinct.get(level, -1) for level in levels), -1])
    return pd.Categorical.from_codes(recoded[codes], pd.Index(list(distinct), dtype=object), ordered)


def without_declared_missing(
    column: LabelledColumn, ranges: Iterable[tuple[float, float] | tuple[str, str]]
) -> LabelledColumn:
    """The column with the values in these closed ranges made missing."""
    is_declared = np.zeros(len(column.values), bool)
    for low, high in ranges:
        is_declared |= (column.values >= low) & (column.values <= high)
    values = np.where(is_declared, np.nan if column.is_numeric else "", column.values)
    return replace(column, values=values, declared_missing=column.declared_missing + int(is_declared.sum()))


def frame_table(columns: Sequence[LabelledColumn], budget: Budget, index: Sequence[str] | None = None) -> LabelledTable:
    frame = pd.DataFrame({place: column.values for place, column in enumerate(columns)})
    # The names are set afterwards, since they may repeat.
    frame.columns = pd.Index([column.name for column in columns])
    if index is not None:
        frame.index = pd.Index(index)
    table = from_frame(frame, budget)
    if not table.was_turned:
        table = described(table, {column.name.strip(): column for column in columns})
    return noting_declared_missing(table, columns)


def described(table: LabelledTable, columns: Mapping[str, LabelledColumn]) -> LabelledTable:
    """The table with what the file says about the ``columns``, which are under the table's names for them."""
    labels = {name: column.label.strip() for name, column in columns.items()}
    meanings = {
        name: dict(column.meanings) for name, column in columns.items() if column.meanings and column.is_numeric
    }
    categorical = {name for name, column in columns.items() if _holds_categories(column)}
    return replace(
        table,
        annotations=table.annotations | ({"label": labels} if any(labels.values()) else {}),
        value_labels=table.value_labels | meanings,
        categorical=table.categorical | categorical,
    )


def noting_declared_missing(table: LabelledTable, columns: Iterable[LabelledColumn]) -> LabelledTable:
    counts = {column.name: column.declared_missing for column in columns if column.declared_missing}
    total = sum(counts.values())
    cells = "1 cell holds" if total == 1 else f"{total:,} cells hold"
    note = f"{cells} a code that the file declares as missing, in {listing(counts, 5)}."
    return table.noting(note) if total else table


def _holds_categories(column: LabelledColumn) -> bool:
    if isinstance(column.values, pd.Categorical):
        return True
    if not (column.meanings and column.is_numeric):
        return False
    present = column.values[~np.isnan(column.values)]
    return bool(present.size and np.isin(present, list(column.meanings)).all())


def joined(cell: object) -> str:
    """A value as one text. The parts of a list keep their places, but for the empty ones at its end."""
    if isinstance(cell, dict):
        return joined(list(cell.values()))
    if isinstance(cell, list):
        return "; ".join(map(joined, cell)).rstrip("; ")
    if cell is None:
        return ""
    return number_text(cell) if isinstance(cell, float) else str(cell).strip()

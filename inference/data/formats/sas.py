"""SAS data sets (.sas7bdat), with pandas. Their value labels lie in a separate catalog, which is not read."""

import re
import warnings
from typing import Any

import numpy as np
from pandas.io.sas.sas7bdat import SAS7BDATReader

from inference.data.formats.dates import DAY, date_texts, time_texts
from inference.data.formats.sas_pages import find_deletions
from inference.data.formats.stored import StoredColumn, decoded, frame_table, stated_encoding
from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.memory.budget import Budget

# A number in pandas' buffer, in the column, in the frame and in the table; or a text as two objects.
_BYTES_PER_NUMBER = 32
_BYTES_PER_TEXT = 120
_CATALOG_MARK = b"\xc2\xea\x81\x63"
_EPOCH = "1960-01-01"
_MOMENT_FORMAT = re.compile(r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[BE]8601D[NTXZ]|IS8601D[NTZ]")
_DAY_FORMAT = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|(WEEK|WORD)DAT[EX]|NLDATE[A-Z]*"
    r"|([BE]|IS)8601DA|EURDF(DD|DE|MY|WDX|WKX)|YEAR|MONNAME|DOWNAME"
)
_TIME_FORMAT = re.compile(r"TIME|TIMEAMPM|TOD|HHMM|MMSS|([BE]|IS)8601TM")
# A missing value is a NaN with a tag. The special ones, ._ and .A to .Z, are numbered or spelled.
_SPECIAL_TAGS = [0, *range(2, 28), *b"_ABCDEFGHIJKLMNOPQRSTUVWXYZ"]


def read(raw: bytes, budget: Budget) -> LabelledTable:
    if raw.startswith(_CATALOG_MARK, 12):
        raise InputError(f"{budget.label} is a SAS catalog of formats. Name the data set, a .sas7bdat file.")
    stated = stated_encoding(budget)
    deleted = find_deletions(raw, budget.label)
    reader: Any = SAS7BDATReader(
        deleted.file, convert_dates=False, encoding=None, convert_text=False, convert_header_text=False
    )
    with reader, warnings.catch_warnings(action="ignore"):
        width = max(reader.column_count, len(reader.columns), 1)
        texts = sum(column.ctype == b"s" for column in reader.columns)
        row_size = _BYTES_PER_NUMBER * width + _BYTES_PER_TEXT * texts + 2 * reader.row_length
        budget.check_table(reader.row_count, width, row_size / width)
        _check_layout(reader)
        if 0 < reader.row_count == deleted.total:
            raise InputError(f"{budget.label} has no rows: all were deleted in SAS.")
        rows = reader.row_count - deleted.skipped
        frame = reader.read(rows)
    if len(frame) != rows:
        raise ValueError(f"it has {len(frame):,} of its {rows:,} rows")
    own = reader.inferred_encoding
    # The file's code may stand for "any", or for an encoding that pandas does not know.
    encoding = stated or (None if own.startswith("unknown") else own)
    columns = []
    for column, (_, stored) in zip(reader.columns, frame.items()):
        cells = np.delete(stored.to_numpy(), deleted.places)
        name, label, shown_as = (decoded(text, encoding) for text in (column.name, column.label, column.format))
        if column.ctype == b"s":
            words = [decoded(cell, encoding) if isinstance(cell, bytes) else "" for cell in cells]
            columns.append(StoredColumn(name, np.array(words, object), label))
            continue
        values = cells.astype(float, copy=False)
        tags = ~(values.view(np.uint64) >> np.uint64(40)).astype(np.uint8)
        special = np.isin(tags[np.isnan(values)], _SPECIAL_TAGS).sum()
        values = np.where(np.isnan(values), np.nan, values)
        columns.append(StoredColumn(name, as_shown(values, shown_as), label, declared_missing=int(special)))
    table = frame_table(columns, budget)
    left_out = "1 row is" if deleted.total == 1 else f"{deleted.total:,} rows are"
    return table.noting(f"{left_out} marked as deleted, and left out.") if deleted.total else table


def _check_layout(reader: Any) -> None:
    """Older versions of pandas trust the places of the cells in a row."""
    for start, column in zip(reader.column_data_offsets(), reader.columns):
        is_too_wide = column.ctype == b"d" and column.length > 8
        if is_too_wide or not 0 <= start <= reader.row_length - column.length:
            raise ValueError("a column lies outside its row")


def as_shown(values: np.ndarray, shown_as: str) -> np.ndarray:
    """The numbers, or the dates or times that their format makes of them."""
    name = shown_as.strip().upper().rstrip(".0123456789")
    if _MOMENT_FORMAT.fullmatch(name):
        return date_texts(values, _EPOCH)
    if _DAY_FORMAT.fullmatch(name):
        return date_texts(np.clip(values, -1e9, 1e9) * DAY, _EPOCH)
    return time_texts(values) if _TIME_FORMAT.fullmatch(name) else values

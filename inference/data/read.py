"""Read any supported source into a `Table`. The format is told from the content, not from the file's name."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from inference.data.formats.detect import NPZ, format_of
from inference.data.formats.frames import from_array, from_frame
from inference.data.table import LabelledTable
from inference.data.text.delimited import read_text
from inference.data.text.exports import recognised
from inference.data.text.grid import to_table
from inference.data.text.large_files import read_large
from inference.data.unpack import WORKBOOK_PART, is_npz, read_bytes, unpack, zip_members
from inference.errors import InputError
from inference.memory.budget import Budget
from inference.options import Options, Source

# What pandas, R and readr call a column of row names when it has been read back once.
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|row\.?names?|__index_level_0__", re.IGNORECASE)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"version https://git-lfs": "a Git LFS pointer, not the data that it points to",
}


def read_table(source: Source, role: str, options: Options, fitted: bool = False) -> LabelledTable:
    """Read the data, or a table that goes with it. `role` names a table that has no file name.

    The limits on variables and cells apply to a table that is to be `fitted`, and the limit on memory to all.
    """
    if isinstance(source, str | PathLike):
        path = Path(source).expanduser()
        table = _read_file(path, Budget.of(str(path), options, fitted))
    elif options.sheet or options.header is not None:
        raise InputError(f"--sheet and --header apply to files, and {role} is not one.")
    elif isinstance(source, Mapping) or any(hasattr(source, name) for name in ("iloc", "to_pandas")):
        table = from_frame(source, Budget.of(role, options, fitted))
    else:
        table = from_array(source, Budget.of(role, options, fitted))
    while table.names and _ROW_NAMES.fullmatch(table.names[0]):
        table = table.indexed_by(table.names[0])
    if not table.names:
        raise InputError(f"{table.label} has row names but no columns.")
    return recognised(table)


def read_companion(source: Source, role: str, options: Options) -> LabelledTable:
    """Read a table that goes with the data. It is never turned; encoding, decimal mark and memory are shared."""
    shared = Options(id="none", encoding=options.encoding, decimal=options.decimal, max_memory=options.max_memory)
    return read_table(source, role, shared)


def _read_file(path: Path, budget: Budget) -> LabelledTable:
    try:
        raw = unpack(read_bytes(path, budget), budget)
        return _parse(raw, budget.holding(len(raw)))
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # Each library that reads a format has its own exceptions for a broken file, and documents few of them.
        reason = " ".join(str(error).split())
        raise InputError(f"{path} is damaged or cannot be read as a table: {reason}") from error


def _parse(raw: bytes, budget: Budget) -> LabelledTable:
    label, options = budget.label, budget.options
    for magic, kind in _UNSUPPORTED.items():
        if raw.startswith(magic):
            raise InputError(f"{label} is {kind}. Save the table as CSV or .xlsx.")
    members = zip_members(raw)
    if WORKBOOK_PART in members:
        from inference.data.formats.excel import read_workbook

        return to_table(read_workbook(raw, options.sheet, budget), options)
    if members and not is_npz(members):
        raise InputError(f"{label} is a zip archive inside another archive. Unpack it, and name one file.")
    form = NPZ if members else format_of(raw)
    if form:
        return form.read(raw, budget)
    if (table := read_large(raw, budget)) is not None:
        return table
    return to_table(read_text(raw, budget), options)

"""Read any supported source into a `Table`. The format is told from the content, not from the file's name."""

import re
from collections.abc import Mapping
from pathlib import Path

from inference.data import tenx_folder
from inference.data.formats.detect import NPZ, format_of
from inference.data.formats.frames import from_array, from_frame
from inference.data.stack import sources_of, stack_data
from inference.data.table import LabelledTable
from inference.data.text.delimited import read_text
from inference.data.text.exports import recognised
from inference.data.text.grid import to_table
from inference.data.text.large_files import read_large
from inference.data.unpack import WORKBOOK_PART, is_npz, read_bytes, unpack, zip_members
from inference.errors import InputError
from inference.memory.budget import Budget
from inference.options import Options, Source, is_path

# What pandas, R and readr call a column of row names when it has been read back once.
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|row\.?names?|__index_level_0__", re.IGNORECASE)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"%PDF": "a PDF file",
    b"version https://git-lfs": "a Git LFS pointer, not the data that it points to",
}
# A cell of a table that waits to be stacked; the stack takes as much again.
_BYTES_PER_HELD_CELL = 16


def read_data(data: Source, options: Options, fitted: bool = False) -> LabelledTable:
    """Read one table, or stack several. The limits hold for all of them together."""
    sources = sources_of(data)
    if len(sources) == 1:
        return read_table(sources[0], "the data", options, fitted)
    if options.sample_size:
        raise InputError("--sample-size takes one covariance matrix, and matrices cannot be stacked. Name one file.")
    upright = Budget.of("the stacked files", options.model_copy(update={"transpose": False}), fitted)
    tables: list[LabelledTable] = []
    names: set[str] = set()
    rows = 0
    for number, source in enumerate(sources, 1):
        budget = Budget.of(_label(source, f"table {number}"), options, fitted)
        tables.append(_read(source, budget.holding(_BYTES_PER_HELD_CELL * rows * len(names))))
        names.update(tables[-1].columns)
        rows += len(tables[-1])
        upright.check_table(rows, len(names), 2 * _BYTES_PER_HELD_CELL, f"up to {budget.label}")
    return stack_data(tables, finds_identifiers=options.id != "none")


def read_table(source: Source, role: str, options: Options, fitted: bool = False) -> LabelledTable:
    """Read the data, or a table that goes with it. `role` names a table that has no file name.

    The limits on variables and cells apply to a table that is to be `fitted`, and the limit on memory to all.
    """
    return _read(source, Budget.of(_label(source, role), options, fitted))


def _label(source: Source, role: str) -> str:
    return str(Path(source).expanduser()) if is_path(source) else role


def _read(source: Source, budget: Budget) -> LabelledTable:
    options = budget.options
    if is_path(source):
        table = _read_file(Path(source).expanduser(), budget)
    elif options.sheet or options.header is not None or options.header_row:
        raise InputError(f"--header-row, --sheet and --header apply to files, and {budget.label} is not one.")
    elif isinstance(source, Mapping) or any(hasattr(source, name) for name in ("iloc", "to_pandas")):
        table = from_frame(source, budget)
    else:
        table = from_array(source, budget)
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
        path = tenx_folder.matrix_in(path) if path.is_dir() else path
        raw = unpack(read_bytes(path, budget), budget)
        budget = budget.holding(len(raw))
        table = tenx_folder.read_with_lists(raw, path, budget)
        return _parse(raw, budget) if table is None else table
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

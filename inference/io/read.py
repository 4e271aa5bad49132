"""Read any supported source into a `Table`. The format is told from the content, not from the file's name."""

import gzip
import io
import re
import zipfile
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

from inference.errors import InputError
from inference.io import binary
from inference.io.frames import from_array, from_frame
from inference.io.grid import to_table
from inference.io.large import read_large
from inference.io.table import Table
from inference.io.text import read_text
from inference.limits import BYTES_PER_TEXT_BYTE, check_memory
from inference.options import Options, Source

# What pandas, R and readr call a column of row names when it has been read back once.
_ROW_NAMES = re.compile(r"|Unnamed: 0|\.\.\.1|row\.?names?|__index_level_0__", re.IGNORECASE)
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
    b"RDX": "an R data file",
    b"version https://git-lfs": "a Git LFS pointer, not the data that it points to",
}


def read_table(source: Source, role: str, options: Options) -> Table:
    """Read the data, or a table that goes with it. `role` names a table that has no file name."""
    if isinstance(source, str | PathLike):
        table = _read_file(Path(source).expanduser(), options)
    elif options.sheet or options.header is not None:
        raise InputError(f"--sheet and --header apply to files, and {role} is not one.")
    elif isinstance(source, Mapping) or any(hasattr(source, name) for name in ("iloc", "to_pandas")):
        table = from_frame(source, role, options.transpose, options.decimal)
    else:
        table = from_array(source, role, transpose=options.transpose)
    while table.names and _ROW_NAMES.fullmatch(table.names[0]):
        table = table.indexed_by(table.names[0])
    if not table.names:
        raise InputError(f"{table.label} has row names but no columns.")
    return table


def read_companion(source: Source, role: str, options: Options) -> Table:
    """Read a table that goes with the data. Its layout is its own; the encoding and decimal mark are shared."""
    return read_table(source, role, Options(encoding=options.encoding, decimal=options.decimal))


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _read_file(path: Path, options: Options) -> Table:
    raw = read_bytes(path)
    try:
        return _parse(gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw, str(path), options)
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        # Each library that reads a format has its own exceptions for a broken file, and documents few of them.
        raise InputError(f"{path} is damaged or cannot be read as a table: {error}") from error


def _parse(raw: bytes, label: str, options: Options) -> Table:
    for magic, kind in _UNSUPPORTED.items():
        if raw.startswith(magic) and (magic != b"RDX" or raw[4:5] == b"\n"):
            raise InputError(f"{label} is {kind}. Save the table as CSV or .xlsx.")
    members = zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(b"PK\x03\x04") else []
    if "xl/workbook.xml" in members:
        grid = binary.read_excel(raw, label, options.sheet)
        return to_table(grid, options.header, options.transpose, options.decimal)
    if members and not all(name.endswith(".npy") for name in members):
        raise InputError(f"{label} is a zip archive or an OpenDocument file. Save the table as CSV or .xlsx.")
    is_matlab = re.match(rb"MATLAB \d\.\d MAT-file", raw) is not None
    is_parquet = raw.startswith(b"PAR1") and raw.endswith(b"PAR1")
    is_numpy = bool(members) or raw.startswith(b"\x93NUMPY")
    if options.sheet and not (members or is_matlab):
        raise InputError(f"--sheet does not apply to {label}, which holds one table.")
    if options.header is not None and (is_matlab or is_parquet or is_numpy):
        raise InputError(f"--header does not apply to {label}: only text and Excel files have a header row.")
    if is_matlab or is_numpy:
        array, names = (binary.read_matlab if is_matlab else binary.read_numpy)(raw, label, options.sheet)
        return from_array(array, label, names, options.transpose)
    if is_parquet:
        import pandas as pd

        return from_frame(pd.read_parquet(io.BytesIO(raw)), label, options.transpose, options.decimal)
    if (table := read_large(raw, label, options)) is not None:
        return table
    check_memory(BYTES_PER_TEXT_BYTE * len(raw), options)
    grid = read_text(raw, label, options.encoding)
    return to_table(grid, options.header, options.transpose, options.decimal)

"""The bytes of a file, out of any compression. They are taken a piece at a time, since a small file may hold many."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from pathlib import Path, PurePosixPath
from typing import IO

from inference.data.budget import Budget
from inference.errors import InputError, listing

_ZIP_MAGIC = b"PK\x03\x04"
WORKBOOK_PART = "xl/workbook.xml"
_BZIP2_MAGIC = re.compile(rb"BZh[1-9](1AY&SY|\x17rE8P)")
_PIECE = 1 << 22


def read_bytes(path: Path, budget: Budget) -> bytes:
    try:
        with path.open("rb") as file:
            if not path.is_file():
                return _drain(file, budget, "the stream")
            budget.check_bytes(path.stat().st_size, "the file")
            return file.read()
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def unpack(raw: bytes, budget: Budget) -> bytes:
    """The content of a gzip, bzip2 or xz file, or of a zip archive of one file. Anything else stays as it is."""
    budget = budget.holding(len(raw))
    packed = io.BytesIO(raw)
    if raw.startswith(b"\x1f\x8b"):
        return _drain(gzip.GzipFile(fileobj=packed), budget, "the unpacked file")
    if _BZIP2_MAGIC.match(raw):
        return _drain(bz2.BZ2File(packed), budget, "the unpacked file")
    if raw.startswith(b"\xfd7zXZ\0"):
        return _drain(lzma.LZMAFile(packed), budget, "the unpacked file")
    members = zip_members(raw)
    if not members or WORKBOOK_PART in members or is_npz(members):
        return raw
    return _only_member(zipfile.ZipFile(packed), budget)


def zip_members(raw: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(_ZIP_MAGIC) else []


def is_npz(members: list[str]) -> bool:
    return bool(members) and all(name.endswith(".npy") for name in members)


def _only_member(archive: zipfile.ZipFile, budget: Budget) -> bytes:
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise InputError(f"{budget.label} is an OpenDocument or Office file. Save the table as CSV or .xlsx.")
    # macOS adds hidden files of its own to an archive.
    files = [item for item in archive.infolist() if not item.is_dir() and PurePosixPath(item.filename).name[0] != "."]
    if len(files) != 1:
        found = listing(item.filename for item in files) or "no file"
        raise InputError(f"{budget.label} is a zip archive that holds {found}. Unpack it, and name one file.")
    budget.check_bytes(2 * files[0].file_size, f"the unpacked file {files[0].filename!r}")
    with archive.open(files[0]) as member:
        return _drain(member, budget, "the unpacked file")


def _drain(stream: io.BufferedIOBase | IO[bytes], budget: Budget, what: str) -> bytes:
    content = io.BytesIO()
    while piece := stream.read(_PIECE):
        size = content.tell() + len(piece)
        # The table that is made of these bytes takes about as many again.
        budget.check_bytes(2 * size, f"just the first {size:,} bytes of {what}")
        content.write(piece)
    return content.getvalue()

"""The bytes of a file, out of any compression. They are taken a piece at a time, since a small file may hold many."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import IO, Any

from inference.data.formats.detect import ZIP_MARK, package_format_of
from inference.data.refusals import damaged
from inference.data.row_counter import RowCounter
from inference.errors import InputError, listing
from inference.memory.budget import Budget

WORKBOOK_PART = "xl/workbook.xml"
_FIRST_NAME = 30
_UUID = r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}/"
_ARTIFACT = re.compile(r"[^/]+/metadata\.yaml")
_PIECE = 1 << 22
_STREAM_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def _open_zstandard(file: IO[bytes]) -> IO[bytes]:
    import pyarrow as pa

    return pa.CompressedInputStream(file, "zstd")


_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
    "Zstandard": (rb"\x28\xb5\x2f\xfd", _open_zstandard),
}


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
    """The content of a compressed file, of a zip archive of one file or of a QIIME 2 artifact; or else the bytes."""
    budget = budget.holding(len(raw))
    if not raw.startswith(ZIP_MARK):
        return _decompressed(raw, budget)
    try:
        members = zip_members(raw)
        if not members or WORKBOOK_PART in members or is_npz(members):
            return raw
        archive = zipfile.ZipFile(io.BytesIO(raw))
        member = _artifact_table(archive, budget.label) or _only_member(archive, budget.label)
        budget.check_bytes(2 * member.file_size, f"the unpacked file {member.filename!r}")
        with archive.open(member) as stream:
            content = _drain(stream, budget, "the unpacked file")
    except _STREAM_ERRORS as error:
        # An archive that is cut short has lost its list of files, but still begins with the name of the first.
        if re.match(_UUID.encode(), raw[_FIRST_NAME : _FIRST_NAME + 40]):
            raise damaged(budget.label, "QIIME 2", error) from error
        raise
    # R compresses its own files.
    return _decompressed(content, budget.holding(len(content)))


def _decompressed(raw: bytes, budget: Budget) -> bytes:
    for name, (magic, open_stream) in _COMPRESSIONS.items():
        if not re.match(magic, raw):
            continue
        try:
            return _drain(open_stream(io.BytesIO(raw)), budget, "the unpacked file")
        except _STREAM_ERRORS as error:
            form = package_format_of(_beginning(open_stream(io.BytesIO(raw))))
            raise damaged(budget.label, form.name if form else name, error) from error
    return raw


def _beginning(stream: IO[bytes]) -> bytes:
    """As much of the first bytes as a damaged stream still gives."""
    start = b""
    with suppress(*_STREAM_ERRORS):
        while len(start) < 512 and (piece := stream.read(16)):
            start += piece
    return start


def zip_members(raw: bytes) -> list[str]:
    return zipfile.ZipFile(io.BytesIO(raw)).namelist() if raw.startswith(ZIP_MARK) else []


def is_npz(members: list[str]) -> bool:
    return bool(members) and all(name.endswith(".npy") for name in members)


def _artifact_table(archive: zipfile.ZipFile, label: str) -> zipfile.ZipInfo | None:
    """The table of a QIIME 2 artifact, whose folder has its description and its data. None for another archive."""
    description = next(filter(_ARTIFACT.fullmatch, archive.namelist()), None)
    if description is None:
        return None
    folder = description.replace("metadata.yaml", "data/")
    files = [item for item in _files(archive) if item.filename.startswith(folder)]
    if len(files) == 1 and files[0].filename.endswith((".biom", ".tsv", ".csv")):
        return files[0]
    with archive.open(description) as stream:
        kind = re.search(r"^type: *(.*\S)", stream.read(4096).decode(errors="replace"), re.MULTILINE)
    raise InputError(
        f"{label} is a QIIME 2 artifact of the type {kind[1] if kind else 'unknown'}, which holds no table. "
        "Name a FeatureTable artifact."
    )


def _only_member(archive: zipfile.ZipFile, label: str) -> zipfile.ZipInfo:
    if {"mimetype", "[Content_Types].xml"} & set(archive.namelist()):
        raise InputError(f"{label} is an OpenDocument or Office file. Save the table as CSV or .xlsx.")
    files = _files(archive)
    if len(files) != 1:
        found = listing(item.filename for item in files) or "no file"
        raise InputError(f"{label} is a zip archive that holds {found}. Unpack it, and name one file.")
    return files[0]


def _files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    # macOS adds hidden files of its own to an archive.
    return [item for item in archive.infolist() if not item.is_dir() and PurePosixPath(item.filename).name[0] != "."]


def _drain(stream: io.BufferedIOBase | IO[bytes], budget: Budget, what: str) -> bytes:
    content = io.BytesIO()
    counter = RowCounter(budget)
    while piece := stream.read(_PIECE):
        size = content.tell() + len(piece)
        # The table that is made of these bytes takes about as many again.
        budget.check_bytes(2 * size, f"just the first {size:,} bytes of {what}")
        counter.add(piece)
        content.write(piece)
        # Unpacking the next piece takes several times its size.
        del piece
    return content.getvalue()

"""Which reader takes the file of a statistical package, or an HDF5 or JSON table."""

import re
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from inference.data.table import LabelledTable
from inference.errors import InputError
from inference.memory.budget import Budget

_JSON_OBJECT = re.compile(rb'(\xef\xbb\xbf|\xff\xfe|\xfe\xff)*\s*\{\s*"')
_BIOM_WORDS = ("Biological Observation Matrix", '"matrix_type"')
# In R's text form, the format's version is followed by two versions of R, which no column of a table would mimic.
_R_TEXT_MARK = rb"A\r?\n[23]\r?\n\d{6}\r?\n(131840|197888)\r?\n"
_R_MARK = rb"RD[XAB][1-3]\r?\n[XAB]\r?\n|X\n\0\0\0|B\n[\x02\x03]\0\0\0|" + _R_TEXT_MARK
# Before Stata 13, a file began with its release, its byte order and the number one.
_STATA_MARK = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"
# The name of a portable file's character set follows its EBCDIC form.
_SPSS_MARK = rb"\$FL[23]@\(#\)|\$FL[23].{60}(\x02\0\0\0|\0\0\0\x02)|.{40}ASCII SPSS PORT FILE|.{456,470}SPSSPORT"
_SAS_MARK = rb"\0{12}\xc2\xea\x81[\x60\x63]\xb3\x14\x11\xcf"
_TRANSPORT_MARK = rb"HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER RECORD|\*\*COMPRESSED\*\* \*\*COMPRESSED\*\*"


class FileFormat(NamedTuple):
    name: str
    module: str
    """The module of this package whose `read` takes the bytes. It is imported only when a file needs it."""
    has_mark: Callable[[bytes], object]
    holds_several: bool = False

    def read(self, raw: bytes, budget: Budget) -> LabelledTable:
        if not self.holds_several:
            refuse_sheet(budget)
        reader = import_module(f"{__package__}.{self.module}")
        try:
            return reader.read(raw, budget)
        except (InputError, MemoryError, ImportError):
            raise
        except Exception as error:
            raise damaged(budget.label, self.name, error) from error


def _begins(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_json_biom(raw: bytes) -> bool:
    # Without their zero bytes, the first characters are alike in every Unicode encoding.
    if not _JSON_OBJECT.match(raw[:1024].replace(b"\0", b"")):
        return False
    return any(word.encode(code) in raw for code in ("utf-8", "utf-16-le", "utf-32-le") for word in _BIOM_WORDS)


_FORMATS = (
    FileFormat("HDF5 (BIOM or AnnData)", "hdf5_tables", _begins(rb"\x89HDF"), holds_several=True),
    FileFormat("BIOM", "biom_json", _is_json_biom),
    FileFormat("R", "r_files", _begins(_R_MARK), holds_several=True),
    FileFormat("SPSS", "spss", _begins(_SPSS_MARK)),
    FileFormat("Stata", "stata", _begins(_STATA_MARK)),
    FileFormat("SAS", "sas", _begins(_SAS_MARK)),
    FileFormat("SAS transport", "sas_transport", _begins(_TRANSPORT_MARK), holds_several=True),
)


def format_of(raw: bytes) -> FileFormat | None:
    return next((form for form in _FORMATS if form.has_mark(raw)), None)


def reader_for(raw: bytes) -> Callable[[bytes, Budget], LabelledTable] | None:
    """None if the bytes have no mark of these formats."""
    form = format_of(raw)
    return form.read if form else None


def refuse_sheet(budget: Budget) -> None:
    if budget.options.sheet:
        raise InputError(f"--sheet does not apply to {budget.label}, which holds one table.")


def damaged(label: str, format_name: str, error: Exception) -> InputError:
    """Each library has its own exceptions for a broken file, and documents few of them."""
    reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if isinstance(error, KeyError):
        reason = f"a part is missing ({reason})"
    return InputError(
        f"{label}: this {format_name} file is damaged or cut short, and cannot be read: {reason}. "
        "Copy or save it again."
    )

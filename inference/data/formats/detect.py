"""Tell a file's format from its first bytes. A reader's module is imported only when a file needs it."""

import re
import struct
from collections.abc import Callable
from pkgutil import resolve_name
from typing import NamedTuple

from inference.data.formats import npy
from inference.data.refusals import naming_damage, refuse_sheet
from inference.data.table import LabelledTable
from inference.errors import InputError, listing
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
_MATLAB_MARK = rb"MATLAB \d\.\d MAT-file"
# The digits of a MATLAB 4 header's first number: the byte order, zero, the type of number, and full, text or sparse.
_MATLAB_4_TYPES = {1000 * order + 10 * number + form for order in (0, 1) for number in range(6) for form in range(3)}
ZIP_MARK = b"PK\x03\x04"


class FileFormat(NamedTuple):
    name: str
    reader: str
    """The function that makes a table of the bytes, as "module:function" within this package."""
    has_mark: Callable[[bytes], object]
    holds_several: bool = False

    def check_options(self, budget: Budget) -> None:
        if not self.holds_several:
            refuse_sheet(budget)
        if budget.options.header is not None or budget.options.header_row:
            option = "--header-row" if budget.options.header_row else "--header"
            raise InputError(f"{option} does not apply to {budget.label}: only text and Excel files have a header row.")

    def read(self, raw: bytes, budget: Budget) -> LabelledTable:
        self.check_options(budget)
        read = resolve_name(f"{__package__}.{self.reader}")
        if self not in _PACKAGE_FORMATS:
            return read(raw, budget)
        with naming_damage(budget.label, self.name):
            return read(raw, budget)


def _begins(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_json_biom(raw: bytes) -> bool:
    # Without their zero bytes, the first characters are alike in every Unicode encoding.
    if not _JSON_OBJECT.match(raw[:1024].replace(b"\0", b"")):
        return False
    return any(word.encode(code) in raw for code in ("utf-8", "utf-16-le", "utf-32-le") for word in _BIOM_WORDS)


def _is_matlab_73(raw: bytes) -> bool:
    return bool(re.match(_MATLAB_MARK, raw)) and raw.startswith(b"\x89HDF", 512)


def _is_matlab_4(raw: bytes) -> bool:
    """Version 4 has no signature, but no text begins like the header of its first variable."""
    if len(raw) <= 20:
        return False
    for order in "<>":
        form, rows, columns, imaginary, name_length = struct.unpack_from(order + "5i", raw)
        is_header = form in _MATLAB_4_TYPES and min(rows, columns) >= 0 and imaginary in (0, 1)
        if is_header and name_length > 0 and raw.startswith(b"\0", 19 + name_length):
            return True
    return False


def _is_parquet(raw: bytes) -> bool:
    return raw.startswith(b"PAR1") and raw.endswith(b"PAR1")


NPZ = FileFormat("NumPy", "npy:read_npz", _begins(ZIP_MARK), holds_several=True)
MATRIX_MARKET = FileFormat("Matrix Market", "matrix_market:read", _begins(rb"(?i)(\xef\xbb\xbf)?%%MatrixMarket"))
_ARRAY_FORMATS = (
    FileFormat("NumPy", "npy:read_npy", _begins(npy.MARK)),
    FileFormat("MATLAB", "matlab_hdf5:read", _is_matlab_73, holds_several=True),
    FileFormat("MATLAB", "matlab:read_version_5", _begins(_MATLAB_MARK), holds_several=True),
    FileFormat("MATLAB", "matlab:read_version_4", _is_matlab_4, holds_several=True),
    FileFormat("Parquet", "arrow:read_parquet", _is_parquet),
    FileFormat("Feather", "arrow:read_feather", _begins(rb"ARROW1\0\0")),
)
# The formats of statistical packages and of sequencing tools. A message about damage names them.
_PACKAGE_FORMATS = (
    FileFormat("HDF5 (BIOM or AnnData)", "detect:read_hdf5", _begins(rb"\x89HDF"), holds_several=True),
    MATRIX_MARKET,
    FileFormat("BIOM", "biom:read_json", _is_json_biom),
    FileFormat("R", "r_tables:read", _begins(_R_MARK), holds_several=True),
    FileFormat("SPSS", "spss:read", _begins(_SPSS_MARK)),
    FileFormat("Stata", "stata:read", _begins(_STATA_MARK)),
    FileFormat("SAS", "sas:read", _begins(_SAS_MARK)),
    FileFormat("SAS transport", "sas_transport:read", _begins(_TRANSPORT_MARK), holds_several=True),
)


def format_of(raw: bytes) -> FileFormat | None:
    """None if the bytes have no mark of a binary format, and so may be text."""
    return next((form for form in (*_ARRAY_FORMATS, *_PACKAGE_FORMATS) if form.has_mark(raw)), None)


def package_format_of(raw: bytes) -> FileFormat | None:
    return next((form for form in _PACKAGE_FORMATS if form.has_mark(raw)), None)


def read_hdf5(raw: bytes, budget: Budget) -> LabelledTable:
    """Only the names inside an HDF5 file tell which kind of table it holds."""
    from inference.data.formats import anndata, biom, hdf5, tenx

    with hdf5.open_hdf5(raw, budget.label) as file:
        if biom.is_biom(file):
            with naming_damage(budget.label, "BIOM"):
                return biom.read_hdf5(file, budget)
        if anndata.is_anndata(file):
            with naming_damage(budget.label, "AnnData"):
                return anndata.read_anndata(file, budget)
        if tenx.matrices(file):
            with naming_damage(budget.label, "10x Genomics"):
                return tenx.read_hdf5(file, budget)
        raise InputError(
            f"{budget.label} is an HDF5 file that holds {listing(file) or 'nothing'}, and is neither BIOM, AnnData, "
            "10x Genomics nor MATLAB. Save the table as CSV or Parquet."
        )

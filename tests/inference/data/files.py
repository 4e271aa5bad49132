"""Files as other programs save them, for the tests of the readers."""

import struct
import zipfile

import h5py
import numpy as np
from openpyxl import Workbook
from scipy import sparse

from inference.data.prepare import prepare
from inference.options import parse_options


def read(source, **options):
    return prepare(source, parse_options(options))[0]


def notes(source, **options):
    return " ".join(prepare(source, parse_options(options))[1].notes)


def save_workbook(path, rows):
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def edit_part(path, edit, part="xl/worksheets/sheet1.xml"):
    """Change the XML of one part of a workbook."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    changed = edit(parts.get(part, ""))
    assert changed != parts.get(part)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (parts | {part: changed}).items():
            archive.writestr(name, text)
    return path


def add_shared_strings(path, items):
    """Give a workbook the table of texts that Excel writes."""
    namespace = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    edit_part(path, lambda xml: f'<sst xmlns="{namespace}">{items}</sst>', "xl/sharedStrings.xml")
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    entry = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/>'
    return edit_part(path, lambda xml: xml.replace("</Types>", entry + "</Types>"), "[Content_Types].xml")


def save_matlab_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _write_73(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def _write_73(parent, name, value):
    if isinstance(value, dict):
        item, of_class = parent.create_group(name), "struct"
        for field, content in value.items():
            _write_73(item, field, content)
    elif isinstance(value, str):
        item, of_class = parent.create_dataset(name, data=[[ord(letter)] for letter in value], dtype="u2"), "char"
    elif sparse.issparse(value):
        item, of_class = parent.create_group(name), "logical" if value.dtype == bool else "double"
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["jc"] = value.indptr.astype("u8")
        if value.nnz:
            item["ir"] = value.indices.astype("u8")
            item["data"] = _stored(value.data)
    elif np.asarray(value).dtype == object:
        store = parent.file.require_group("#refs#")
        references = [_write_73(store, str(len(store)), cell).ref for cell in value.flat]
        cells = np.array(references, h5py.ref_dtype).reshape(np.atleast_2d(value).shape)
        item, of_class = parent.create_dataset(name, data=cells.T), "cell"
    elif not np.size(value):
        item, of_class = parent.create_dataset(name, data=value.shape, dtype="u8"), "double"
        item.attrs["MATLAB_empty"] = np.uint8(1)
    else:
        item, of_class = parent.create_dataset(name, data=_stored(np.atleast_2d(value).T)), "double"
    item.attrs["MATLAB_class"] = np.bytes_(of_class)
    return item


def _stored(values):
    if values.dtype.kind == "c":
        return np.ascontiguousarray(values).view([("real", "f8"), ("imag", "f8")])
    return values.astype("u1" if values.dtype == bool else "f8")


def add_matlab_object(path, name, of_class):
    """Add the stub that MATLAB saves for an object, whose content lies elsewhere in a form of its own."""
    if path.read_bytes().startswith(b"MATLAB 7.3"):
        with h5py.File(path, "r+") as file:
            file[name] = np.array([[0xDD000000, 2, 1, 1, 1, 1]], "u4")
            file[name].attrs["MATLAB_class"] = np.bytes_(of_class)
        return

    def element(form, data):
        return struct.pack("<2I", form, len(data)) + data + bytes(-len(data) % 8)

    texts = [element(1, text.encode()) for text in (name, "MCOS", of_class)]
    with path.open("ab") as file:
        file.write(element(14, element(6, struct.pack("<2I", 17, 0)) + b"".join(texts) + element(14, b"")))

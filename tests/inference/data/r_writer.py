"""R's serialisation, as far as the tests need it. Each function gives the bytes of one object."""

import struct

import numpy as np

NA = -(2**31)
SYMBOL, PAIRS, TEXT, LOGICAL, INTEGER, DOUBLE, TEXTS, LIST, S4, ALTREP = 1, 2, 9, 10, 13, 14, 16, 19, 25, 238
HAS_ATTRIBUTES, HAS_TAG, UTF8, LATIN1 = 1 << 9, 1 << 10, 1 << 15, 1 << 14


def words(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


NULL = words(254)


def text(word):
    """None is NA, and bytes are marked as Latin-1."""
    if word is None:
        return words(TEXT, -1)
    encoded, mark = (word, LATIN1) if isinstance(word, bytes) else (word.encode(), UTF8)
    return words(TEXT | mark, len(encoded)) + encoded


def symbol(name):
    return words(SYMBOL) + text(name)


def pairs(members):
    return b"".join(words(PAIRS | HAS_TAG) + symbol(name) + value for name, value in members.items()) + NULL


def _object(kind, content, attributes):
    return words(kind | HAS_ATTRIBUTES) + content + pairs(attributes) if attributes else words(kind) + content


def doubles(values, attributes=None):
    return _object(DOUBLE, words(len(values)) + np.asarray(values, ">f8").tobytes(), attributes)


def integers(values, attributes=None, kind=INTEGER):
    return _object(kind, words(len(values), *values), attributes)


def texts(values, attributes=None):
    return _object(TEXTS, words(len(values)) + b"".join(map(text, values)), attributes)


def listed(members, attributes=None):
    names = {"names": texts(list(members))} if isinstance(members, dict) else {}
    values = members.values() if names else members
    return _object(LIST, words(len(members)) + b"".join(values), names | (attributes or {}))


def of_class(*names):
    return {"class": texts(names)}


def instance(name, slots):
    return _object(S4, b"", slots | of_class(name))


def sequence(length):
    """1:length, as R stores it without its cells."""
    rule = words(PAIRS) + symbol("compact_intseq") + words(PAIRS) + symbol("base") + NULL
    return words(ALTREP) + rule + doubles([length, 1, 1]) + NULL


def data_frame(columns, rows):
    names = integers([NA, -rows]) if isinstance(rows, int) else texts(rows)
    return listed(columns, of_class("data.frame") | {"row.names": names})


def frame_of(frame):
    return data_frame({name: doubles(column) for name, column in frame.items()}, len(frame))


def dimnames(rows, columns):
    return listed([texts(names) if names else NULL for names in (rows, columns)])


def matrix(cells, rows=None, columns=None, attributes=None, vector=doubles):
    shape = {"dim": integers(np.shape(cells)), "dimnames": dimnames(rows, columns)}
    return vector(np.ravel(cells, "F").tolist(), shape | (attributes or {}))


def sparse_matrix(cells, rows=None, columns=None):
    slots = {"i": integers(cells.indices), "p": integers(cells.indptr), "x": doubles(cells.data)}
    return instance("dgCMatrix", slots | {"Dim": integers(cells.shape), "Dimnames": dimnames(rows, columns)})


def save_r(path, content, version=3, pack=bytes):
    """An .rds file of one object, or a workspace of a dictionary of them."""
    header = b"X\n" + (words(3, 0x40400, 0x30500, 5) + b"UTF-8" if version == 3 else words(2, 0x40400, 0x20300))
    is_workspace = isinstance(content, dict)
    path.write_bytes(pack(b"RDX%d\n" % version + header + pairs(content) if is_workspace else header + content))
    return path

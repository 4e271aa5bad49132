"""Small SAS data sets: 32 bits and little-endian, with the description and the first rows on one page."""

import struct

import numpy as np

MAGIC = bytes(12) + bytes.fromhex("c2ea8160 b31411cf bd920800 09c7318c 181f1011")
HEADER, PAGE = 1024, 4096
UTF8 = 20
META_PAGE, DATA_PAGE, MIXED_PAGE, HAS_DELETED = 0, 256, 512, 128
COMPRESSED_ROW, DELETED_ROW = 4, 5


def special_missing(letter):
    return struct.unpack("<d", bytes(5) + bytes([255 - ord(letter)]) + b"\xff\xff")[0]


def _page(kind, subheaders, rows=(), is_deleted=()):
    """Each subheader comes with the state that its pointer gives."""
    starts = PAGE - np.cumsum([0, *(len(part) for part, _ in subheaders)])
    pointers = b"".join(
        struct.pack("<2I2B2x", start, len(part), state, 1) for start, (part, state) in zip(starts[1:], subheaders)
    )
    body = pointers + bytes(len(pointers) % 8) + b"".join(rows)
    end = np.packbits(np.array(is_deleted, bool)).tobytes() + b"".join(part for part, _ in reversed(subheaders))
    free = PAGE - 24 - len(body) - len(end)
    flags = kind | HAS_DELETED * any(is_deleted)
    return (
        struct.pack("<12xI3H2x", free, flags, len(subheaders) + len(rows), len(subheaders)) + body + bytes(free) + end
    )


def _compressed(row):
    """A row of at most 16 bytes and eight spaces, as one run that is copied and one of spaces."""
    assert row.endswith(b" " * 8)
    return bytes([0x80 + len(row) - 9]) + row[:-8] + b"\xe6"


def save_sas7bdat(path, frame, labels=None, formats=None, rows=None, deleted=(), per_page=None, compress=False):
    """Each cell has eight bytes. ``rows`` overstates their number, and ``deleted`` has the places of some."""
    n, p = frame.shape
    per_page = per_page or n
    store = bytearray(12) + (b"SASYZCRL" if compress else bytes(8)) + bytes(8)

    def stored(text):
        place = struct.pack("<3H", 0, len(store), len(text.encode()))
        store.extend(text.encode())
        return place

    is_numeric = [frame[name].dtype == float for name in frame]
    names = b"".join(stored(name) + bytes(2) for name in frame)
    cells = b"".join(struct.pack("<2I2xBx", 8 * j, 8, 1 if is_numeric[j] else 2) for j in range(p))
    shown = [stored((formats or {}).get(name, "")) + stored((labels or {}).get(name, "")) for name in frame]
    store[:2] = struct.pack("<H", len(store))
    sizes = struct.pack("<16x3I4x2I16xI", 8 * p, rows or n, len(deleted), p, 0, per_page)
    sizes = (sizes.ljust(358, b"\0") + struct.pack("<3H", 0, 12, 8 * compress)).ljust(476, b"\0")
    parts = [
        b"\xf7\xf7\xf7\xf7" + sizes,
        b"\xf6\xf6\xf6\xf6" + struct.pack("<I4x", p),
        b"\xfd\xff\xff\xff" + store,
        b"\xff\xff\xff\xff" + bytes(8) + names + bytes(8),
        b"\xfc\xff\xff\xff" + bytes(8) + cells + bytes(8),
        *(b"\xfe\xfb\xff\xff" + bytes(30) + places + bytes(6) for places in shown),
    ]
    packed = [
        b"".join(cell.encode().ljust(8) if isinstance(cell, str) else struct.pack("<d", cell) for cell in row)
        for row in frame.itertuples(index=False)
    ]
    pages = []
    for first in range(0, n, per_page):
        own = range(first, min(first + per_page, n))
        subheaders = [] if first else [(part, 0) for part in parts]
        if compress:
            subheaders += [(_compressed(packed[row]), DELETED_ROW if row in deleted else COMPRESSED_ROW) for row in own]
            pages.append(_page(META_PAGE, subheaders))
        else:
            kind = DATA_PAGE if first else MIXED_PAGE
            pages.append(_page(kind, subheaders, [packed[row] for row in own], [row in deleted for row in own]))
    header = bytearray(MAGIC.ljust(HEADER, b"\0"))
    header[37], header[70] = 1, UTF8
    header[216:224] = b"9.0401M0"
    struct.pack_into("<3I", header, 196, HEADER, PAGE, len(pages))
    path.write_bytes(header + b"".join(pages))
    return path

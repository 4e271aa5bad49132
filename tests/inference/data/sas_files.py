"""The simplest SAS data set: 32 bits, little-endian, uncompressed, and with everything on one page."""

import struct

import numpy as np

MAGIC = bytes(12) + bytes.fromhex("c2ea8160 b31411cf bd920800 09c7318c 181f1011")
HEADER, PAGE = 1024, 4096
UTF8, MIXED_PAGE = 20, 512


def special_missing(letter):
    return struct.unpack("<d", bytes(5) + bytes([255 - ord(letter)]) + b"\xff\xff")[0]


def save_sas7bdat(path, frame, labels=None, formats=None, rows=None):
    """Each cell has eight bytes. ``rows`` overstates their number."""
    n, p = frame.shape
    store = bytearray(28)

    def stored(text):
        place = struct.pack("<3H", 0, len(store), len(text.encode()))
        store.extend(text.encode())
        return place

    is_numeric = [frame[name].dtype == float for name in frame]
    names = b"".join(stored(name) + bytes(2) for name in frame)
    cells = b"".join(struct.pack("<2I2xBx", 8 * j, 8, 1 if is_numeric[j] else 2) for j in range(p))
    shown = [stored((formats or {}).get(name, "")) + stored((labels or {}).get(name, "")) for name in frame]
    store[:2] = struct.pack("<H", len(store))
    sizes = struct.pack("<16x2I8x2I16xI", 8 * p, rows or n, p, 0, n).ljust(476, b"\0")
    parts = [
        b"\xf7\xf7\xf7\xf7" + sizes,
        b"\xf6\xf6\xf6\xf6" + struct.pack("<I4x", p),
        b"\xfd\xff\xff\xff" + store,
        b"\xff\xff\xff\xff" + bytes(8) + names + bytes(8),
        b"\xfc\xff\xff\xff" + bytes(8) + cells + bytes(8),
        *(b"\xfe\xfb\xff\xff" + bytes(30) + places + bytes(6) for places in shown),
    ]
    starts = PAGE - np.cumsum([len(part) for part in parts])
    page = struct.pack("<16x3H2x", MIXED_PAGE, len(parts) + n, len(parts))
    page += b"".join(struct.pack("<2I4x", start, len(part)) for start, part in zip(starts, parts))
    page += bytes(len(page) % 8)
    for row in frame.itertuples(index=False):
        page += b"".join(cell.encode().ljust(8) if isinstance(cell, str) else struct.pack("<d", cell) for cell in row)
    header = bytearray(MAGIC.ljust(HEADER, b"\0"))
    header[37], header[70] = 1, UTF8
    struct.pack_into("<3I", header, 196, HEADER, PAGE, 1)
    path.write_bytes(header + page.ljust(starts[-1], b"\0") + b"".join(reversed(parts)))
    return path

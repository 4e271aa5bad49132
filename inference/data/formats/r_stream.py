"""R's serialisation, in its binary and text forms, as a tree of nodes.

The format gives no object's size. So functions, environments and byte code must be followed to their
ends too, although nothing of them is kept.
"""

import codecs
import io
import re
import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

MISSING_INTEGER = -(2**31)
_HEADER = re.compile(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n")
_HAS_ATTRIBUTES = 1 << 9
_HAS_TAG = 1 << 10
_IS_LATIN1 = 1 << 14
_IS_UTF8 = 1 << 15


class RKind(IntEnum):
    """The type of an object, which is the lowest byte of its flags."""

    SYMBOL = 1
    PAIRS = 2
    FUNCTION = 3
    ENVIRONMENT = 4
    PROMISE = 5
    CALL = 6
    SPECIAL = 7
    BUILTIN = 8
    TEXT = 9
    LOGICALS = 10
    INTEGERS = 13
    DOUBLES = 14
    COMPLEX = 15
    TEXTS = 16
    DOTS = 17
    LIST = 19
    EXPRESSIONS = 20
    BYTE_CODE = 21
    POINTER = 22
    WEAK_REFERENCE = 23
    RAW = 24
    S4 = 25
    RULE = 238
    PAIRS_WITH_ATTRIBUTES = 239
    CALL_WITH_ATTRIBUTES = 240
    BASE_ENVIRONMENT = 241
    EMPTY_ENVIRONMENT = 242
    REPEATED_CODE = 243
    REPEATABLE_CODE = 244
    PERSISTENT = 247
    PACKAGE = 248
    NAMESPACE = 249
    BASE_NAMESPACE = 250
    MISSING_ARGUMENT = 251
    UNBOUND = 252
    GLOBAL_ENVIRONMENT = 253
    NULL = 254
    REFERENCE = 255


_KINDS = {kind.value: kind for kind in RKind}
_CHAINS = {RKind.PAIRS, RKind.FUNCTION, RKind.PROMISE, RKind.CALL, RKind.DOTS}
_NAMED_PLACES = {RKind.PERSISTENT, RKind.PACKAGE, RKind.NAMESPACE}
# Later objects may refer to these by their number.
_NUMBERED = {RKind.SYMBOL, RKind.ENVIRONMENT, RKind.POINTER, RKind.WEAK_REFERENCE, *_NAMED_PLACES}
_CELL_TYPES = {RKind.LOGICALS: "i4", RKind.INTEGERS: "i4", RKind.DOUBLES: "f8"}
_CODE_WITH_ATTRIBUTES = {RKind.PAIRS_WITH_ATTRIBUTES, RKind.CALL_WITH_ATTRIBUTES}
_CODE_CHAINS = {RKind.PAIRS, RKind.CALL, RKind.REPEATABLE_CODE, *_CODE_WITH_ATTRIBUTES}


@dataclass(slots=True)
class RNode:
    kind: RKind
    value: Any = None
    """An array of numbers, the bytes of a text, the text node of a symbol, or a list of nodes."""
    attributes: "RNode | None" = None
    tags: "list[RNode | None] | None" = None
    """The symbols that name the members of a list of pairs."""
    encoding: str | None = None
    """The encoding with which a text is marked."""


class _BinaryForm:
    def __init__(self, file: io.BytesIO, order: str) -> None:
        self._file = file
        self._order = order
        self._integer = struct.Struct(f"{order}i")

    def integer(self) -> int:
        return self._integer.unpack(self.text(4))[0]

    def numbers(self, cell_type: str, count: int) -> np.ndarray:
        stored = np.dtype(self._order + cell_type)
        return np.frombuffer(self.text(count * stored.itemsize), stored).astype(cell_type)

    def text(self, length: int) -> bytes:
        content = self._file.read(length)
        if len(content) != length:
            raise EOFError("it ends inside an object")
        return content

    def skip_bytes(self, count: int) -> None:
        self.text(count)


class _TextForm:
    """Each number, text and byte has a line of its own."""

    def __init__(self, file: io.BytesIO) -> None:
        self._file = file

    def integer(self) -> int:
        line = self._line()
        return MISSING_INTEGER if line == b"NA" else int(line)

    def numbers(self, cell_type: str, count: int) -> np.ndarray:
        read = self.integer if cell_type == "i4" else self._double
        return np.fromiter((read() for _ in range(count)), cell_type)

    def text(self, length: int) -> bytes:
        # R's escapes are Python's, but for that of the question mark.
        escaped = self._line().replace(b"\\?", b"?")
        content = codecs.decode(escaped, "unicode_escape").encode("latin-1")
        if len(content) != length:
            raise ValueError("a text does not have its stated length")
        return content

    def skip_bytes(self, count: int) -> None:
        for _ in range(count):
            self._line()

    def _double(self) -> float:
        line = self._line().decode()
        if line == "NA":
            return np.nan
        return float.fromhex(line) if "x" in line else float(line)

    def _line(self) -> bytes:
        line = self._file.readline()
        if not line.endswith(b"\n"):
            raise EOFError("it ends inside an object")
        return line.rstrip(b"\r\n")


def parse_stream(raw: bytes) -> tuple[RNode, str | None]:
    """The file's object, and the encoding of the R that wrote it, if the file names that."""
    header = _HEADER.match(raw)
    if header is None:
        raise ValueError("its format is older than that of R 1.4")
    file = io.BytesIO(raw)
    file.seek(header.end())
    # The format's version, a small number, comes first. Two versions of R follow it.
    order = ">" if raw.startswith(b"\0", header.end()) else "<"
    form = _TextForm(file) if header[1] == b"A" else _BinaryForm(file, order)
    version = form.numbers("i4", 3)[0]
    if version not in (2, 3):
        raise ValueError(f"its format has the unknown version {version}")
    encoding = form.text(form.integer()).decode("ascii") if version == 3 else None
    content = _NodeReader(form).node()
    if file.read(1):
        raise ValueError("its objects do not end where the file does")
    return content, encoding


class _NodeReader:
    def __init__(self, form: _BinaryForm | _TextForm) -> None:
        self._form = form
        self._numbered: list[RNode] = []

    def node(self, flags: int | None = None) -> RNode:
        """The next object, whose ``flags`` may have been read already."""
        flags = self._form.integer() if flags is None else flags
        kind = _KINDS.get(flags & 0xFF)
        if kind is None:
            raise ValueError(f"an object has the unknown type {flags & 0xFF}")
        if kind is RKind.REFERENCE:
            number = flags >> 8 or self._form.integer()
            return self._numbered[number - 1]
        if kind in _CHAINS:
            return self._chain(flags)
        node = RNode(kind)
        if kind in _NUMBERED:
            self._numbered.append(node)
        node.value = self._content(kind)
        if kind is RKind.TEXT and flags & (_IS_UTF8 | _IS_LATIN1):
            node.encoding = "utf-8" if flags & _IS_UTF8 else "cp1252"
        if flags & _HAS_ATTRIBUTES or kind in (RKind.RULE, RKind.ENVIRONMENT):
            node.attributes = self.node()
        return node

    def _content(self, kind: RKind) -> Any:
        form = self._form
        if kind in (RKind.TEXT, RKind.SPECIAL, RKind.BUILTIN):
            length = form.integer()
            return None if length == -1 else form.text(length)
        if kind in _CELL_TYPES:
            return form.numbers(_CELL_TYPES[kind], self._length())
        if kind in (RKind.TEXTS, RKind.LIST, RKind.EXPRESSIONS):
            return self._nodes(self._length())
        if kind is RKind.SYMBOL:
            return self.node()
        if kind in (RKind.RULE, RKind.POINTER):
            return self._nodes(2)
        self._skip_content(kind)
        return None

    def _skip_content(self, kind: RKind) -> None:
        """The kinds that are not named here, such as NULL, have none."""
        form = self._form
        if kind is RKind.RAW:
            form.skip_bytes(self._length())
        elif kind is RKind.COMPLEX:
            form.numbers("f8", 2 * self._length())
        elif kind is RKind.ENVIRONMENT:
            # Whether it is locked; its parent, and its members as a list and as a hash table.
            form.integer()
            self._nodes(3)
        elif kind in _NAMED_PLACES:
            form.integer()
            self._nodes(self._length())
        elif kind is RKind.BYTE_CODE:
            # The number of expressions that come more than once.
            form.integer()
            self._skip_byte_code()

    def _nodes(self, count: int) -> list[RNode]:
        return [self.node() for _ in range(count)]

    def _length(self) -> int:
        length = self._form.integer()
        if length == -1:
            high = self._form.integer()
            length = (high << 32) + self._form.integer() % 2**32
        if length < 0:
            raise ValueError("a vector has a negative length")
        return length

    def _chain(self, flags: int) -> RNode:
        """A list of pairs, of which each holds a member and the rest of the list."""
        chain = RNode(RKind(flags & 0xFF), [])
        chain.tags = []
        while flags & 0xFF in _CHAINS:
            if flags & _HAS_ATTRIBUTES:
                attributes = self.node()
                chain.attributes = chain.attributes if chain.value else attributes
            chain.tags.append(self.node() if flags & _HAS_TAG else None)
            chain.value.append(self.node())
            flags = self._form.integer()
        self.node(flags)
        return chain

    def _skip_byte_code(self) -> None:
        """Its instructions, and then its constants, each after its kind."""
        self.node()
        for _ in range(self._length()):
            kind = self._form.integer()
            if kind == RKind.BYTE_CODE:
                self._skip_byte_code()
            else:
                self._skip_constant(kind)

    def _skip_constant(self, kind: int) -> None:
        """In byte code, a pair has its kind in place of flags, and always has a tag."""
        form = self._form
        while kind in _CODE_CHAINS:
            if kind == RKind.REPEATABLE_CODE:
                form.integer()
                kind = form.integer()
            self._nodes(2 if kind in _CODE_WITH_ATTRIBUTES else 1)
            self._skip_constant(form.integer())
            kind = form.integer()
        if kind == RKind.REPEATED_CODE:
            form.integer()
        else:
            self.node()

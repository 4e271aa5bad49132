"""The objects in an R file, as plain vectors with attributes. Functions and promises are parsed, and never run."""

import codecs
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from inference.data.formats.r_stream import MISSING_INTEGER, RKind, RNode, parse_stream
from inference.data.text.encoding import decoded, stated_encoding
from inference.errors import InputError
from inference.memory.budget import Budget

# A node, and its text, list or array.
_BYTES_PER_OBJECT = 250
# The first word of a text in ASCII, UTF-8 or Latin-1, and of NULL; then the first two of NA and of single values.
_OBJECT_MARKS = [(0x40009,), (0x8009,), (0x4009,), (254,), (9, -1), (10, 1), (13, 1), (14, 1), (16, 1)]
_NUMBERS = {RKind.LOGICALS, RKind.INTEGERS, RKind.DOUBLES}
_SEQUENCES = {"compact_intseq": RKind.INTEGERS, "compact_realseq": RKind.DOUBLES}
_REMEDY = "Save the table alone, with saveRDS(table, file)."


@dataclass
class RFile:
    """What the objects of one file share. The budget grows as vectors are spelled out."""

    budget: Budget
    encoding: str | None

    def take(self, size: float, what: str) -> None:
        self.budget = self.budget.taking(size, what)


class RValue:
    """One object. R may store a vector as a rule (ALTREP), which is spelled out only when its cells are asked for."""

    def __init__(self, node: RNode, source: RFile) -> None:
        self.node = node
        self.source = source

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        return dict(self._pairs(self.node.attributes))

    @cached_property
    def classes(self) -> list[str]:
        return self.texts_of("class")

    @property
    def kind(self) -> RKind:
        if self._rule.startswith("wrap_"):
            return self._operand.kind
        if self._rule == "deferred_string":
            return RKind.TEXTS
        return _SEQUENCES.get(self._rule, self.node.kind)

    @property
    def is_numeric(self) -> bool:
        return self.kind in _NUMBERS

    @property
    def is_vector(self) -> bool:
        return self.is_numeric or self.kind is RKind.TEXTS

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.attributes["dim"].numbers())) if "dim" in self.attributes else (self.size,)

    @property
    def size(self) -> int:
        if self._rule in _SEQUENCES:
            return int(self.node.value[1].value[0])
        return self._operand.size if self._rule else len(self.node.value)

    def numbers(self) -> np.ndarray:
        """Floats, with NaN for NA. The NaN of a double keeps its bits."""
        if self._rule in _SEQUENCES:
            _, start, step = self.node.value[1].value
            self.source.take(16 * self.size, f"a sequence of {self.size:,} numbers")
            return start + step * np.arange(self.size, dtype=float)
        if self._rule:
            return self._operand.numbers()
        cells = self.node.value
        return cells if self.kind is RKind.DOUBLES else np.where(cells == MISSING_INTEGER, np.nan, cells)

    def texts(self) -> list[str]:
        """Texts, with "" for NA."""
        if self.is_numeric:
            self.source.take(100 * self.size, f"{self.size:,} texts")
            return ["" if np.isnan(number) else f"{number:.15g}" for number in self.numbers().tolist()]
        if self._rule:
            return self._operand.texts()
        return [self._text(cell) for cell in self.node.value] if self.kind is RKind.TEXTS else []

    def texts_of(self, attribute: str) -> list[str]:
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    def items(self) -> list[tuple[str, "RValue"]]:
        """The members of a list, or the objects of a workspace. One without a name goes by its number."""
        if self.kind is not RKind.LIST:
            return list(self._pairs(self.node))
        cells = self._operand.node.value if self._rule else self.node.value
        names = self.texts_of("names") or [""] * len(cells)
        members = enumerate(zip(names, cells, strict=True), 1)
        return [(name or str(number), RValue(cell, self.source)) for number, (name, cell) in members]

    @cached_property
    def _rule(self) -> str:
        return self._symbol(self.node.value[0].value[0]) if self.node.kind is RKind.RULE else ""

    @property
    def _operand(self) -> "RValue":
        """The vector that a rule wraps, or writes as text."""
        state = self.node.value[1]
        return RValue(state.value[0], self.source)

    def _pairs(self, node: RNode | None) -> Iterator[tuple[str, "RValue"]]:
        if node is not None and node.kind is RKind.PAIRS:
            for tag, member in zip(node.tags or (), node.value):
                yield self._symbol(tag) if tag else "", RValue(member, self.source)

    def _symbol(self, node: RNode) -> str:
        return self._text(node.value)

    def _text(self, cell: RNode) -> str:
        text = cell.value or b""
        if text.isascii():
            return text.decode()
        return decoded(text, cell.encoding or self.source.encoding)


def parse(raw: bytes, budget: Budget) -> RValue:
    """The one object of an .rds file, or the list of a workspace's objects."""
    source = RFile(budget, stated_encoding(budget))
    # Each vector is read, put into this machine's byte order, and then made of floats.
    source.take(3 * len(raw), f"{len(raw):,} bytes of R objects")
    _check_objects(raw, source)
    try:
        content, encoding = parse_stream(raw)
    except RecursionError:
        raise InputError(f"{budget.label} is an R file of too deeply nested objects. {_REMEDY}") from None
    source.encoding = source.encoding or _known(encoding)
    return RValue(content, source)


def _check_objects(raw: bytes, source: RFile) -> None:
    """Estimate the number of objects from their first bytes, unless even the greatest possible number fits."""
    budget = source.budget
    if budget.held + _BYTES_PER_OBJECT * len(raw) / 4 < budget.allowed:
        return
    form = raw[2:3] if raw.startswith(b"RD") else raw[:1]
    if form == b"A":
        count = raw.count(b"\n") // 3
    else:
        order = ">" if form == b"X" else "<"
        count = sum(raw.count(struct.pack(f"{order}{len(mark)}i", *mark)) for mark in _OBJECT_MARKS)
    source.take(_BYTES_PER_OBJECT * count, f"about {count:,} texts and other R objects")


def _known(encoding: str | None) -> str | None:
    """The encoding that R wrote in, if Python knows it. One that says ASCII tells nothing of the other letters."""
    try:
        name = codecs.lookup(encoding or "ascii").name
    except LookupError:
        return None
    return None if name == "ascii" else name

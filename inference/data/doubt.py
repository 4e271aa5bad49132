"""A warning about a table, with the options that would answer it."""

from collections.abc import Collection
from typing import Any, NamedTuple


class Doubt(NamedTuple):
    text: str
    remedy: dict[str, Any] = {}  # as keywords of `fit`, with None for an option to leave out


def named(columns: Collection[str]) -> str | list[str]:
    """Columns as the value of a repeated option: one list with commas, unless a name has a comma."""
    return list(columns) if any("," in name for name in columns) else ",".join(columns)


def verb(names: Any, one: str, several: str) -> str:
    """The form of a verb or a noun that suits so many names."""
    return one if len(names) == 1 else several

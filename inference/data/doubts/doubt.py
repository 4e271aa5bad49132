"""A warning about a table, with the options that would answer it."""

from typing import Any, NamedTuple


class Doubt(NamedTuple):
    text: str
    remedy: dict[str, Any] = {}  # as keywords of `fit`


def verb(names: Any, one: str, several: str) -> str:
    """The form of a verb or a noun that suits so many names."""
    return one if len(names) == 1 else several

"""Parse JSON or TOML that may be nested too deeply for Python."""

from collections.abc import Callable
from typing import Any

# Far more than any of our files has, and far less than would exhaust the stack of the code that reads them.
MAX_DEPTH = 32


class NestingError(ValueError):
    def __init__(self) -> None:
        super().__init__(f"its lists or tables are nested more than {MAX_DEPTH} deep")


def parse_nested(loads: Callable[[str], Any], text: str) -> Any:
    try:
        content = loads(text)
    except RecursionError:
        raise NestingError from None
    # TOML's dotted keys nest without any recursion in the parser.
    level = [content]
    for _ in range(MAX_DEPTH + 1):
        level = [member for value in level for member in _members(value)]
    if level:
        raise NestingError
    return content


def _members(value: object) -> list[object]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []

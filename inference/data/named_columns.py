"""Match the columns that options name to those of a table."""

import os
from collections.abc import Collection, Iterable
from fnmatch import fnmatchcase

from inference.data.table import spelled
from inference.options import Options, Source

_KEYWORDS = {"id": ("none",), "offset": ("total",), "ordinal": ("all", "auto"), "drop": ("text",)}
_SINGLE = ("id", "group", "subject", "offset")
_REPEATED = ("drop", "keep", "time", "ordinal", "adjust", "long")


def match_column_names(options: Options, columns: Collection[str]) -> Options:
    """A name matches whatever its letter case, if only one column does, and a repeated option takes a list with commas.

    A keyword such as "total", and the name of a file, stay as they are.
    """

    def one(option: str, name: Source) -> Source:
        if not isinstance(name, str) or name in _KEYWORDS.get(option, ()):
            return name
        return name if option in ("offset", "adjust") and _is_file(name) else spelled(name, columns)

    def several(option: str, names: Iterable[Source]) -> Iterable[Source]:
        for name in (one(option, name) for name in names):
            is_list = isinstance(name, str) and name not in columns
            parts = [spelled(part.strip(), columns) for part in name.split(",")] if is_list else []
            yield from parts if len(parts) > 1 and any(part in columns for part in parts) else [name]

    singles = {option: one(option, getattr(options, option)) for option in _SINGLE}
    lists = {option: tuple(several(option, getattr(options, option))) for option in _REPEATED}
    events = (*(spelled(name, columns) for name in options.events[:2]), *options.events[2:])
    return options.model_copy(update=singles | lists | {"events": events})


def matching(pattern: str, names: Collection[str]) -> list[str]:
    """The names that a pattern of the shell matches. Letter case counts if it can, and commas make a list."""
    if pattern in names:
        return [pattern]
    found = [name for name in names if fnmatchcase(name, pattern)]
    found = found or [name for name in names if fnmatchcase(name.casefold(), pattern.casefold())]
    if found or "," not in pattern:
        return found
    parts = [matching(part.strip(), names) for part in pattern.split(",")]
    return [name for part in parts for name in part] if all(parts) else []


def _is_file(name: str) -> bool:
    return os.path.isfile(os.path.expanduser(name))

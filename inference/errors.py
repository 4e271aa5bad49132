"""The error for input that the user can mend, and the wording that such errors share."""

import re
import shlex
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

# The C0 and C1 controls, the separators of lines, the marks that reorder text, and the stand-ins for undecodable bytes.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the cause and the place.

    >>> import inference
    >>> try:
    ...     inference.fit("absent.csv")
    ... except inference.InputError as error:
    ...     print(error)
    absent.csv: no such file.
    """

    def __str__(self) -> str:
        return printable(super().__str__())


class NeedsOption(InputError):
    """An error that other options would mend. ``remedy`` has them, as keywords of `fit`."""

    def __init__(self, message: str, remedy: dict[str, Any] | None = None) -> None:
        super().__init__(message)
        self.remedy = remedy or {}


def printable(text: str) -> str:
    """One line of text, with every character that a terminal would act on spelled out as Python does."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def as_arguments(options: Mapping[str, Any]) -> str:
    """Keywords of `fit`, as they are typed in a shell."""
    words = []
    for name, value in options.items():
        if name == "set":
            value = [f"{key}={','.join(map(str, own)) if isinstance(own, list) else own}" for key, own in value.items()]
        elif name == "levels":
            value = [",".join(f'"{level}"' if "," in level else level for level in scale) for scale in value]
        for part in value if isinstance(value, list | tuple) else [value]:
            if isinstance(part, bool):
                words.append("--no-header" if name == "header" and not part else flag(name))
            else:
                words += [flag(name), shlex.quote(str(part)) if str(part).isprintable() else str(part)]
    return " ".join(words)


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or all of them if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"The choices are {listing(by_lower_case.values(), 30)}." if by_lower_case else "There are none."


def flag(option: str) -> str:
    """The command line's spelling of an option."""
    return "--no-standardize" if option == "standardize" else "--" + option.replace("_", "-")

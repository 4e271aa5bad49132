"""The error for input that the user can mend, and the wording that such errors share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, table or option cannot be used. The message names the cause and the place.

    >>> import inference
    >>> try:
    ...     inference.fit("absent.csv")
    ... except inference.InputError as error:
    ...     print(error)
    absent.csv: no such file.
    """


def listing(names: Iterable[object], limit: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    quoted = [repr(str(name)) for name in names]
    rest = f" and {len(quoted) - limit} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + rest


def suggestion(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or all of them if none is near."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"The choices are {listing(by_lower_case.values(), 30)}." if by_lower_case else "There are none."


def flag(option: str) -> str:
    """The command line's spelling of an option."""
    return "--no-standardize" if option == "standardize" else "--" + option.replace("_", "-")

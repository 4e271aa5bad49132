"""From bytes to text."""

import codecs
from contextlib import suppress

from inference.errors import InputError
from inference.memory.budget import Budget
from inference.memory.limits import BYTES_PER_TEXT_BYTE

# UTF-32's mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]


def marked_encoding(raw: bytes, encoding: str | None) -> str | None:
    """The encoding that a byte-order mark shows, or that the zero bytes do if the user named none."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    start = raw[:4096]
    if not marked and not encoding and start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return marked


def decode(raw: bytes, label: str, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text of a file, and a note if its encoding had to be assumed."""
    marked = marked_encoding(raw, encoding)
    notes: tuple[str, ...] = ()
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise _unknown_encoding(encoding) from None
    except UnicodeError as error:
        if marked or encoding:
            raise InputError(f"{label} is not valid {marked or encoding}: {error}.") from None
        text = raw.decode("cp1252", errors="replace")
        line = raw.count(b"\n", 0, getattr(error, "start", 0)) + 1
        if ("\ufffd" in text or _is_mostly_utf8(raw)) and "\0" not in text:
            raise InputError(
                f"{label}, line {line}: the text is not UTF-8. Mend the line, or name the --encoding."
            ) from None
        notes = (
            f"{label}: line {line} is not UTF-8, and was read as Windows-1252. If names look wrong, give --encoding.",
        )
    if "\0" in text:
        raise InputError(f"{label} is not a table: it holds binary data. Save it as CSV, Excel, Parquet, .npy or .mat.")
    return text.lstrip("\ufeff").rstrip("\x1a"), notes


def _is_mostly_utf8(raw: bytes) -> bool:
    text = raw.decode(errors="replace")
    foreign = len(text) - len(text.encode("ascii", "ignore"))
    return 2 * text.count("\ufffd") < foreign


def decoded(text: bytes, encoding: str | None) -> str:
    """A text of a file that may not state its encoding."""
    with suppress(UnicodeError):
        return text.decode(encoding or "utf-8")
    return text.decode("cp1252", "replace")


def stated_encoding(budget: Budget) -> str | None:
    encoding = budget.options.encoding
    try:
        b"a".decode(encoding or "utf-8", "replace")
    except LookupError:
        raise _unknown_encoding(encoding) from None
    return encoding


def check_text_fits(raw: bytes, budget: Budget) -> None:
    """Refuse bytes whose text and cells would not fit. The budget holds the bytes themselves already."""
    budget.check_bytes((BYTES_PER_TEXT_BYTE - 1) * len(raw), f"{len(raw):,} bytes of text")


def _unknown_encoding(encoding: str | None) -> InputError:
    return InputError(f"--encoding {encoding} is not known. Examples: utf-8, cp1252, shift_jis.")

"""The refusals that several readers share."""

from collections.abc import Iterator
from contextlib import contextmanager

from inference.errors import InputError
from inference.memory.budget import Budget


def refuse_sheet(budget: Budget) -> None:
    if budget.options.sheet:
        raise InputError(f"--sheet does not apply to {budget.label}, which holds one table.")


def damaged(label: str, format_name: str, error: Exception) -> InputError:
    """Each library has its own exceptions for a broken file, and documents few of them."""
    reason = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
    if isinstance(error, KeyError):
        reason = f"a part is missing ({reason})"
    return InputError(
        f"{label}: this {format_name} file is damaged or cut short, and cannot be read: {reason}. "
        "Copy or save it again."
    )


@contextmanager
def naming_damage(label: str, format_name: str) -> Iterator[None]:
    """Take any unexpected error of a reader for damage to its file."""
    try:
        yield
    except (InputError, MemoryError, ImportError):
        raise
    except Exception as error:
        raise damaged(label, format_name, error) from error

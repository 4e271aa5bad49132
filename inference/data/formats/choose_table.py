"""Choose the table in a file that holds several things. One that cannot be read is never passed over in silence."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Literal

from inference.data.formats.frames import from_array
from inference.data.table import LabelledTable, spelled
from inference.errors import InputError, listing, suggestion
from inference.memory.budget import Budget


@dataclass(frozen=True)
class Entry:
    """One named thing in a NumPy or MATLAB file, as its header describes it."""

    name: str
    kind: Literal["values", "texts", "container", "extra"]
    """An array of values; a list of texts; something that may hold a table; or something that cannot."""
    shape: tuple[int, ...] = ()
    size: float = 0
    """The bytes of memory that loading it takes."""
    load: Callable[[], Any] | None = None
    fault: str = ""
    """What it is, if it cannot be read as a table."""
    remedy: str = ""


def choose(choices: list[str], wanted: str | None, label: str, kind: str) -> str:
    wanted = wanted and spelled(wanted, choices)
    if wanted is not None and wanted not in choices:
        raise InputError(f"{label} has no {kind} {wanted!r}. {suggestion(wanted, choices)}")
    if not choices:
        raise InputError(f"{label} holds no table.")
    if wanted is None and len(choices) > 1:
        raise InputError(
            f"{label} has several {kind}s: {listing(choices)}. Choose the data's with --sheet, "
            "and keep any other table in a file of its own."
        )
    return wanted or choices[0]


def array_entry(name: str, shape: tuple[int, ...], is_complex: bool, size: float, load: Callable[[], Any]) -> Entry:
    """The entry of an array of numbers, which must be real and have at most two dimensions."""
    if 0 in shape:
        return Entry(name, "extra", fault="an empty array", remedy="Save the table in it.")
    if is_complex:
        return Entry(
            name, "values", shape, fault="an array of complex numbers", remedy="Save its real part or its modulus."
        )
    if len(shape) > 2:
        fault = f"an array of {len(shape)} dimensions"
        return Entry(name, "values", shape, fault=fault, remedy="Save one slice of it, or reshape it to a matrix.")
    return Entry(name, "values", shape, size, load)


def read_entries(entries: list[Entry], budget: Budget) -> LabelledTable:
    """The table of the one matrix, or of the array that --sheet names."""
    chosen = _choose_entry(entries, budget.options.sheet, budget.label)
    if chosen.load is None:
        raise InputError(f"{budget.label}: {chosen.name!r} is {chosen.fault}, which cannot be read. {chosen.remedy}")
    place = f"array {chosen.name!r}"
    rows, columns = (*chosen.shape, 1, 1)[:2]
    budget.holding(chosen.size).check_table(rows, columns, 8, place)
    names = _names(entries, chosen.shape, budget.holding(chosen.size))
    table = from_array(chosen.load(), budget, names)
    if unread := [entry for entry in entries if entry.fault]:
        table = table.noting(f"the array {chosen.name!r} was read, and not {_described(unread)}.")
    return table


def _choose_entry(entries: list[Entry], wanted: str | None, label: str) -> Entry:
    arrays = [entry for entry in entries if entry.kind == "values" and math.prod(entry.shape) > 1]
    if wanted is not None:
        candidates = [*arrays, *(entry for entry in entries if entry.fault)]
    else:
        containers = [entry for entry in entries if entry.kind == "container"]
        matrices = [entry for entry in arrays if len(entry.shape) > 1]
        candidates = [*(matrices or arrays), *containers] or [entry for entry in entries if entry.fault][:1]
        if len(candidates) > 1 and any(entry.fault for entry in candidates):
            raise _doubt(candidates, label)
    by_name = {entry.name: entry for entry in candidates}
    return by_name[choose(list(by_name), wanted, label, "array")]


def _doubt(candidates: list[Entry], label: str) -> InputError:
    unreadable = [entry for entry in candidates if entry.fault]
    message = f"{label} holds what cannot be read, and may be the table: {_described(unreadable)}. "
    message += unreadable[0].remedy
    if readable := listing(entry.name for entry in candidates if not entry.fault):
        message += f" To read {readable} instead, choose it with --sheet, or keep it in a file of its own."
    return InputError(message)


def _described(entries: list[Entry], limit: int = 8) -> str:
    rest = f" and {len(entries) - limit} more" if len(entries) > limit else ""
    return ", ".join(f"{entry.name!r} ({entry.fault})" for entry in entries[:limit]) + rest


def _names(entries: Iterable[Entry], shape: tuple[int, ...], budget: Budget) -> list[str] | None:
    """The one list of texts that is as long as the matrix's rows are, or else as its columns are."""
    lists = [entry for entry in entries if entry.kind == "texts" and math.prod(entry.shape) in shape]
    lists = [entry for entry in lists if math.prod(entry.shape) == shape[-1]] or lists
    if len(lists) != 1 or lists[0].load is None:
        return None
    budget.check_bytes(lists[0].size, "its texts", f"array {lists[0].name!r}")
    names = [name.strip() for name in lists[0].load()]
    return names if all(names[1:]) else None

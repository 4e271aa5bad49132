"""Cells that are known only to be under a detection limit: --below-limit."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from inference.data.cells import is_missing, parse_number
from inference.data.feedback import Doubt, Reading
from inference.data.table import LabelledTable
from inference.errors import InputError, NeedsOption, as_arguments, listing
from inference.options import Options

# Readers do not tell these apart, so each stands for every missing cell.
_EMPTY = {"", "na", "nan"}
_BOUND = re.compile(r"(<=?|≤)\s*(?P<limit>.*)")
USUAL_CODE = re.compile(r"[<≤].*|b\.?d\.?l\.?|n\.?d\.?|b?l?lo[dq]|blq|below .*|not detected", re.IGNORECASE)


class Censored(NamedTuple):
    """A table whose cells under a limit hold that limit."""

    table: LabelledTable
    below: dict[str, np.ndarray]  # a mask for each column that has any


def mark_limits(table: LabelledTable, options: Options, reading: Reading) -> Censored:
    """A cell such as <0.5 has its own limit, whatever the codes. Any other gets its column's least value."""
    codes = _codes(options)
    if mistaken := [code for code in options.missing if USUAL_CODE.fullmatch(code.strip())]:
        text = f"{mistaken[0]!r} seems to mean that a value is low, and --missing fills it in as if it were unknown."
        reading.doubts.append(Doubt(f"{text} If so, give it to --below-limit instead."))
    if not codes:
        return Censored(table, {})
    if codes & _EMPTY and (options.missing or options.rank):
        raise InputError("--below-limit cannot take the empty cells under --missing or --rank, which empty others too.")
    columns = {}
    below = {}
    for name in table.names:
        if name in options.ordinal or name in table.ranks:
            continue
        numbers, is_text = table.parse(name)
        texts = [str(cell) for cell in table.columns[name][is_text].tolist()]
        is_below = _coded_numbers(table, name, numbers, codes) & ~is_text
        is_below[is_text] = [_is_coded(text, codes, table.decimal) for text in texts]
        # Any other text stays, and is refused later.
        if is_below.any() and is_below[is_text].all():
            own = np.full(len(table), np.nan)
            own[is_text] = [_own_limit(text, table.decimal) for text in texts]
            least = np.fmin.reduce(np.where(is_below, np.nan, numbers))
            columns[name] = np.where(is_below, np.where(np.isnan(own), least, own), numbers)
            below[name] = is_below & ~np.isnan(columns[name])
    _report(below, options, reading)
    return Censored(replace(table, columns=table.columns | columns), below)


def has_only_limits(table: LabelledTable, name: str, options: Options) -> bool:
    """Whether all of a column's text is what --below-limit stands for."""
    codes = _codes(options)
    texts = table.columns[name][table.parse(name)[1]].tolist()
    return bool(codes) and all(_is_coded(str(text), codes, table.decimal) for text in texts)


def _codes(options: Options) -> set[str]:
    return {_core(code) for code in options.below_limit}


def _core(text: str) -> str:
    return "".join(text.split()).casefold()


def _coded_numbers(table: LabelledTable, name: str, numbers: np.ndarray, codes: set[str]) -> np.ndarray:
    """The cells that are a code, among those that read as a number or as missing, which a dash does."""
    is_coded = np.isin(numbers, [number for code in codes if (number := parse_number(code, ".")) is not None])
    if codes & _EMPTY:
        return is_coded | np.isnan(numbers)
    if any(map(is_missing, codes)):
        is_coded |= [_core(label) in codes for label in table.labels(name)]
    return is_coded


def _is_coded(text: str, codes: set[str], decimal: str) -> bool:
    """The code < stands for every cell that begins so."""
    return _core(text) in codes or text[:1] in codes & {"<", "≤"} or not np.isnan(_own_limit(text, decimal))


def _own_limit(text: str, decimal: str) -> float:
    """A table of whole numbers does not show its decimal mark, which is then the other one."""
    bound = _BOUND.fullmatch(text)
    if bound is None:
        return np.nan
    readings = (parse_number(bound["limit"], mark) for mark in (decimal, ".", ","))
    return next((limit for limit in readings if limit is not None and np.isfinite(limit)), np.nan)


def advise_limits(table: LabelledTable, options: Options) -> None:
    """If text that speaks of a limit stands among a column's numbers, refuse the table with the option for that."""
    codes = _codes(options)
    for name in table.names:
        numbers, is_text = table.parse(name)
        cells = {int(row): str(table.columns[name][row]) for row in np.flatnonzero(is_text)}
        cells = {row: text for row, text in cells.items() if not (codes and _is_coded(text, codes, table.decimal))}
        if not cells or np.isnan(numbers).all():
            continue
        row, text = next(iter(cells.items()))
        found = f"{table.cell(row, name)}: {text!r} is not a number."
        if all(map(USUAL_CODE.fullmatch, cells.values())):
            remedy = {"below_limit": text if np.isnan(_own_limit(text, table.decimal)) else "<"}
            raise NeedsOption(f"{found} If it means under a limit, add {as_arguments(remedy)}.", remedy) from None
        if len(cells) < is_text.sum():
            raise InputError(f"{found} Correct it, or give it to --missing or --below-limit.") from None


def _report(below: dict[str, np.ndarray], options: Options, reading: Reading) -> None:
    if below:
        count = sum(int(mask.sum()) for mask in below.values())
        reading.notes.append(f"{count:,} cells, in {listing(below, 3)}, count as under their limits.")
    else:
        reading.doubts.append(Doubt(f"No cell holds {listing(options.below_limit)}, so --below-limit has no effect."))

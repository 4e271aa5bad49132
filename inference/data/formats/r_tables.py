"""R's .rds and .RData files: which object is the table, and how a frame, a matrix or a phyloseq object is read."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from inference.data.formats.annotated_matrix import annotated_table, check_matrix, compressed_columns
from inference.data.formats.choose_table import choose
from inference.data.formats.dates import DAY, date_texts, time_texts
from inference.data.formats.frames import from_array, from_frame
from inference.data.formats.labelled_columns import (
    LabelledColumn,
    categories,
    frame_table,
    joined,
    without_declared_missing,
)
from inference.data.formats.r_objects import RValue, parse
from inference.data.formats.r_stream import RKind
from inference.data.refusals import refuse_sheet
from inference.data.table import LabelledTable, default_names, made_distinct, spelled
from inference.errors import InputError, listing
from inference.memory.budget import Budget

_LISTS = (RKind.LIST, RKind.PAIRS)
_REMEDY = "Save it as a data frame or a matrix, with saveRDS(table, file)."

# A cell in the column, the frame and the table.
_BYTES_PER_CELL = 24

# What phyloseq calls the ranks of a taxonomy that came without names for them.
_NUMBERED_RANK = re.compile(r"(rank|ta)\d+")


def read(raw: bytes, budget: Budget) -> LabelledTable:
    content = parse(raw, budget)
    budget = content.source.budget
    if _is_list(content):
        return _read_member(content, budget)
    refuse_sheet(budget)
    if read_object := _reader(content):
        return read_object(content, budget)
    if content.is_vector and len(content.shape) == 1:
        # Such as the offsets that go with the data.
        budget.check_table(content.size, 1, 24)
        return frame_table([_column_of("V1", content)], budget, content.texts_of("names") or None)
    raise InputError(f"{budget.label} is an R file that holds {_fault(content) or 'no table'}. {_REMEDY}")


def _read_member(content: RValue, budget: Budget) -> LabelledTable:
    """The one table of a workspace or a list, or that which --sheet names."""
    label, wanted = budget.label, budget.options.sheet
    found = list(_members(content))
    members = dict(zip(made_distinct([name for name, _ in found]), (member for _, member in found)))
    readers = {name: reader for name, member in members.items() if (reader := _reader(member))}
    faults = {name: fault for name, member in members.items() if name not in readers and (fault := _fault(member))}
    unread = ", ".join(f"{name!r} ({fault})" for name, fault in list(faults.items())[:8])
    if wanted and (name := spelled(wanted, [*readers, *faults])) in faults:
        raise InputError(f"{label}: {name!r} is {faults[name]}, which cannot be read. {_REMEDY}")
    if faults and not wanted:
        other = f" To read {listing(readers)} instead, choose it with --sheet." if readers else ""
        raise InputError(f"{label} holds what cannot be read, and may be the table: {unread}. {_REMEDY}{other}")
    if not readers:
        raise InputError(f"{label} is an R file that holds no table, but {listing(members) or 'nothing'}. {_REMEDY}")
    chosen = choose(list(readers), wanted, label, "table")
    table = readers[chosen](members[chosen], budget)
    return table.noting(f"the table {chosen!r} was read, and not {unread}.") if faults else table


def _members(value: RValue, path: str = "") -> Iterator[tuple[str, RValue]]:
    """What a list holds at any depth, under names such as "study/counts"."""
    for name, member in value.items():
        if _is_list(member):
            yield from _members(member, f"{path}{name}/")
        else:
            yield path + name, member


def _is_list(value: RValue) -> bool:
    return value.kind in _LISTS and not _is_frame(value)


def _reader(value: RValue) -> Callable[[RValue, Budget], LabelledTable] | None:
    if _is_frame(value) and value.kind is RKind.LIST:
        return _read_frame
    if {"phyloseq", "otu_table"} & set(value.classes):
        return _read_phyloseq
    if {"dgCMatrix", "lgCMatrix"} & set(value.classes):
        return _read_sparse
    return _read_matrix if value.is_vector and len(value.shape) == 2 else None


def _fault(value: RValue) -> str:
    """What an object is, if it cannot be read and yet may hold a table."""
    if value.kind is RKind.S4:
        return f"an object of the class {''.join(value.classes[:1])}"
    if value.kind is RKind.COMPLEX and "dim" in value.attributes:
        return "an array of complex numbers"
    return f"an array of {len(value.shape)} dimensions" if value.is_vector and len(value.shape) > 2 else ""


class RFrame(NamedTuple):
    columns: list[LabelledColumn]
    row_names: list[str] | None
    unread: list[str]
    """The columns that hold a list or the like in each cell."""

    def noting_unread(self, table: LabelledTable) -> LabelledTable:
        note = f"the columns {listing(self.unread, 5)} hold neither numbers nor texts, and were left out."
        return table.noting(note) if self.unread else table


def _is_frame(value: RValue) -> bool:
    return "data.frame" in value.classes or "data.frame" in value.texts_of(".S3Class")


def _read_frame(value: RValue, budget: Budget) -> LabelledTable:
    shapes = [member.shape for _, member in value.items() if member.is_vector]
    rows = max((shape[0] for shape in shapes), default=0)
    budget.check_table(rows, sum(shape[1] if len(shape) == 2 else 1 for shape in shapes), _BYTES_PER_CELL)
    frame = _frame_of(value)
    return frame.noting_unread(frame_table(frame.columns, budget, frame.row_names))


def _frame_of(value: RValue) -> RFrame:
    columns, unread = [], []
    for name, member in value.items():
        if not member.is_vector or len(member.shape) > 2:
            unread.append(name)
            continue
        column = _column_of(name, member)
        columns += _split(column, member) if len(member.shape) == 2 else [column]
    return RFrame(columns, _row_names(value), unread)


def _axis_names(matrix: RValue, attribute: str = "dimnames") -> list[list[str]]:
    """The names of a matrix's rows and of its columns. Either may be empty."""
    names = matrix.attributes.get(attribute)
    return [axis.texts() for _, axis in names.items()] if names else [[], []]


def _split(column: LabelledColumn, matrix: RValue) -> list[LabelledColumn]:
    """A frame's column may be a matrix, as scale() leaves it."""
    rows, width = matrix.shape
    if width == 1:
        return [column]
    names = _axis_names(matrix)[1] or [str(j + 1) for j in range(width)]
    parts = [column.values[j * rows : (j + 1) * rows] for j in range(width)]
    return [LabelledColumn(f"{column.name}.{name}", part) for name, part in zip(names, parts, strict=True)]


def _row_names(frame: RValue) -> list[str] | None:
    names = frame.attributes.get("row.names")
    if names is None:
        return None
    if names.is_numeric:
        # Rows that are only counted are stored as NA and their number, or as 1, 2, 3 and so on.
        numbers = names.numbers()
        if np.isnan(numbers).any() or np.array_equal(numbers, np.arange(1, len(numbers) + 1)):
            return None
    return names.texts()


def _column_of(name: str, vector: RValue) -> LabelledColumn:
    label = " ".join(vector.texts_of("label")[:1])
    if not vector.is_numeric:
        column = LabelledColumn(name, np.array(vector.texts(), object), label)
        return without_declared_missing(column, [(code, code) for code in vector.texts_of("na_values")])
    numbers = vector.numbers()
    if "factor" in vector.classes:
        codes = np.nan_to_num(numbers).astype(int) - 1
        return LabelledColumn(name, categories(codes, vector.texts_of("levels"), "ordered" in vector.classes), label)
    if "integer64" in vector.classes:
        # These are whole numbers in the bits of doubles, and the lowest is NA.
        whole = numbers.view(np.int64)
        return LabelledColumn(name, np.where(whole == np.iinfo(np.int64).min, np.nan, whole), label)
    is_missing = np.isnan(numbers)
    # haven keeps the letter of an extended missing value in the fourth byte of an NA.
    tags = (numbers[is_missing].view(np.uint64) >> np.uint64(32)).astype(np.uint8)
    extended = int(np.count_nonzero(tags))
    column = LabelledColumn(name, np.where(is_missing, np.nan, numbers), label, _meanings(vector), extended)
    column = without_declared_missing(column, _declared_ranges(vector))
    return replace(column, values=_as_shown(column.values, vector))


def _meanings(vector: RValue) -> dict[float, str]:
    labels = vector.attributes.get("labels") or vector.attributes.get("value.labels")
    if labels is None or not labels.is_numeric:
        return {}
    pairs = zip(labels.numbers().tolist(), labels.texts_of("names"))
    return {number: meaning for number, meaning in pairs if not np.isnan(number)}


def _declared_ranges(vector: RValue) -> list[tuple[float, float]]:
    codes, bounds = (vector.attributes.get(name) for name in ("na_values", "na_range"))
    ranges = [(code, code) for code in codes.numbers()] if codes else []
    return [*ranges, tuple(bounds.numbers())] if bounds else ranges


def _as_shown(numbers: np.ndarray, vector: RValue) -> np.ndarray:
    if "Date" in vector.classes:
        return date_texts(np.floor(np.clip(numbers, -1e9, 1e9)) * DAY)
    if "POSIXct" in vector.classes:
        return date_texts(_on_the_clock(numbers, "".join(vector.texts_of("tzone")[:1])))
    return time_texts(numbers) if "hms" in vector.classes else numbers


def _on_the_clock(seconds: np.ndarray, zone: str) -> np.ndarray:
    """Seconds as the clocks of a time zone show them. Without a zone that is known here, they stay in UTC."""
    with suppress(KeyError, ValueError, OverflowError, OSError):
        universal = pd.to_datetime(seconds, unit="s", utc=True)
        local = universal.tz_convert(ZoneInfo(zone))
        return seconds + (local.tz_localize(None) - universal.tz_localize(None)).total_seconds().to_numpy()
    return seconds


def _read_matrix(matrix: RValue, budget: Budget) -> LabelledTable:
    height, width = matrix.shape
    budget.check_table(height, width, _BYTES_PER_CELL)
    cells = _cells(matrix)
    rows, columns = _axis_names(matrix)
    if not rows and not columns:
        return from_array(cells, budget)
    is_turned = budget.options.transpose
    if not (rows if is_turned else columns):
        samples = columns if is_turned else rows
        return replace(from_array(cells, budget), index=tuple(samples))
    return from_frame(pd.DataFrame(cells, rows or None, columns or None), budget)


def _cells(matrix: RValue) -> np.ndarray:
    if not matrix.is_numeric:
        return np.array(matrix.texts(), object).reshape(matrix.shape, order="F")
    numbers = matrix.numbers()
    # R's NA is a signalling NaN, at which NumPy would warn.
    return np.where(np.isnan(numbers), np.nan, numbers).reshape(matrix.shape, order="F")


def _read_sparse(matrix: RValue, budget: Budget) -> LabelledTable:
    """A dgCMatrix, which stays sparse. Its rows are the samples, unless --transpose is given."""
    slots = matrix.attributes
    height, width = map(int, slots["Dim"].numbers())
    is_turned = budget.options.transpose
    n, p = (width, height) if is_turned else (height, width)
    budget = check_matrix(budget, n, p, slots["x"].size)
    rows, starts = (np.nan_to_num(slots[name].numbers(), nan=-1).astype(np.int64) for name in ("i", "p"))
    values = compressed_columns(_cells(slots["x"]), rows, starts, (height, width))
    samples, names = _axis_names(matrix, "Dimnames")
    if is_turned:
        values = values.T
        samples, names = names, samples
    table = annotated_table(budget, values, samples or [""] * n, names or default_names(p), {}, [])
    table = table.without(table.names[0])
    return replace(table, key=None, index=tuple(samples) or None, named=bool(names), was_turned=is_turned)


def _read_phyloseq(value: RValue, budget: Budget) -> LabelledTable:
    """A phyloseq object, or its otu_table alone."""
    counts = value.attributes.get("otu_table", value)
    is_turned = bool(counts.attributes["taxa_are_rows"].numbers()[0])
    n, p = counts.shape[::-1] if is_turned else counts.shape
    budget = check_matrix(budget, n, p)
    samples, taxa = _axis_names(counts)
    values = _cells(counts)
    if is_turned:
        values = values.T
        samples, taxa = taxa, samples
    ranks = _ranks(value.attributes.get("tax_table"), taxa)
    details = _details(value.attributes.get("sam_data"), samples)
    return details.noting_unread(annotated_table(budget, values, samples, taxa, ranks, details.columns))


def _ranks(taxonomy: RValue | None, taxa: Sequence[str]) -> dict[str, list[str]]:
    # An empty slot holds a symbol.
    if taxonomy is None or not taxonomy.is_vector:
        return {}
    own_taxa, headings = _axis_names(taxonomy)
    lineages = _cells(taxonomy)[_places(taxa, own_taxa)]
    ranks = {heading.lower(): column.tolist() for heading, column in zip(headings, lineages.T)}
    if all(map(_NUMBERED_RANK.fullmatch, ranks)):
        return {"taxonomy": [joined(lineage) for lineage in lineages.tolist()]} | ranks
    return ranks


def _details(sample_data: RValue | None, samples: Sequence[str]) -> RFrame:
    if sample_data is None or not _is_frame(sample_data):
        return RFrame([], None, [])
    frame = _frame_of(sample_data)
    places = _places(samples, frame.row_names or samples)
    return frame._replace(columns=[replace(column, values=column.values[places]) for column in frame.columns])


def _places(wanted: Sequence[str], names: Sequence[str]) -> np.ndarray:
    """The parts of a phyloseq object name the same things, each in an order of its own."""
    place = {name: number for number, name in enumerate(names)}
    return np.array([place[name] for name in wanted])

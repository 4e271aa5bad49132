"""R's .rds and .RData files: which of their objects is the table."""

from collections.abc import Callable, Iterator

from inference.data.formats.binary import refuse_sheet
from inference.data.formats.choice import choose
from inference.data.formats.r_frames import column_of, is_frame, read_frame
from inference.data.formats.r_matrices import read_matrix, read_phyloseq, read_sparse
from inference.data.formats.r_objects import RValue, parse
from inference.data.formats.r_stream import RKind
from inference.data.formats.stored import frame_table
from inference.data.table import LabelledTable, made_distinct, spelled
from inference.errors import InputError, listing
from inference.memory.budget import Budget

_LISTS = (RKind.LIST, RKind.PAIRS)
_REMEDY = "Save it as a data frame or a matrix, with saveRDS(table, file)."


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
        return frame_table([column_of("V1", content)], budget, content.texts_of("names") or None)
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
    return value.kind in _LISTS and not is_frame(value)


def _reader(value: RValue) -> Callable[[RValue, Budget], LabelledTable] | None:
    if is_frame(value) and value.kind is RKind.LIST:
        return read_frame
    if {"phyloseq", "otu_table"} & set(value.classes):
        return read_phyloseq
    if {"dgCMatrix", "lgCMatrix"} & set(value.classes):
        return read_sparse
    return read_matrix if value.is_vector and len(value.shape) == 2 else None


def _fault(value: RValue) -> str:
    """What an object is, if it cannot be read and yet may hold a table."""
    if value.kind is RKind.S4:
        return f"an object of the class {''.join(value.classes[:1])}"
    if value.kind is RKind.COMPLEX and "dim" in value.attributes:
        return "an array of complex numbers"
    return f"an array of {len(value.shape)} dimensions" if value.is_vector and len(value.shape) > 2 else ""

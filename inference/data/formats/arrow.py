"""Parquet and Feather files. Their footers give the shape before any cell is unpacked."""

import io

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import dataset, parquet

from inference.data.formats.frames import from_frame
from inference.data.table import LabelledTable
from inference.memory.budget import Budget

# A number in Arrow's table, in the frame, and as a float.
_BYTES_PER_CELL = 24
# Text is copied as often.
_COPIES = 3


def read_parquet(raw: bytes, budget: Budget) -> LabelledTable:
    file = parquet.ParquetFile(pa.BufferReader(raw))
    footer = file.metadata
    budget.check_table(footer.num_rows, len(file.schema_arrow), _BYTES_PER_CELL)
    groups = [footer.row_group(number) for number in range(footer.num_row_groups)]
    budget.check_bytes(_COPIES * sum(group.total_byte_size for group in groups), "its unpacked columns")
    # A list in a cell, or a text that many cells repeat, may be far larger than it is stored.
    leaves = [footer.schema.column(j) for j in range(footer.num_columns)]
    lists = [j for j, leaf in enumerate(leaves) if leaf.max_repetition_level]
    listed = sum(group.column(j).num_values for group in groups for j in lists)
    budget.check_bytes(_BYTES_PER_CELL * listed, f"the {listed:,} values in its lists")
    texts = [field.name for field in file.schema_arrow if _is_text(field.type)]
    if texts:
        coded = parquet.ParquetFile(pa.BufferReader(raw), read_dictionary=texts).read(texts)
        budget.check_bytes(_COPIES * sum(map(_decoded_bytes, coded.columns)), "its columns of text")
    return from_frame(pd.read_parquet(io.BytesIO(raw)), budget)


def read_feather(raw: bytes, budget: Budget) -> LabelledTable:
    file = pa.ipc.open_file(pa.BufferReader(raw))
    rows = dataset.IpcFileFormat().make_fragment(pa.py_buffer(raw)).count_rows()
    budget.check_table(rows, len(file.schema), _BYTES_PER_CELL)
    batches, size = [], 0
    for number in range(file.num_record_batches):
        batches.append(file.get_batch(number))
        size += batches[-1].nbytes
        budget.check_bytes(_COPIES * size, "its unpacked columns", f"batch {number + 1}")
    return from_frame(pa.Table.from_batches(batches, file.schema), budget)


def _is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary(), pa.string_view())


def _decoded_bytes(column: pa.ChunkedArray) -> int:
    lengths = (pc.binary_length(chunk.dictionary).take(chunk.indices) for chunk in column.chunks)
    return sum(pc.sum(part).as_py() or 0 for part in lengths)

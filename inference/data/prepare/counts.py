"""Counts and their exposures."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from inference.data.prepare.columns import Columns
from inference.data.prepare.match_samples import match_samples
from inference.data.prepare.node_tables import Nodes
from inference.data.prepare.transforms import refuse_cells
from inference.data.read import read_companion
from inference.data.table import LabelledTable
from inference.errors import InputError, suggestion


def check_counts(values: np.ndarray, table: LabelledTable) -> None:
    wrong = (values < 0) | (np.floor(values) < values)
    refuse_cells(wrong, values, table, "--counts needs whole numbers that are not negative")


def read_exposures(
    values: np.ndarray, totals: np.ndarray, columns: Columns, nodes: Nodes
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Exposures (n, p) from a column of the data, from the rows' ``totals`` or from a table, and that table's notes."""
    data, options = columns.others, columns.options
    offset = options.offset
    if isinstance(offset, str) and offset in data.columns:
        table = replace(data.only([offset]), notes=())
    elif isinstance(offset, str) and offset == "total":
        return np.broadcast_to(totals[:, None], values.shape), ()
    elif isinstance(offset, str) and not Path(offset).expanduser().exists():
        hint = suggestion(offset, ["total", *nodes.left_out])
        raise InputError(f"--offset {offset} is not a column of {data.label}, a file, or 'total'. {hint}")
    else:
        table = match_samples(read_companion(offset, "the offsets", options), data, columns.identifiers)
        if len(table.names) != 1 and (table.named or len(table.names) != len(nodes.names)):
            table = nodes.columns(table)
    exposures = table.matrix(table.names, complete=True)
    refuse_cells(exposures < 0, exposures, table, "offsets are exposures, not their logs, and cannot be negative")
    exposures = np.broadcast_to(exposures, values.shape)
    counted = columns.variables
    refuse_cells((exposures == 0) & (values > 0), values, counted, "its exposure is zero, so nothing was observed")
    return exposures, table.notes

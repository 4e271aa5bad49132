"""Which reader takes the file of a statistical package, or an HDF5 or JSON table."""

from collections.abc import Callable

from inference.data.budget import Budget
from inference.data.table import LabelledTable


def reader_for(raw: bytes) -> Callable[[bytes, Budget], LabelledTable] | None:
    """None if the bytes have no mark of these formats."""
    return None

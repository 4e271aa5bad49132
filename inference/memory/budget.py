"""What reading one table may take. Each reader asks before it takes the memory."""

from dataclasses import dataclass, replace

from inference.errors import InputError
from inference.memory import limits
from inference.options import CUTTING_OPTIONS, Options

# A row's place and name; a column's name, array and entries in dictionaries.
BYTES_PER_ROW = 110
_BYTES_PER_COLUMN = 600
# Until a table is read, nobody knows how many of its columns are identifiers, dates or groups rather than variables.
_SPARE_COLUMNS = 100


class PastLimit(InputError):
    """A table is sure to have too many variables or cells, whatever the rest of it holds."""


@dataclass(frozen=True)
class Budget:
    """The limits on one table. A `place` is where in it the reader stands, such as "line 7"."""

    label: str
    options: Options
    allowed: float
    """Bytes of memory."""
    fitted: bool
    """Whether the columns become the variables of a fit. Memory alone limits the tables that go with the data."""
    held: float = 0
    """Bytes that are in use already, such as the file's own."""

    @classmethod
    def of(cls, label: str, options: Options, fitted: bool = False) -> "Budget":
        return cls(label, options, limits.allowed_memory(options), fitted)

    @property
    def has_limits(self) -> bool:
        """Whether the limits on variables and cells apply. Some options may leave any number of variables."""
        options = self.options
        is_cut = any(getattr(options, name) for name in CUTTING_OPTIONS)
        return self.fitted and not (options.has_filter or options.rank or options.long or is_cut)

    def transposed(self) -> "Budget":
        """The budget of a source that has its variables in rows."""
        return replace(self, options=self.options.model_copy(update={"transpose": True}))

    def holding(self, size: float) -> "Budget":
        return replace(self, held=self.held + size)

    def taking(self, size: float, what: str, place: str = "") -> "Budget":
        """The budget that holds `size` more bytes for `what`, or a refusal if they are not there."""
        self.check_bytes(size, what, place)
        return self.holding(size)

    def check_bytes(self, size: float, what: str, place: str = "") -> None:
        """Refuse to take `size` more bytes for `what`, if they are not there."""
        needed = self.held + size
        if needed > self.allowed:
            source = "--max-memory allows" if self.options.max_memory else "this machine or job has"
            raise InputError(
                f"{self._at(place)}: reading {what} needs about {_gigabytes(needed)} of memory, and {source} "
                f"{_gigabytes(self.allowed)}. Use a smaller table, or a larger --max-memory GB to try anyway."
            )

    def check_memory(self, rows: int, columns: int, bytes_per_cell: float, place: str = "") -> None:
        """Refuse a table that does not fit. Its shape is that of the source, before any transposing."""
        n, p = self._oriented(rows, columns)
        size = bytes_per_cell * n * p + BYTES_PER_ROW * n + _BYTES_PER_COLUMN * p
        self.check_bytes(size, f"{rows:,} rows of {columns:,} cells", place)

    def check_limits(self, rows: int, columns: int, place: str = "", spare: int | None = None) -> None:
        """Refuse a table that is sure to pass the limits on variables or cells. The exact check follows the reading.

        ``spare`` is the number of columns that may be no variables, if that is known.
        """
        if not self.has_limits:
            return
        spare = _SPARE_COLUMNS if spare is None else spare
        n, p = self._oriented(rows, columns)
        variables = max(p - len(self.options.drop) - spare, min(p, 2))
        if variables > limits.MAX_VARIABLES:
            found = f"{p:,} rows" if self.options.transpose else f"{p:,} columns"
            other = "leave out --transpose if they are in columns"
            other = other if self.options.transpose else "use --transpose if they are in rows"
            raise PastLimit(
                f"{self._at(place)}: there are at least {found}, and the limit is {limits.MAX_VARIABLES:,} variables. "
                f"Keep those that vary most with --most-variable N, or {other}."
            )
        if n * variables > limits.MAX_CELLS:
            raise PastLimit(
                f"{self._at(place)}: there are at least {n * p:,} cells, and the limit is {limits.MAX_CELLS:,}. "
                "Use fewer rows or variables."
            )

    def check_table(self, rows: int, columns: int, bytes_per_cell: float, place: str = "") -> None:
        self.check_limits(rows, columns, place)
        self.check_memory(rows, columns, bytes_per_cell, place)

    def _oriented(self, rows: int, columns: int) -> tuple[int, int]:
        return (columns, rows) if self.options.transpose else (rows, columns)

    def _at(self, place: str) -> str:
        return f"{self.label}, {place}" if place else self.label


def _gigabytes(size: float) -> str:
    gigabytes = size / limits.GIGABYTE
    return f"{gigabytes:,.2f} GB" if gigabytes >= 0.1 else f"{gigabytes:.2g} GB"

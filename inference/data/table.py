"""A table as it was read: named columns that know where each cell came from."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from inference.data.cells import appearance, is_marked_number, is_missing, parse_column, words_outnumber
from inference.errors import InputError, listing, suggestion

# The column that says which of several stacked files a row came from.
FILE = "file"
# A message names up to so many columns that cannot be read.
MOST_UNREAD = 50
_BARE_NUMBERS = (
    "Write the column without brackets, bounds or units, with one decimal mark and with a minus before "
    "each negative number, or leave it out with --drop."
)


@dataclass(frozen=True)
class LabelledTable:
    """Columns stay as the file had them, until they are asked for as numbers or as labels.

    A column holds floats, or text, or objects of which each is a text or a number. Only text is ever parsed.
    """

    label: str
    """The file's name, for messages."""
    columns: dict[str, np.ndarray]
    places: np.ndarray
    """The number of each row in the file, counted in `unit`."""
    unit: str = "row"
    index: tuple[str, ...] | None = None
    """The rows' names, if they have any."""
    decimal: str = "."
    named: bool = True
    """Whether the source had column names."""
    ranks: dict[str, np.ndarray] = field(default_factory=dict)
    """The codes of text columns whose levels have a declared order."""
    notes: tuple[str, ...] = ()
    key: str | None = None
    """The column that names the rows, if the format has one."""
    background: frozenset[str] = frozenset()
    """Columns that describe the samples or the export. They are no variables, but options may name them."""
    categorical: frozenset[str] = frozenset()
    """Columns that are declared to hold categories, though those may be written as numbers."""
    value_labels: dict[str, dict[float, str]] = field(default_factory=dict)
    """What the numbers of a column stand for."""
    annotations: dict[str, dict[str, str]] = field(default_factory=dict)
    """Under each heading, such as "taxonomy", what the file says about each variable."""
    is_declared: bool = False
    """Whether the format says that every column is a variable, except for the key and the background."""
    was_turned: bool = False
    """Whether the source had its variables in rows."""
    files: tuple[str, ...] = ()
    """The labels of the tables that were stacked to make this one."""
    file_of_row: np.ndarray | None = None
    """Indices into `files`."""

    @property
    def names(self) -> list[str]:
        return list(self.columns)

    def __len__(self) -> int:
        return len(self.places)

    def place(self, row: int) -> str:
        """Where a row is, for a message."""
        label = self.label if self.file_of_row is None else self.files[self.file_of_row[row]]
        return f"{label}, {self.unit} {self.places[row]}"

    def cell(self, row: int, name: str) -> str:
        """Where a cell is, for a message."""
        return f"{self.place(row)}, column {name!r}"

    def find(self, name: str) -> str:
        """The table's own spelling of a column's name."""
        return spelled(name, self.columns)

    def require(self, name: str, purpose: str) -> None:
        if name not in self.columns:
            raise InputError(f"{self.label} has no column {name!r} for {purpose}. {suggestion(name, self.columns)}")

    def parse(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """A column's numbers, and a mask of the cells that hold text instead."""
        column = self.columns[name]
        if column.dtype == float:
            return np.asarray(column), np.zeros(len(column), bool)
        return parse_column(column, self.decimal)

    def is_text(self, name: str) -> bool:
        """Whether most of a column's filled cells are text. A few are taken for typing errors."""
        if self.columns[name].dtype == float:
            return False
        numbers, text = self.parse(name)
        return words_outnumber(self.columns[name][text], numbers)

    def is_categorical(self, name: str) -> bool:
        return name in self.categorical or self.is_text(name)

    def numbers(self, name: str, advice: str = "", complete: bool = False) -> np.ndarray:
        """A column as finite numbers, with NaN where missing. `advice` is for a column that is text throughout."""
        numbers, text = self.parse(name)
        if text.any():
            row = int(text.argmax())
            found = str(self.columns[name][row])[:60]
            if self.is_text(name):
                raise InputError(f"{self.label}: column {name!r} holds text, such as {found!r}. {advice}".strip())
            remedy = _BARE_NUMBERS if is_marked_number(found) else "Correct it, or empty it if it is missing."
            raise InputError(f"{self.cell(row, name)}: {found!r} is not a number. {remedy}{self.other_faults(name)}")
        if np.isinf(numbers).any():
            raise InputError(
                f"{self.cell(int(np.isinf(numbers).argmax()), name)}: the value is infinite. "
                f"Correct it, or empty it if it is missing.{self.other_faults(name)}"
            )
        if complete and np.isnan(numbers).any():
            raise InputError(f"{self.cell(int(np.isnan(numbers).argmax()), name)}: a value is needed here.")
        return numbers

    def other_faults(self, *named: str) -> str:
        """A sentence on the columns of numbers, beside those ``named``, that have a cell which cannot be read."""
        faults = []
        for name in self.without(*named).names:
            numbers, text = self.parse(name)
            is_wrong = text | np.isinf(numbers)
            if is_wrong.any() and not self.is_text(name):
                row = int(is_wrong.argmax())
                faults.append(f"{name!r} ({str(self.columns[name][row])[:20]!r} in {self.unit} {self.places[row]})")
        rest = f" and {len(faults) - MOST_UNREAD} more" if len(faults) > MOST_UNREAD else ""
        return f" Other columns cannot be read either: {', '.join(faults[:MOST_UNREAD])}{rest}." if faults else ""

    def matrix(self, names: Sequence[str], advice: str = "", complete: bool = False) -> np.ndarray:
        columns = [self.columns[name] for name in names]
        # Many columns of numbers are checked faster together.
        if all(column.dtype == float for column in columns):
            values = np.array(columns).T.copy()
            if np.isfinite(values).all() or not (complete or np.isinf(values).any()):
                return values
        return np.column_stack([self.numbers(name, advice, complete) for name in names])

    def labels(self, name: str) -> list[str]:
        """A column as text: exactly as written, or by the labels of its numbers."""
        column = np.asarray(self.columns[name])
        if column.dtype == object:
            return [str(cell) for cell in column.tolist()]
        if column.dtype != float:
            return column.tolist()
        meanings = self.value_labels.get(name, {})
        return [meanings.get(number) or number_text(number) for number in column.tolist()]

    def categories(self, name: str, complete: bool = True) -> list[str]:
        """A column of labels, with "" where missing. "None" and "-" are levels here: treatments are so named."""
        labels = ["" if is_missing(x) and x.lower() not in ("none", "-") else x for x in self.labels(name)]
        if complete and "" in labels:
            raise InputError(f"{self.cell(labels.index(''), name)}: the label is missing. Fill it or remove the row.")
        spelling: dict[str, str] = {}
        return [spelling.setdefault(appearance(label), label) for label in labels]

    def coded(self, name: str) -> tuple[np.ndarray, tuple[str, ...]]:
        """A complete column as indices into its labels, which are in the order in which they appear."""
        labels = self.categories(name)
        code = {label: number for number, label in enumerate(dict.fromkeys(labels))}
        return np.array([code[label] for label in labels]), tuple(code)

    def without(self, *names: str) -> "LabelledTable":
        gone = set(names)
        return replace(self, columns={name: column for name, column in self.columns.items() if name not in gone})

    def only(self, names: Sequence[str]) -> "LabelledTable":
        return replace(self, columns={name: self.columns[name] for name in names})

    def indexed_by(self, name: str) -> "LabelledTable":
        return replace(self.without(name), index=tuple(self.labels(name)))

    def take(self, rows: np.ndarray) -> "LabelledTable":
        return replace(
            self,
            columns={name: column[rows] for name, column in self.columns.items()},
            ranks={name: column[rows] for name, column in self.ranks.items()},
            places=self.places[rows],
            file_of_row=None if self.file_of_row is None else self.file_of_row[rows],
            index=None if self.index is None else tuple(self.index[row] for row in rows),
        )

    def noting(self, note: str) -> "LabelledTable":
        return replace(self, notes=(*self.notes, f"{self.label}: {note}"))


def number_text(number: float) -> str:
    if np.isnan(number):
        return ""
    return str(int(number)) if number.is_integer() else repr(number)


def spelled(name: str, choices: Collection[str]) -> str:
    """The one choice that differs from ``name`` in letter case at most; otherwise ``name`` itself."""
    if name in choices:
        return name
    wanted = appearance(name).casefold()
    alike = [choice for choice in choices if appearance(choice).casefold() == wanted]
    return alike[0] if len(alike) == 1 else name


def made_distinct(names: Sequence[str]) -> list[str]:
    """The names, with "(2)", "(3)" and so on after those that come again."""
    taken = set(names)
    seen = Counter[str]()
    distinct = []
    for name in names:
        seen[name] += 1
        while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
            seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct


def repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def near_twins(column: str, levels: Sequence[str]) -> list[str]:
    """A note about levels that differ only in case or punctuation, as a slip of the keyboard would."""
    cores = [level.casefold().strip(".,;: ") for level in levels]
    shared = set(repeated(cores))
    twins = [level for level, core in zip(levels, cores) if core in shared]
    return [f"The levels {listing(twins)} of {column!r} look alike, and were taken as different."] if twins else []


def by_name(names: Sequence[str], columns: Sequence[np.ndarray], label: str) -> dict[str, np.ndarray]:
    """Pair columns with their names, which must differ."""
    if twice := repeated(names):
        raise InputError(f"{label}: more than one column is named {listing(twice)}. Give each its own name.")
    return dict(zip(names, columns))


def default_names(count: int) -> list[str]:
    return [f"V{j + 1}" for j in range(count)]

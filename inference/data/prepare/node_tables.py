"""Tables about nodes and pairs of nodes, matched to the data's columns by name."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from inference.data.cells import appearance
from inference.data.table import LabelledTable, repeated
from inference.errors import InputError, listing


@dataclass(frozen=True)
class Nodes:
    """The variables of the fit, and the columns that were left out, which a table may still mention."""

    names: tuple[str, ...]
    left_out: Collection[str] = ()

    def locate(self, found: Sequence[str], label: str, partial: bool = False) -> np.ndarray:
        """The position in `found` of each variable; -1 if it is absent and `partial` allows that."""
        spelling = {appearance(name): name for name in self.names}
        known = {*self.names, *self.left_out}
        found = [name if name in known else spelling.get(appearance(name), name) for name in found]
        if twice := repeated(found):
            raise InputError(f"{label} lists {listing(twice)} more than once.")
        position = {name: row for row, name in enumerate(found)}
        absent = [] if partial else [name for name in self.names if name not in position]
        unknown = [name for name in found if name not in known]
        if absent or unknown:
            faults = [f"Missing from it: {listing(absent, 20)}."] if absent else []
            faults += [f"Not in the data: {listing(unknown, 20)}."] if unknown else []
            raise InputError(f"The names in {label} do not match the data's columns. {' '.join(faults)}")
        return np.array([position.get(name, -1) for name in self.names])

    def rows(self, table: LabelledTable, partial: bool = False) -> tuple[LabelledTable, np.ndarray]:
        """A table with a row for each node, without its column of names, and each variable's row in it."""
        known = set(self.names)
        if table.index is None or not known.intersection(table.index):
            holder = max(table.names, key=lambda name: len(known.intersection(table.labels(name))))
            if known.intersection(table.labels(holder)) and (table.named or table.is_text(holder)):
                table = table.indexed_by(holder)
            elif not table.named and len(table) == len(self.names):
                return table, np.arange(len(table))
            elif table.index is None:
                table = table.indexed_by(table.names[0])
        if not table.names:
            raise InputError(f"{table.label} has names but no other column.")
        return table, self.locate(table.index or (), table.label, partial)

    def square(self, table: LabelledTable) -> LabelledTable:
        """A table with a row and a column for each variable, both in the data's order."""
        p = len(self.names)
        if not table.named:
            if (len(table), len(table.names)) != (p, p):
                raise InputError(f"{table.label} has no names, so it needs {p} rows and columns, one per variable.")
            return replace(table, columns=dict(zip(self.names, table.columns.values())))
        if len(table.names) == len(table) + 1:
            table = table.indexed_by(table.names[0])
        if len(table.names) != len(table):
            raise InputError(f"{table.label} must be square, but has {len(table)} rows and {len(table.names)} columns.")
        columns = self.columns(table).columns
        numbered = table.index is None or (table.index[0] in ("0", "1") and not set(table.index) & set(table.names))
        rows = self.locate(table.names if numbered else table.index or (), table.label)
        return replace(table, columns=columns).take(rows)

    def columns(self, table: LabelledTable) -> LabelledTable:
        """A table with a column for each variable, in the data's order."""
        found = list(table.columns.values())
        places = self.locate(table.names, table.label)
        return replace(table, columns={name: found[j] for name, j in zip(self.names, places)})


def read_positions(table: LabelledTable, nodes: Nodes) -> np.ndarray:
    table, rows = nodes.rows(table)
    axes = sorted(table.names, key=str.lower) if set(map(str.lower, table.names)) <= set("xyz") else table.names
    return table.take(rows).matrix(axes, "Positions are a name and its coordinates in each row.", complete=True)


def read_known_clusters(table: LabelledTable, nodes: Nodes) -> tuple[np.ndarray, tuple[str, ...]]:
    table, rows = nodes.rows(table, partial=True)
    found = table.categories(table.names[0], complete=False)
    labels = [found[row] if row >= 0 else "" for row in rows]
    levels = tuple(dict.fromkeys(filter(None, labels)))
    if not levels:
        raise InputError(f"{table.label}: column {table.names[0]!r} gives no node a cluster.")
    return np.array([levels.index(label) if label else -1 for label in labels]), levels


def read_communities(table: LabelledTable, nodes: Nodes) -> list[str]:
    """Each variable's label in the column "community", or else in the first column beside the names."""
    table, rows = nodes.rows(table)
    column = next((name for name in table.names if name.lower() == "community"), table.names[0])
    labels = table.take(rows).categories(column)
    if len(set(labels)) < 2:
        raise InputError(f"{table.label}: every node has {column} = {labels[0]!r}, and a bridge needs two communities.")
    return labels


def read_pair_covariate(table: LabelledTable, nodes: Nodes) -> tuple[np.ndarray, tuple[str, ...]]:
    """The covariate (p, p), and its categories if it is not numeric."""
    if len(table.names) < min(len(table), len(nodes.names)) and (table.named or len(table.names) == 1):
        table, rows = nodes.rows(table)
        if len(table.names) > 1 and not table.is_text(table.names[0]):
            raise InputError(
                f"{table.label} must be square, or give a label for each node. Coordinates go in --positions."
            )
        labels = np.array(table.take(rows).categories(table.names[0]))
        return (labels[:, None] == labels).astype(float), ("different", "same")
    table = nodes.square(table)
    categories: tuple[str, ...] = ()
    if any(map(table.is_text, table.names)):
        labels = np.array([table.categories(name, complete=False) for name in table.names]).T
        np.fill_diagonal(labels, "")
        categories = tuple(sorted(set(labels.ravel().tolist()) - {""}))
        matrix = np.where(labels == "", np.nan, np.searchsorted(categories, labels))
    else:
        matrix = table.matrix(table.names)
    np.fill_diagonal(matrix, 0)
    return symmetric(matrix, table, complete=True), categories


def read_prior_edges(table: LabelledTable, nodes: Nodes) -> np.ndarray:
    """Prior probabilities (p, p), NaN where none is given, from a list of pairs or a square table."""
    if table.index and len(table.names) == 2 and len(nodes.names) > 2:
        table = replace(table, columns={"": np.array(table.index)} | table.columns)
    if table.names[-1] in {*nodes.names, *nodes.left_out} or not (table.named or table.is_text(table.names[0])):
        table = nodes.square(table)
        matrix = symmetric(table.matrix(table.names), table, complete=False)
    else:
        matrix = _from_pairs(table, nodes)
    np.fill_diagonal(matrix, np.nan)
    if (wrong := np.argwhere((matrix < 0) | (matrix > 1))).size:
        j, k = wrong[0]
        raise InputError(
            f"{table.label}: the probability of {nodes.names[j]!r} and {nodes.names[k]!r} is {matrix[j, k]:g}, "
            "but must lie between 0 and 1."
        )
    return matrix


def _from_pairs(table: LabelledTable, nodes: Nodes) -> np.ndarray:
    standard = ["source", "target", "probability"]
    columns = standard if set(standard) <= set(table.names) else table.names
    if len(columns) != 3:
        raise InputError(f"{table.label} needs three columns: source, target and the prior probability.")
    sources, targets = table.labels(columns[0]), table.labels(columns[1])
    mentioned = list(dict.fromkeys(sources + targets))
    places = nodes.locate(mentioned, table.label, partial=True)
    position = {mentioned[place]: j for j, place in enumerate(places) if place >= 0}
    matrix = np.full((len(nodes.names), len(nodes.names)), np.nan)
    for row, (source, target, value) in enumerate(zip(sources, targets, table.numbers(columns[2], complete=True))):
        if source == target:
            raise InputError(f"{table.cell(row, columns[1])}: {source!r} cannot have an edge to itself.")
        if source in position and target in position:
            j, k = position[source], position[target]
            if not np.isnan(matrix[j, k]) and matrix[j, k] != value:
                raise InputError(
                    f"{table.cell(row, columns[2])}: {source!r} and {target!r} already have another value."
                )
            matrix[j, k] = matrix[k, j] = value
    return matrix


def symmetric(matrix: np.ndarray, table: LabelledTable, complete: bool) -> np.ndarray:
    """Fill an empty triangle from the other, and refuse triangles that disagree beyond rounding."""
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    if complete and (gaps := np.argwhere(np.isnan(matrix))).size:
        raise InputError(f"{table.cell(gaps[0][0], table.names[gaps[0][1]])}: a value is needed here.")
    size = np.sqrt(np.abs(np.nan_to_num(np.diag(matrix))))
    tolerance = 1e-6 * (np.abs(matrix) + np.outer(size, size))
    wrong = np.argwhere(np.abs(matrix - matrix.T) > tolerance)
    if wrong.size:
        j, k = wrong[0]
        raise InputError(
            f"{table.cell(j, table.names[k])}: the table must be symmetric, but {table.names[j]!r} and "
            f"{table.names[k]!r} have one value here and another across the diagonal."
        )
    return (matrix + matrix.T) / 2


def read_annotations(table: LabelledTable, nodes: Nodes) -> tuple[dict[str, list[str]], list[str]]:
    """A text for each node under each heading, and notes. The file may list more than the nodes, as an atlas does."""
    known = set(map(appearance, nodes.names))
    if not table.named or appearance(table.names[0]) in known:
        raise InputError(f"{table.label} needs a header above the nodes, such as: node,label")
    candidates = [table.index or (), *map(table.labels, table.names)]
    is_node = max(([appearance(label) in known for label in labels] for labels in candidates), key=sum)
    if not any(is_node):
        raise InputError(f"{table.label} names no node. Give it a column of names such as {listing(nodes.names, 3)}.")
    table, rows = nodes.rows(table.take(np.flatnonzero(is_node)), partial=True)
    texts = {}
    for heading in table.names:
        labels = table.categories(heading, complete=False)
        texts[heading] = [labels[row] if row >= 0 else "" for row in rows]
    absent = [name for name, row in zip(nodes.names, rows) if row < 0]
    notes = [f"{table.label} has no row for the nodes {listing(absent)}."] if absent else []
    return {heading: own for heading, own in texts.items() if any(own)}, notes

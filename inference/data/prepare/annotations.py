"""The file of --annotations, which has a row for each node and a column for each thing that is known of it."""

import numpy as np

from inference.data.cells import appearance
from inference.data.prepare.node_tables import Nodes
from inference.data.table import LabelledTable
from inference.errors import InputError, listing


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

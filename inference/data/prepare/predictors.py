"""Predictors as a numeric matrix, with text turned into indicator columns."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from inference.data.feedback import named
from inference.data.table import MOST_UNREAD, LabelledTable, by_name, near_twins
from inference.errors import InputError, as_arguments, listing
from inference.memory.budget import Budget
from inference.options import Options


class Encoding(NamedTuple):
    """Columns of numbers and of text, as a matrix of numbers."""

    matrix: np.ndarray  # (n, q)
    names: tuple[str, ...]
    references: dict[str, str]  # the level of each text column that has no indicator
    notes: list[str]


def encode(table: LabelledTable, options: Options, role: str = "predictor") -> Encoding:
    names: list[str] = []
    columns: list[np.ndarray] = []
    references: dict[str, str] = {}
    notes: list[str] = []
    budget = Budget.of(table.label, Options(max_memory=options.max_memory))
    _refuse_gaps(table, role)
    for name in table.names:
        if table.is_categorical(name):
            labels = table.categories(name)
            levels = sorted(set(labels))
            if len(levels) > max(len(table) / 2, 2):
                raise InputError(
                    f"{table.label}: the text column {name!r} has {len(levels)} levels in {len(table)} rows, "
                    f"too many to estimate. Leave it out with --drop {name}."
                )
            names += [f"{name}={level}" for level in levels[1:]]
            # The columns, and the matrix that is made of them.
            budget.check_memory(len(table), len(names), 16, f"column {name!r} with its {len(levels):,} levels")
            code = {level: k for k, level in enumerate(levels)}
            codes = np.array([code[label] for label in labels])
            columns += [(codes == k).astype(float) for k in range(1, len(levels))]
            references[name] = levels[0]
            notes.append(f"Effects of {name!r} are relative to its level {levels[0]!r}.")
            notes += near_twins(name, levels)
            varies = len(levels) > 1
        else:
            names.append(name)
            columns.append(table.numbers(name, complete=True))
            varies = np.ptp(columns[-1]) > 0
        if not varies:
            raise InputError(f"{table.label}: the {role} {name!r} is constant. Leave it out with --drop {name}.")
    if not names:
        raise InputError(f"{table.label} has no {role}s.")
    distinct_names = tuple(by_name(names, columns, table.label))
    return Encoding(np.column_stack(columns), distinct_names, references, notes)


def gaps_of(table: LabelledTable) -> dict[str, np.ndarray]:
    """A mask of the empty cells, for each column of numbers that has any."""
    gaps = {}
    for name in table.names:
        numbers, text = table.parse(name)
        if np.isnan(numbers).any() and not text.any() and name not in table.categorical:
            gaps[name] = np.isnan(numbers)
    return gaps


def _refuse_gaps(table: LabelledTable, role: str) -> None:
    if gaps := gaps_of(table):
        first = next(iter(gaps))
        raise InputError(
            f"{table.cell(int(gaps[first].argmax()), first)}: a value is needed here. A {role} cannot be missing, and "
            f"there are empty cells in {listing(gaps, MOST_UNREAD)}. Fill them, or do without those columns: "
            f"{as_arguments({'drop': named(gaps)})} leaves them out of a file of {role}s."
        )


def encode_like(table: LabelledTable, names: Sequence[str], references: Mapping[str, str]) -> np.ndarray:
    """New rows as a matrix (m, q) with the columns of an earlier `encode`."""
    if not table.named and len(table.names) == len(names):
        return table.matrix(table.names, complete=True)
    columns = []
    for name in names:
        owner = max((column for column in table.names if name.startswith(column + "=")), key=len, default=None)
        if name in table.columns or owner is None:
            table.require(name if name in table.columns else name.partition("=")[0], "the prediction")
            columns.append(table.numbers(name, complete=True))
            continue
        labels = table.categories(owner)
        known = {other[len(owner) + 1 :] for other in names if other.startswith(owner + "=")}
        others = sorted(set(labels) - known)
        # Where a result does not record its reference level, that can only be a level that sorts before all the others.
        reference = references.get(owner, min([*others, *known]))
        if unseen := [level for level in others if level != reference]:
            raise InputError(f"The predictor {owner!r} has levels that the fit never saw: {listing(unseen)}.")
        columns.append(np.array([label == name[len(owner) + 1 :] for label in labels], float))
    return np.column_stack(columns)

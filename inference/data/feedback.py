"""What the user is told about a table: how it was understood, and what is doubtful about it."""

from collections.abc import Collection, Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


class Doubt(NamedTuple):
    text: str
    remedy: dict[str, Any] = {}  # as keywords of `fit`, with None for an option to leave out


def named(columns: Collection[str]) -> str | list[str]:
    """Columns as the value of a repeated option: one list with commas, unless a name has a comma."""
    return list(columns) if any("," in name for name in columns) else ",".join(columns)


def verb(names: Sized, one: str, several: str) -> str:
    """The form of a verb or a noun that suits so many names."""
    return one if len(names) == 1 else several


class SetAside(NamedTuple):
    """A column of the table that is no variable, and has no other role."""

    values: np.ndarray  # (n,) numbers, or the codes of categories
    is_categorical: bool
    names_people: bool
    was_found: bool  # whether it was set aside unasked
    gaps: int = 0  # how many cells have no label, and count as one more category


@dataclass
class Reading:
    """How the tables were understood, for the user to check."""

    notes: list[str] = field(default_factory=list)
    doubts: list[Doubt] = field(default_factory=list)
    references: dict[str, str] = field(default_factory=dict)
    """The level of each text predictor that has no column."""
    aside: dict[str, SetAside] = field(default_factory=dict)
    annotations: dict[str, list[str]] = field(default_factory=dict)
    """Under each heading, what the file says about each variable of the fit."""
    communities: list[str] = field(default_factory=list)
    """That of each variable, if they are given. They are no part of the data that is fitted."""
    is_sequenced: bool = False
    """Whether the table is in a format for taxa or genes."""
    untransformed: np.ndarray | None = None
    """The values before --transform or --compositional."""

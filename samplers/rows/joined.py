"""The rows of several sites that share their precision matrix and their mean."""

from collections.abc import Sequence
from functools import reduce
from typing import Self

import numpy as np
from jax import Array, random

from samplers.parts import Moments, Position, Rows


class JoinedRows(Rows):
    """One table to the mean, whose ``parts`` each keep their own cells."""

    parts: tuple[Rows, ...] = ()

    @classmethod
    def of(cls, parts: Sequence[Rows]) -> Self:
        complete = reduce(Moments.merge, [rows.complete for rows in parts])
        estimate = reduce(Moments.merge, [rows.estimate for rows in parts])
        count = sum(rows.count for rows in parts)
        return cls("", count, complete, estimate, np.zeros(0, int), cells=None, offset=None, parts=tuple(parts))

    @property
    def members(self) -> tuple[Rows, ...]:
        return self.parts

    def init(self, given: Position) -> Position:
        return {name: value for rows in self.parts for name, value in rows.init(given).items()}

    def step(self, key: Array, position: Position, mean: Array, omega: Array) -> Position:
        for number, rows in enumerate(self.parts):
            position = rows.step(random.fold_in(key, number), position, mean, omega)
        return position

    def refresh(
        self, key: Array, position: Position, mean: Array, omega: Array, spread: Array | float = 1.0
    ) -> Position:
        for number, rows in enumerate(self.parts):
            position = rows.refresh(random.fold_in(key, number), position, mean, omega, spread)
        return position

    def moments(self, position: Position) -> Moments:
        return reduce(Moments.merge, [rows.moments(position) for rows in self.parts])

    @property
    def at_start(self) -> Moments:
        return reduce(Moments.merge, [rows.at_start for rows in self.parts])

    def in_units(self, unit: Array) -> tuple[Self, Position]:
        converted = [rows.in_units(unit) for rows in self.parts]
        units = {name: value for _, own in converted for name, value in own.items()}
        return self.of([rows for rows, _ in converted]), units

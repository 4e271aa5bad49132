"""A search for a mode: a model that has been read, its rows and a route. ``find_mode`` and ``fit`` both run one."""

from collections.abc import Iterator
from typing import NamedTuple

from inference.modes.bootstrap import Weights
from inference.modes.em import Parts, State, ascend, begin, with_rows
from inference.modes.maximise import Limits
from inference.modes.rows import WeightedRows
from inference.modes.schedules import Route, schedule_of
from inference.modes.walk import walk, walk_at_once


class Search(NamedTuple):
    """By default it is one run of EM from the empty graph."""

    parts: Parts
    rows: WeightedRows
    limits: Limits
    route: Route = Route()
    start: State | None = None

    def first(self) -> State:
        return begin(self.parts, self.rows) if self.start is None else self.start

    def rungs(self) -> Iterator[State]:
        """Each rung's result in turn, on the host."""
        return walk(schedule_of(self.parts, self.route, self.limits), self.rows, self.first())

    def end(self) -> State:
        """The last rung's result. With a ladder, this is for use under ``jit``."""
        if not self.route.ladder and self.route.pilot is None:
            return ascend(self.parts, self.rows, self.first(), self.limits)
        schedule = schedule_of(self.parts, self.route, self.limits)
        return walk_at_once(schedule, self.rows, self.first(), lambda parts, state: None)[0]

    def under(self, weights: Weights) -> "Search":
        """A replicate of the bootstrap."""
        rows = weights.on(self.rows)
        return self._replace(rows=rows, start=self.start and with_rows(self.start, rows))

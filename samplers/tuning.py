"""The choices that change how fast a sweep mixes, and never what it converges to."""

from dataclasses import dataclass
from typing import get_args

from samplers.collinear import NodeBlocks
from samplers.steps.column import Update
from samplers.steps.moments import Moments


@dataclass(frozen=True)
class Tuning:
    """See :class:`samplers.GraphGibbs`."""

    update: Update = "collapsed"
    node_blocks: int | None = None

    def __post_init__(self) -> None:
        if self.update not in get_args(Update):
            raise ValueError(f"update must be one of {get_args(Update)}, not {self.update!r}.")
        if self.node_blocks is not None and (not isinstance(self.node_blocks, int) or self.node_blocks < 0):
            raise ValueError(f"node_blocks must be None or a whole number, zero or more, not {self.node_blocks!r}.")

    def node_blocks_for(self, estimate: Moments, count: int) -> NodeBlocks | None:
        """The node-block moves for ``count`` rows. The papers' block update has none unless asked."""
        moves = 0 if self.update == "block" and self.node_blocks is None else self.node_blocks
        return NodeBlocks.plan(estimate.scatter, count, moves)

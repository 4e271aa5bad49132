"""The choices that change how fast a sweep mixes, and never what it converges to."""

from dataclasses import dataclass
from typing import NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.backend import namespace
from samplers.collinear import BLOCK_LIMIT, INFLATION_LIMIT, WHOLE_BLOCK_SIZE, NodeBlocks, passes_for
from samplers.steps.column import Network, Update
from samplers.steps.entries import EntryPrior
from samplers.steps.moments import Evidence, Moments
from samplers.steps.whole_column import whole_column_scan

# Drawing this many latent rows, and two for each column, takes longer than a whole-column pass, which then always pays.
ROWS_FOR_A_PASS = 100


@dataclass(frozen=True)
class Tuning:
    """See :class:`samplers.GraphGibbs`."""

    update: Update = "collapsed"
    node_blocks: int | None = None
    column_passes: int | None = None

    def __post_init__(self) -> None:
        if self.update not in get_args(Update):
            raise ValueError(f"update must be one of {get_args(Update)}, not {self.update!r}.")
        for name, number in ("node_blocks", self.node_blocks), ("column_passes", self.column_passes):
            if number is not None and (not isinstance(number, int) or number < 0):
                raise ValueError(f"{name} must be None or a whole number, zero or more, not {number!r}.")

    def moves_for(
        self, estimate: Moments, count: int, has_point_mass: bool, is_hidden: Array | bool, is_latent: bool = False
    ) -> "ExtraMoves":
        """The moves for ``count`` rows, beyond the plain scan. The papers' block update has none unless asked.

        ``is_hidden`` says that the rows may be more collinear than their ``estimate``, and ``is_latent`` that each
        sweep draws all their cells.
        """
        if self.column_passes and not has_point_mass:
            raise ValueError("column_passes moves the indicators of a point-mass spike, and this prior has none.")
        passes = None if self.column_passes is None else jnp.asarray(self.column_passes)
        by_passes = has_point_mass and len(estimate.mean) > WHOLE_BLOCK_SIZE and self.column_passes != 0
        if by_passes and passes is None and count:
            passes = passes_for(estimate.scatter, count, is_hidden)
        is_costly = is_latent and count >= max(ROWS_FOR_A_PASS, 2 * len(estimate.mean))
        if has_point_mass and is_costly and self.column_passes is None:
            passes = namespace(passes).maximum(0 if passes is None else passes, np.int32(1))
        moves = 0 if self.update == "block" and self.node_blocks is None else self.node_blocks
        blocks = NodeBlocks.plan(estimate.scatter, count, moves, BLOCK_LIMIT if by_passes else INFLATION_LIMIT)
        return ExtraMoves(None if is_concrete(passes) and not passes else passes, blocks)


class ExtraMoves(NamedTuple):
    """What follows the plain scan of the columns. None is no such move, and compiles nothing."""

    passes: Array | None = None
    blocks: NodeBlocks | None = None

    def step(
        self, pass_key: Array, block_key: Array, network: Network, evidence: Evidence, prior: EntryPrior
    ) -> Network:
        def one_pass(number: Array, omega: Array) -> Array:
            return whole_column_scan(random.fold_in(pass_key, number), omega, evidence, prior)

        if self.passes is not None:
            omega = lax.fori_loop(jnp.int32(0), self.passes.astype(jnp.int32), one_pass, network.omega)
            network = Network(omega, (omega != 0) & ~jnp.eye(len(omega), dtype=bool))
        return network if self.blocks is None else self.blocks.step(block_key, network, evidence, prior)

"""The choices that change how fast a sweep mixes, and never what it converges to.

Collinear columns need more than the plain scan. The data decide how many whole-column passes and node blocks they get.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import namespace
from samplers.columns.dense import Network, Update, check_update
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.node_block import likeness, update_node_block
from samplers.columns.whole import visit_columns
from samplers.conditionals.moments import Evidence, Moments
from samplers.joint_moves.rescaling import SharesEntries
from samplers.numerics.forward import ForwardFit
from samplers.parts import GroupParts, LatentRows, Prior, Record, Rows, static
from samplers.parts.mean import pooled_estimate
from samplers.priors.slab import SlabPrior
from samplers.rows.counts import CountRows

CountStep = Literal["metropolis", "rejection"]

# A block of k nodes has k(k + 1)/2 coordinates, and a move costs about k⁵. One block of all nodes mixes best
# where it is affordable; beyond that, many small blocks do more than a few large ones in the same time.
WHOLE_BLOCK_SIZE = 32
BLOCK_SIZE = 16
# The surrogate of a block's likelihood needs this many rows for each node.
ROWS_PER_NODE = 4
# Column updates slow down in proportion to the variance inflation factor; up to this one they are the cheaper way.
INFLATION_LIMIT = 8.0
# Whole-column passes gain more in a second than small blocks do, up to this one. Beyond it, both are made.
BLOCK_LIMIT = 50.0
# Where they are made, there is a pass for every so many nodes whose inflation factor is above half the limit.
NODES_PER_PASS, MAX_PASSES, HIDDEN_PASSES = 16, 4, 2
NODES_PER_MOVE = 4
MAX_MOVES = 24
MAX_PREDICTORS = 8


def strongest_predictors(covariance: Array, count: int) -> tuple[Array, Array]:
    """Regress each node on a few others by forward selection, which makes sense at any n and p.

    Returns each node's variance inflation factor, (p,), and the log of the factor that each predictor adds, (p, p).
    """
    xp = namespace(covariance)
    size = len(covariance)
    spread = xp.sqrt(xp.maximum(xp.diag(covariance), xp.finfo(covariance.dtype).tiny))
    correlation = xp.asarray(covariance) / spread[:, None] / spread
    node = np.arange(size)
    floor = float(xp.finfo(covariance.dtype).eps) ** 0.5
    fit = ForwardFit.start(correlation, floor)
    gains = xp.zeros_like(correlation)
    for step in range(min(MAX_PREDICTORS, size - 1)):
        best = xp.where(node[:, None] != node, fit.explained(), 0).argmax(1)
        before = xp.maximum(fit.residual, floor)
        fit = fit.with_candidate(best, correlation[best])
        gain = xp.log(before / xp.maximum(fit.residual, floor))
        # The best of p predictors gains this much by chance alone.
        chance = 3 * math.log(size) / max(count - 2 * step - 1, 1e-3)
        gains = gains + xp.where(node == best[:, None], xp.maximum(gain - chance, 0)[:, None], 0)
    return xp.exp(gains.sum(1)), gains


def passes_for(covariance: Array, count: int, is_hidden: Array | bool) -> Array:
    """How many whole-column passes a sweep needs. Collinearity that ``is_hidden`` from the covariance gets a few."""
    inflation, _ = strongest_predictors(covariance, count)
    slow = (inflation > INFLATION_LIMIT / 2).sum(dtype=jnp.int32)
    xp = namespace(slow, is_hidden)
    passes = (inflation.max() > INFLATION_LIMIT) * xp.minimum(-(-slow // NODES_PER_PASS), MAX_PASSES)
    return xp.maximum(passes, is_hidden * HIDDEN_PASSES)


class NodeBlocks(Record):
    """A sweep's node-block moves. The nodes are chosen without a look at Ω, so the choice needs no correction."""

    moves: Array  # ()
    log_inflation: Array  # (p,)
    affinity: Array  # (p, p)
    size: int = static()

    @classmethod
    def plan(
        cls, covariance: Array, count: int, moves: int | None, limit: float = INFLATION_LIMIT
    ) -> "NodeBlocks | None":
        """``moves`` moves a sweep, or with None as many as the inflation factors above ``limit`` call for.

        None if that is no move.
        """
        if count == 0 or moves == 0:
            return None
        nodes = len(covariance)
        most = max(count // ROWS_PER_NODE, 3)
        size = nodes if nodes <= min(WHOLE_BLOCK_SIZE, most) else min(BLOCK_SIZE, most)
        inflation, gains = strongest_predictors(covariance, count)
        xp = namespace(inflation)
        collinear = (inflation > limit).sum(dtype=jnp.int32)
        needed = xp.minimum(-(-collinear // NODES_PER_MOVE), 1 if size == nodes else MAX_MOVES)
        number = needed if moves is None else xp.asarray(moves, np.int32)
        if is_concrete(number) and number == 0:
            return None
        return cls(number, xp.log(inflation), gains + gains.T, size)

    def step(self, key: Array, network: Network, evidence: Evidence, prior: EntryPrior) -> Network:
        """A traced table may turn out to need no move, and must then not pay for preparing one."""
        return lax.cond(self.moves > 0, lambda: self._move(key, network, evidence, prior), lambda: network)

    def _move(self, key: Array, network: Network, evidence: Evidence, prior: EntryPrior) -> Network:
        omega = network.omega
        scatter = evidence.scatter
        alike = likeness(scatter + 2 * jnp.diag(prior.diagonal_rate)) ** 2
        alike, predictive = (part / (part.sum(1, keepdims=True) + 1e-12) for part in (alike, self.affinity))
        affinity = alike + predictive + 0.1 / len(omega)

        def choose(key: Array) -> Array:
            """A collinear node, and some of its predictors and look-alikes."""
            if self.size == len(omega):
                return jnp.arange(self.size)
            noise = -jnp.log(variates.open_uniform(key, (2, len(omega)), omega.dtype))
            seed = jnp.argmax((self.log_inflation + 0.1) / noise[0])
            return lax.top_k((affinity[seed] / noise[1]).at[seed].set(jnp.inf), self.size)[1]

        def move(number: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            choice_key, move_key = random.split(random.fold_in(key, number))
            return update_node_block(move_key, choose(choice_key), *state, scatter, evidence.size, prior)

        return Network(*lax.fori_loop(jnp.int32(0), self.moves, move, (*network, inverse(omega)))[:2])


# Drawing this many latent rows, and two for each column, takes longer than a whole-column pass, which then always pays.
ROWS_FOR_A_PASS = 100


def has_movable_edges(prior: Prior) -> bool:
    """Whether a column's update decides which of its entries are in a spike."""
    return prior.has_point_mass or (isinstance(prior, SlabPrior) and prior.edges is not None)


@dataclass(frozen=True)
class Tuning:
    """See :class:`samplers.GraphGibbs`."""

    update: Update = "collapsed"
    node_blocks: int | None = None
    column_passes: int | None = None
    count_step: CountStep = "metropolis"

    def __post_init__(self) -> None:
        check_update(self.update)
        if self.count_step not in get_args(CountStep):
            raise ValueError(f"count_step must be one of {get_args(CountStep)}, not {self.count_step!r}.")
        for name, number in ("node_blocks", self.node_blocks), ("column_passes", self.column_passes):
            if number is not None and (not isinstance(number, int) or number < 0):
                raise ValueError(f"{name} must be None or a whole number, zero or more, not {number!r}.")

    def tuned(self, rows: Rows) -> Rows:
        """The rows, with the chosen step for their cells."""
        if isinstance(rows, CountRows) and self.count_step == "rejection":
            return replace(rows, cells=rows.cells.by_rejection())
        return rows

    def plan(self, prior: Prior, groups: Sequence[GroupParts]) -> "ExtraMoves":
        """The moves that these parts need, beyond the plain scan."""
        has_signal = any(mean.has_signal for mean, _ in groups)
        is_asked = self.node_blocks or self.column_passes
        if isinstance(prior, SharesEntries) and (is_asked or has_signal):
            raise ValueError("Groups that share entries can have no node blocks, column passes or chain graph's mean.")
        if has_signal and is_asked:
            raise ValueError(
                "Node blocks and column passes need a likelihood with no term tr(UΩ⁻¹); a chain graph has one."
            )
        if self.column_passes and not has_movable_edges(prior):
            raise ValueError("column_passes moves edges into and out of a spike, and this prior has none.")
        if has_signal or (prior.num_groups > 1 and not is_asked):
            return ExtraMoves()
        counts = [rows.count for _, rows in groups]
        count = min(counts) if prior.num_groups > 1 else sum(counts)
        rows = groups[0].rows.members[0]
        is_latent = isinstance(rows, LatentRows)
        return self.moves_for(pooled_estimate(groups), count, prior.has_point_mass, rows.hides_collinearity, is_latent)

    def moves_for(
        self, estimate: Moments, count: int, has_point_mass: bool, is_hidden: Array | bool, is_latent: bool = False
    ) -> "ExtraMoves":
        """The moves for ``count`` rows, beyond the plain scan. The papers' block update has none unless asked.

        ``is_hidden`` says that the rows may be more collinear than their ``estimate``, and ``is_latent`` that each
        sweep draws all their cells.
        """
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

    passes: Array | None = None  # (), or (p,) if each column has its own average number of whole-column updates
    blocks: NodeBlocks | None = None

    def step(
        self, pass_key: Array, block_key: Array, network: Network, evidence: Evidence, prior: EntryPrior
    ) -> Network:
        if self.passes is not None:
            network = visit_columns(pass_key, network, evidence, prior, self.passes)
        return network if self.blocks is None else self.blocks.step(block_key, network, evidence, prior)

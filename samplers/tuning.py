"""The choices that change how fast a sweep mixes, and never what it converges to.

Collinear columns, and edges that stand in for each other, need more than the plain scan. The data decide how many
whole-column updates and node blocks they get.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Literal, NamedTuple, get_args

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.typing import ArrayLike

from graphmodels.distributions import variates
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import namespace
from samplers.collinearity import Collinearity
from samplers.columns.dense import Network, Update, check_update
from samplers.columns.entry_prior import EntryPrior
from samplers.columns.node_block import likeness, update_node_block
from samplers.columns.whole import visit_columns
from samplers.conditionals.moments import Evidence
from samplers.joint_moves.rescaling import SharesEntries
from samplers.parts import GroupParts, LatentRows, Prior, Record, Rows, static
from samplers.parts.mean import any_signal, pooled_estimate
from samplers.parts.prior import VisitsAllGroups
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
# Edges that stand in for each other get swaps if one of them is this slow; see :class:`Collinearity`.
SLOWNESS_LIMIT = 10.0
# Drawing this many latent rows, and two for each column, takes longer than a whole-column pass, which then always pays.
ROWS_FOR_A_PASS = 100


def _passes_for(survey: Collinearity, is_hidden: Array | bool) -> Array:
    """How many whole-column passes a sweep needs. Collinearity that ``is_hidden`` from the ``survey`` gets a few."""
    inflation = survey.inflation
    slow = (inflation > INFLATION_LIMIT / 2).sum(dtype=jnp.int32)
    xp = namespace(slow, is_hidden)
    passes = (inflation.max() > INFLATION_LIMIT) * xp.minimum(-(-slow // NODES_PER_PASS), MAX_PASSES)
    return xp.maximum(passes, is_hidden * HIDDEN_PASSES)


def _visits_for(survey: Collinearity) -> Array:
    """Each column's visits for the sake of its swaps, one on average at most.

    The survey misses some edges that stand in for each other, so as many visits again are spread evenly.
    """
    average = survey.swaps.mean()
    visits = (survey.swaps + average) / namespace(average).maximum(2 * average, 1)
    return (survey.slowness.max() > SLOWNESS_LIMIT) * visits


class NodeBlocks(Record):
    """A sweep's node-block moves. The nodes are chosen without a look at Ω, so the choice needs no correction."""

    moves: Array  # ()
    log_inflation: Array  # (p,)
    affinity: Array  # (p, p)
    size: int = static()

    @classmethod
    def plan(cls, survey: Collinearity, count: int, moves: int | None, limit: float) -> "NodeBlocks | None":
        """``moves`` moves a sweep, or with None as many as the inflation factors above ``limit`` call for.

        None if that is no move.
        """
        if count == 0 or moves == 0:
            return None
        inflation = survey.inflation
        nodes = len(inflation)
        most = max(count // ROWS_PER_NODE, 3)
        size = nodes if nodes <= min(WHOLE_BLOCK_SIZE, most) else min(BLOCK_SIZE, most)
        xp = namespace(inflation)
        collinear = (inflation > limit).sum(dtype=jnp.int32)
        needed = xp.minimum(-(-collinear // NODES_PER_MOVE), 1 if size == nodes else MAX_MOVES)
        number = needed if moves is None else xp.asarray(moves, np.int32)
        if is_concrete(number) and number == 0:
            return None
        return cls(number, xp.log(inflation), survey.gains + survey.gains.T, size)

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


def can_visit(prior: Prior, groups: Sequence[GroupParts]) -> bool:
    """Whether a further visit to a column can move its entries into and out of a spike."""
    if isinstance(prior, VisitsAllGroups):
        return prior.can_visit and not any_signal(groups)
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
        has_signal = any_signal(groups)
        if isinstance(prior, SharesEntries) and (self.node_blocks or has_signal):
            raise ValueError("Groups that share entries can have no node blocks, and no chain graph's mean.")
        if has_signal and self.node_blocks:
            raise ValueError("Node blocks need a likelihood with no term tr(UΩ⁻¹); a chain graph has one.")
        if self.column_passes and not can_visit(prior, groups):
            raise ValueError(
                "column_passes needs a prior with a spike and, if that links groups, no chain graph's mean."
            )
        counts = [rows.count for _, rows in groups]
        survey = cache(lambda: Collinearity.of(pooled_estimate(groups).scatter, sum(counts)))
        visits = self._visits(prior, groups, survey)

        # The papers' block update has no node block unless asked, and nor have several groups.
        is_open = self.update == "collapsed" and prior.num_groups == 1 and not has_signal
        if not (self.node_blocks or (self.node_blocks is None and is_open)):
            return ExtraMoves(visits)
        by_passes = prior.has_point_mass and prior.num_nodes > WHOLE_BLOCK_SIZE and self.column_passes != 0
        count = min(counts) if prior.num_groups > 1 else sum(counts)
        limit = BLOCK_LIMIT if by_passes else INFLATION_LIMIT
        return ExtraMoves(visits, NodeBlocks.plan(survey(), count, self.node_blocks, limit))

    def _visits(self, prior: Prior, groups: Sequence[GroupParts], survey: Callable[[], Collinearity]) -> Array | None:
        """Each column's whole-column updates in a sweep, or None if there are none."""
        size = prior.num_nodes
        if self.column_passes:
            return np.full(size, float(self.column_passes))  # type: ignore[return-value]
        count = sum(rows.count for _, rows in groups)
        if self.column_passes == 0 or self.update != "collapsed" or not (count and can_visit(prior, groups)):
            return None
        rows = groups[0].rows.members[0]
        # In a chain graph, predictors inflate the outcomes' variances where Ω is far from singular.
        takes_passes = (prior.has_point_mass or isinstance(prior, SharesEntries)) and not any_signal(groups)
        needs: list[ArrayLike] = []
        if size > WHOLE_BLOCK_SIZE:
            needs.append(_visits_for(survey()))
        if takes_passes and size > WHOLE_BLOCK_SIZE:
            needs.append(_passes_for(survey(), rows.hides_collinearity))
        if takes_passes and isinstance(rows, LatentRows) and count >= max(ROWS_FOR_A_PASS, 2 * size):
            needs.append(1)
        visits: Array = reduce(namespace(*needs).maximum, needs, np.zeros(size))  # type: ignore[assignment]
        return None if is_concrete(visits) and not visits.any() else visits


class ExtraMoves(NamedTuple):
    """What follows the plain scan of the columns. None is no such move, and compiles nothing."""

    passes: Array | None = None  # (p,), each column's average number of whole-column updates
    blocks: NodeBlocks | None = None

    def step(
        self, pass_key: Array, block_key: Array, network: Network, evidence: Evidence, prior: EntryPrior
    ) -> Network:
        if self.passes is not None:
            network = visit_columns(pass_key, network, evidence, prior, self.passes)
        return network if self.blocks is None else self.blocks.step(block_key, network, evidence, prior)

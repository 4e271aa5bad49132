"""Deciding from the data which moves collinear columns need: whole-column passes, and node blocks on which nodes."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.base import is_concrete
from graphmodels.numerics.algebra import inverse
from graphmodels.numerics.backend import namespace
from samplers.parts import Record, static
from samplers.steps.column import Network
from samplers.steps.entries import EntryPrior
from samplers.steps.moments import Evidence
from samplers.steps.node_block import likeness, update_node_block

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
    xp, size = namespace(covariance), len(covariance)
    spread = xp.sqrt(xp.maximum(xp.diag(covariance), xp.finfo(covariance.dtype).tiny))
    correlation = xp.asarray(covariance) / spread[:, None] / spread
    node, floor = np.arange(size), xp.finfo(covariance.dtype).eps ** 0.5
    # Row t belongs to target t: each node's covariance with it, and variance, given the predictors so far.
    shared, left, gains = correlation, xp.ones_like(correlation), xp.zeros_like(correlation)
    basis: list[Array] = []
    for step in range(min(MAX_PREDICTORS, size - 1)):
        explained = xp.where((node[:, None] != node) & (left > floor), shared**2 / xp.maximum(left, floor), 0)
        best = xp.argmax(explained, axis=1)
        vector = correlation[best] - sum(earlier[node, best, None] * earlier for earlier in basis)
        basis.append(vector / xp.sqrt(xp.maximum(left[node, best, None], floor)))
        own = xp.diag(left)
        gain = xp.log(xp.maximum(own, floor) / xp.maximum(own - explained[node, best], floor))
        # The best of p predictors gains this much by chance alone.
        gain = xp.maximum(gain - 3 * math.log(size) / max(count - 2 * step - 1, 1e-3), 0)
        shared, left = shared - xp.diag(basis[-1])[:, None] * basis[-1], left - basis[-1] ** 2
        gains = gains + xp.where(node == best[:, None], gain[:, None], 0)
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
        nodes, most = len(covariance), max(count // ROWS_PER_NODE, 3)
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

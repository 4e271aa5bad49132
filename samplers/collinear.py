"""Deciding from the data whether node-block moves are needed, and on which nodes."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jax import Array, lax, random

from graphmodels.distributions import variates
from graphmodels.distributions.base import is_concrete
from samplers.steps.entries import EntryPrior, inverse
from samplers.steps.node_block import likeness, update_node_block

# A block of k nodes has k(k + 1)/2 coordinates, and a move costs about k⁵. One block of all nodes mixes best
# where it is affordable; beyond that, many small blocks do more than a few large ones in the same time.
WHOLE_BLOCK_SIZE = 32
BLOCK_SIZE = 16
# The surrogate of a block's likelihood needs this many rows for each node.
ROWS_PER_NODE = 4
# Column updates slow down in proportion to the variance inflation factor; up to this one they are the cheaper way.
INFLATION_LIMIT = 8.0
NODES_PER_MOVE = 4
MAX_MOVES = 24
MAX_PREDICTORS = 8


@jax.jit
def strongest_predictors(covariance: Array, count: Array) -> tuple[Array, Array]:
    """Regress each node on a few others by forward selection, which makes sense at any n and p.

    Returns each node's variance inflation factor, (p,), and the log of the factor that each predictor adds, (p, p).
    """
    size = len(covariance)
    spread = jnp.sqrt(jnp.diag(covariance))
    correlation = covariance / (spread[:, None] * spread)
    node, steps, floor = jnp.arange(size), min(MAX_PREDICTORS, size - 1), jnp.finfo(covariance.dtype).eps ** 0.5

    def regress(target: Array) -> Array:
        def add_predictor(step: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            basis, shared, left, gains = state
            explained = jnp.where((node != target) & (left > floor), shared**2 / left, 0)
            best = jnp.argmax(explained)
            vector = (correlation[best] - basis[:, best] @ basis) / jnp.sqrt(jnp.maximum(left[best], floor))
            gain = jnp.log(jnp.maximum(left[target], floor) / jnp.maximum(left[target] - explained[best], floor))
            # The best of p predictors gains this much by chance alone.
            gain = jnp.maximum(gain - 3 * jnp.log(size) / jnp.maximum(count - 2 * step - 1, 1e-3), 0)
            return (
                basis.at[step].set(vector),
                shared - vector[target] * vector,
                left - vector**2,
                gains.at[best].add(gain),
            )

        zeros = jnp.zeros((steps, size), covariance.dtype)
        return lax.fori_loop(0, steps, add_predictor, (zeros, correlation[target], zeros[0] + 1, zeros[0]))[-1]

    gains = lax.map(regress, node, batch_size=min(size, 256))
    return jnp.exp(gains.sum(1)), gains


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class NodeBlocks:
    """A sweep's node-block moves. The nodes are chosen without a look at Ω, so the choice needs no correction."""

    moves: Array  # ()
    log_inflation: Array  # (p,)
    affinity: Array  # (p, p)
    size: int = field(metadata={"static": True})

    @classmethod
    def plan(cls, covariance: Array, count: int, moves: int | None) -> "NodeBlocks | None":
        """``moves`` moves a sweep, or with None as many as ``covariance`` calls for. None if that is none."""
        if count == 0 or moves == 0:
            return None
        nodes, most = len(covariance), max(count // ROWS_PER_NODE, 3)
        size = nodes if nodes <= min(WHOLE_BLOCK_SIZE, most) else min(BLOCK_SIZE, most)
        inflation, gains = strongest_predictors(covariance, jnp.asarray(count, covariance.dtype))
        collinear = (inflation > INFLATION_LIMIT).sum(dtype=jnp.int32)
        needed = jnp.minimum(-(-collinear // NODES_PER_MOVE), 1 if size == nodes else MAX_MOVES)
        number = needed if moves is None else jnp.int32(moves)
        if is_concrete(number) and number == 0:
            return None
        return cls(number, jnp.log(inflation), gains + gains.T, size)

    def step(
        self, key: Array, omega: Array, edge: Array, scatter: Array, count: Array, prior: EntryPrior
    ) -> tuple[Array, Array]:
        """The new ``omega`` and boolean ``edge``."""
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
            return update_node_block(move_key, choose(choice_key), *state, scatter, count, prior)

        return lax.fori_loop(jnp.int32(0), self.moves, move, (omega, edge, inverse(omega)))[:2]

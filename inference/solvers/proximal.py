"""The group and fused penalties on one pair's entries: when they hold it at zero, and their proximal maps.

Arrays have the groups on their first axis and any number of pairs behind it. For one pair the penalty is
``Σ_g sparsity_g |w_g| + similarity · h(w)``, with h as in :func:`graphmodels.distributions.joint.dissimilarity`.
"""

from functools import reduce
from itertools import combinations

import jax
import jax.numpy as jnp
from jax import Array, lax

from graphmodels.distributions.joint import Penalty, dissimilarity
from inference.solvers.orthant import soft_threshold

_MAX_ROOT_STEPS = 50
# Up to so many groups, sums over them are written out. They then fuse into one pass over the pairs, where XLA's
# reduction would first store (groups, groups, pairs) numbers.
_FEW_GROUPS = 6


def pair_penalty(entries: Array, sparsity: Array, similarity: Array, penalty: Penalty) -> Array:
    """The penalty of each pair."""
    if penalty == "fused" and 1 < len(entries) <= _FEW_GROUPS:
        unlike = reduce(jnp.add, (jnp.abs(first - second) for first, second in combinations(entries, 2)))
    else:
        unlike = dissimilarity(entries, penalty)
    return _sum_groups(sparsity * jnp.abs(entries)) + similarity * unlike


def _sum_groups(values: Array) -> Array:
    return reduce(jnp.add, values) if len(values) <= _FEW_GROUPS else values.sum(0)


def leaves_zero(force: Array, sparsity: Array, similarity: Array, penalty: Penalty) -> Array:
    """Whether a force (groups, ...) lies outside the penalty's subdifferential at zero, so that the pair moves."""
    if penalty == "group":
        return _sum_groups(soft_threshold(force, sparsity) ** 2) > similarity**2

    def parts_from(pull: Array, own: Array) -> Array:
        """Whether the groups that are pulled at least as hard as ``own`` gain by leaving zero together."""
        ahead = pull >= own
        leaving = _sum_groups(ahead.astype(pull.dtype))
        cost = jnp.where(leaving < len(pull), similarity * leaving * (len(pull) - leaving), 0)
        return _sum_groups(jnp.where(ahead, pull, 0)) > cost

    pulls = force - sparsity, -force - sparsity
    if len(force) > _FEW_GROUPS:
        return jnp.any(jnp.stack([jax.vmap(parts_from, (None, 0))(pull, pull) for pull in pulls]), axis=(0, 1))
    return reduce(jnp.logical_or, (parts_from(pull, own) for pull in pulls for own in pull))


def proximal(force: Array, curvature: Array, sparsity: Array, similarity: Array, penalty: Penalty) -> Array:
    """Minimise ``Σ_g (curvature_g w_g² / 2 − force_g w_g)`` plus the penalty, exactly, for every pair.

    Each group has its own curvature, which is what lets groups differ in size and variance at no cost in steps.
    """
    solve = _proximal_group if penalty == "group" else _proximal_fused
    return solve(force, curvature, sparsity, similarity)


def _proximal_group(force: Array, curvature: Array, sparsity: Array, similarity: Array) -> Array:
    """The answer is r·u / (curvature·r + similarity), with u the thresholded force and r the answer's own norm."""
    force = soft_threshold(force, sparsity)
    excess = jnp.sqrt(jnp.sum(force**2, axis=0)) - similarity
    moves = excess > 0
    force = jnp.where(moves, force, 1.0)

    # 1 / ‖u / (curvature·r + similarity)‖ is concave in r, so Newton's steps from below rise to the root.
    def step(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        radius, _, count = state
        inverse = 1 / (curvature * radius + similarity)
        squares = (force * inverse) ** 2
        total = squares.sum(0)
        change = jnp.where(moves, total * (jnp.sqrt(total) - 1) / jnp.sum(squares * curvature * inverse, axis=0), 0)
        return radius + change, jnp.max(jnp.abs(total - 1) * moves), count + 1

    precise = jnp.sqrt(jnp.finfo(force.dtype).eps)
    start = jnp.where(moves, excess, 1.0) / curvature.max(0), jnp.ones((), force.dtype), 0
    radius, _, _ = lax.while_loop(lambda state: (state[1] > precise) & (state[2] < _MAX_ROOT_STEPS), step, start)
    return jnp.where(moves, radius * force / (curvature * radius + similarity), 0)


def _best_split(force: Array, together: Array, similarity: Array) -> tuple[Array, Array]:
    """For each group, the gain of pulling it away from its tie along with all that are pulled harder.

    ``together[h, g]`` says that h and g are tied. Parting k of m tied groups costs similarity · k (m − k).
    Returns the gains, and ``ahead[h, g]``: whether h is in the part that g would leave with.
    """
    ahead = together & (force[:, None] >= force[None])
    leaving = ahead.sum(0, dtype=force.dtype)
    tied = together.sum(0, dtype=force.dtype)
    cost = jnp.where(leaving < tied, similarity * leaving * (tied - leaving), 0)
    return jnp.where(ahead, force[:, None], 0).sum(0) - cost, ahead


def _proximal_fused(force: Array, curvature: Array, sparsity: Array, similarity: Array) -> Array:
    """Divide and conquer on level sets (Hochbaum 2001): tie all groups, and split ties while a split gains.

    After a split the order of the two parts is final, so the terms between them are linear and join the force.
    Tied groups get their value from the same sum, which makes ties exact.
    """

    def tied_value(force: Array, together: Array) -> Array:
        def total(value: Array) -> Array:
            return jnp.where(together, value[:, None], 0).sum(0)

        return soft_threshold(total(force), total(sparsity)) / total(curvature)

    def split(state: tuple[Array, Array, Array, int]) -> tuple[Array, Array, Array, int]:
        force, together, _, count = state
        value = tied_value(force, together)
        left_over = force - curvature * value
        # A tie at zero can break either way; any other tie breaks upwards or not at all.
        upward, _ = _best_split(left_over - jnp.where(value < 0, -sparsity, sparsity), together, similarity)
        sign = jnp.where((value != 0) | jnp.any(together & (upward > 0)[:, None], axis=0), 1, -1).astype(force.dtype)
        gain, ahead = _best_split(sign * left_over - jnp.where(value < 0, -sparsity, sparsity), together, similarity)
        best = jnp.where(together, gain[:, None], 0).max(0)
        leaves = jnp.any(ahead & ((gain == best) & (gain > 0))[None], axis=1)
        parted = together & (leaves[:, None] != leaves[None])
        pull = similarity * parted.sum(0, dtype=force.dtype) * jnp.where(leaves, sign, -sign)
        return force - pull, together & ~parted, parted.any(), count + 1

    start = force, jnp.ones((len(force), *force.shape), bool), jnp.array(True), 0
    force, together, _, _ = lax.while_loop(lambda state: state[2] & (state[3] < len(force) - 1), split, start)
    return tied_value(force, together)

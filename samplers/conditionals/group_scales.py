"""One group's entries given the others', under the group and fused priors (Li et al., Appendix C, corrected).

Each factor exp(−rate·|x|) of the prior is a mixture of normals on x, whose precision given x is inverse Gaussian with
mean rate/|x| and shape rate². The spike's width is part of the rate, not a second factor as in eqs 12 and 13.
"""

import jax.numpy as jnp
from jax import Array, random

from graphmodels.distributions import variates
from graphmodels.distributions.joint import Penalty


def draw_conditional_prior(
    key: Array, entries: Array, group: Array | int, sparsity: Array, similarity: Array, penalty: Penalty
) -> tuple[Array, Array]:
    """Draw the scales that touch ``group``, and return the precision and mean that they give its entries.

    ``entries`` is (groups, ...), and the rates have the shape of one group's.
    """
    own = entries[group]
    others = jnp.roll(entries, -group, axis=0)[1:]
    if penalty == "fused":
        centres = others
        distances = jnp.abs(own - others)
    else:
        centres = jnp.zeros_like(own)[None]
        distances = jnp.sqrt(jnp.sum(entries**2, axis=0))[None]
    rates = jnp.concatenate([sparsity[None], jnp.broadcast_to(similarity, distances.shape)])
    distances = jnp.concatenate([jnp.abs(own)[None], distances])
    # Drawn at unit rate and then scaled, so that a rate of zero gives a precision of zero.
    precisions = rates**2 / variates.reciprocal_inverse_gaussian(key, rates * distances, 1.0)
    precision = precisions.sum(0)
    return precision, jnp.sum(precisions[1:] * centres, axis=0) / precision


def draw_category(key: Array, log_weights: Array) -> Array:
    """An index into the first axis for each remaining entry, with probability proportional to the weights."""
    total = jnp.cumsum(jnp.exp(log_weights - log_weights.max(0)), axis=0)
    return jnp.sum(total < total[-1] * (1 - random.uniform(key, total.shape[1:], total.dtype)), axis=0, dtype=jnp.int32)

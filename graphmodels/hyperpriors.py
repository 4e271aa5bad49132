"""The default priors of the hyperparameters that several models share."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

DIFFER_PRIOR = (2.0, 2.0)


def node_rate(variance: Array) -> dist.Distribution:
    """α², (p,). Its mean is the node's ``variance``, so that ω_ii is near the inverse of that."""
    return dist.Gamma(0.5, 0.5 / variance).to_event(1)


def slab_precision(num_nodes: int, has_spike: bool) -> dist.Distribution:
    """g². Beside a spike, the slab must not shrink until it mimics the spike. Alone, it has to shrink as p grows."""
    return dist.Gamma(1.0, 0.1) if has_spike else dist.Gamma(0.5, 0.05 / num_nodes**2)


def slab_mean() -> dist.Distribution:
    """f, the centre of α_i·α_j·ω_ij, which has no units."""
    return dist.Normal(0.0, 1.0)


def edge_probability(num_nodes: int | np.ndarray) -> dist.Distribution:
    """η. It gives each of ``num_nodes`` nodes two edges, of which the restriction on Ω leaves far fewer."""
    odds_against = np.maximum(1.0, (num_nodes - 3) / 2)
    return dist.Beta(1.0, odds_against if odds_against.ndim else float(odds_against))


def differ_probability() -> dist.Distribution:
    """The share of edges in which groups differ."""
    return dist.Beta(*DIFFER_PRIOR)


def shares(count: int) -> dist.Distribution:
    """``count`` shares that sum to one, all splits being equally likely."""
    return dist.Dirichlet(jnp.ones(count))

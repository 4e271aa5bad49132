"""The spike-and-slab prior on a precision matrix."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import RestrictedPrior, if_definite, is_concrete, log_diagonal, log_point_mass
from graphmodels.distributions.pairs import PairValue, per_pair, sum_pairs
from graphmodels.distributions.slabs import Slab, log_normal


class PrecisionPrior(RestrictedPrior):
    """Independent entries, restricted to positive definite Ω (Vinci et al., equations 2.3 to 2.7).

    The entries are::

        g_ij·(α_i·α_j·ω_ij - f_ij) ~ slab      where edge_ij = 1, or everywhere if ``edge`` is None
        ω_ij ~ N(0, spike_ij²)                 where edge_ij = 0; a spike of 0 is a point mass
        ω_ii ~ Exponential(λ_ii)

    The density is that product times exp(-Σ ridge_i·ω_ii), with no constant for the restriction: it is the *joint*
    law of Ω and its hyperparameters that is restricted. So every hyperprior is reweighted: at p = 20, a share of edges
    from Beta(1, 1) has a mean near 0.02.

    ``sample`` returns a positive definite **starting value**, not a draw, since independent entries are seldom
    positive definite, and ``Predictive`` refuses it. For prior draws, use ``samplers.prior_predictive``.

    Args:
        slab: the family of the entries that are edges.
        node_rate: α², (p,).
        slab_precision: g², as a number, a (p, p) matrix or :class:`Steps`.
        slab_mean: f, in the same forms; None is 0.
        edge: (p, p) indicators, or None for no spike.
        spike: the spike's standard deviation, a number or (p, p).
        diagonal_rate: λ, (p,); None is α², and 0 is a flat prior.
        ridge: a number or (p,). A tiny one keeps the posterior proper when columns are exactly collinear.

    >>> from graphmodels.distributions import LaplaceSlab
    >>> prior = PrecisionPrior(LaplaceSlab(), node_rate=jnp.ones(2), slab_precision=2.0)
    >>> round(float(prior.log_prob(jnp.eye(2))), 6)
    -2.0
    """

    support = constraints.positive_definite
    pytree_data_fields = ("slab", "node_rate", "slab_precision", "slab_mean", "edge", "spike", "diagonal_rate", "ridge")

    def __init__(
        self,
        slab: Slab,
        node_rate: Array,
        slab_precision: PairValue = 1.0,
        *,
        slab_mean: PairValue | None = None,
        edge: Array | None = None,
        spike: ArrayLike = 0.0,
        diagonal_rate: Array | None = None,
        ridge: ArrayLike = 0.0,
    ) -> None:
        if not isinstance(slab, Slab):
            raise TypeError(f"The slab must be a graphmodels.distributions.Slab, not {slab!r}.")
        if jnp.ndim(node_rate) != 1:
            raise ValueError(f"node_rate needs one value for each node, but has shape {jnp.shape(node_rate)}.")
        self.slab = slab
        self.node_rate = node_rate
        self.slab_precision = slab_precision
        self.slab_mean = slab_mean
        self.edge = edge
        self.diagonal_rate = diagonal_rate
        self.ridge = ridge
        # A point mass is a matter of structure, so it is held as None and stays known under `jit`.
        is_point_mass = is_concrete(spike) and not np.any(spike)
        self.spike = None if edge is None or is_point_mass else spike
        if self.spike is not None and is_concrete(spike) and not np.all(np.asarray(spike) > 0):
            raise ValueError("The spike must be 0 (a point mass) or a positive standard deviation for every pair.")
        super().__init__(event_shape=(len(node_rate), len(node_rate)))

    @property
    def has_point_mass(self) -> bool:
        """Whether an absent edge is an exact zero."""
        return self.edge is not None and self.spike is None

    @property
    def node_scales(self) -> Array:
        """α_i·α_j, (p, p)."""
        scale = jnp.sqrt(self.node_rate)
        return scale[:, None] * scale

    @property
    def rate(self) -> Array:
        """The slab's inverse width λ_ij = α_i·α_j·g_ij, (p, p)."""
        return self.node_scales * jnp.sqrt(per_pair(self.slab_precision))

    @property
    def loc(self) -> Array | float:
        """The slab's centre m_ij = f_ij/(α_i·α_j), (p, p) or 0."""
        return 0.0 if self.slab_mean is None else per_pair(self.slab_mean) / self.node_scales

    @property
    def exponential_rate(self) -> Array:
        """λ_ii, (p,)."""
        return self.node_rate if self.diagonal_rate is None else self.diagonal_rate

    def starting_value(self) -> Array:
        return jnp.diag(1 / jnp.where(self.exponential_rate == 0, self.node_rate, self.exponential_rate))

    def log_prob(self, value: Array) -> Array:
        pairs = self.slab.log_prob(self.rate * (value - self.loc)) + jnp.log(self.rate)
        if self.edge is not None:
            spike = log_point_mass(value) if self.spike is None else log_normal(value, self.spike)
            pairs = jnp.where(self.edge == 1, pairs, spike)
        nodes = log_diagonal(value, self.exponential_rate, self.ridge)
        return if_definite(value, sum_pairs(pairs) + nodes)

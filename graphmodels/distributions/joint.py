"""The prior on the precision matrices of several groups (Li, McCormick and Clark 2019).

A pair's entries w have the density exp(−a ‖w‖₁ − b h(w)) / Z(a, b), where h measures how unlike the groups are.
"""

from typing import Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfcx, logsumexp
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from scipy.special import comb

from graphmodels.distributions.base import RestrictedPrior, if_definite, log_diagonal
from graphmodels.distributions.pairs import sum_pairs

Penalty = Literal["fused", "group"]
Form = Literal["plain", "single", "double"]


def dissimilarity(entries: Array, penalty: Penalty) -> Array:
    """h(w) over the first axis: Σ_{g<h} |w_g − w_h| for the fused penalty, ‖w‖₂ for the group penalty."""
    if penalty == "fused":
        return jnp.abs(entries[:, None] - entries[None]).sum((0, 1)) / 2
    squares = jnp.sum(entries**2, axis=0)
    # The inner `where` keeps the gradient finite at zero.
    return jnp.where(squares > 0, jnp.sqrt(jnp.where(squares > 0, squares, 1)), 0)


def log_normalizer(sparsity: Array, similarity: Array, groups: int, penalty: Penalty) -> Array:
    """log Z(a, b), the integral of exp(−a ‖w‖₁ − b h(w)) over all w, for a > 0 and b ≥ 0.

    The paper uses 1 / (ab) in its place, under which a mixture's weights are not the probabilities of its parts.
    """
    a = sparsity[..., None]
    b = similarity[..., None]
    if penalty == "fused":
        # With k entries positive and all in order, the gaps between neighbours are independent exponentials.
        side = jnp.cumsum(-jnp.log(a + b * jnp.arange(groups - 1, -1, -1)), axis=-1)
        side = jnp.concatenate([jnp.zeros_like(side[..., :1]), side], axis=-1)
        ways = jnp.asarray(np.log(comb(groups, np.arange(groups + 1))), side.dtype)
        return logsumexp(ways + side + side[..., ::-1], axis=-1)
    # exp(−b ‖w‖₂) is a mixture of Gaussians of scale u / b over a half-normal u, and given u the entries are
    # independent. The trapezoid rule in log u converges geometrically.
    log_u, spacing = jnp.linspace(-30.0, 3.5, 672, dtype=a.dtype, retstep=True)
    ratio = jnp.exp(log_u) * a / jnp.maximum(b * 2**0.5, 1e-15 * a)
    one = jnp.log(2 * jnp.pi**0.5 * ratio * erfcx(ratio) / a)
    integrand = groups * one + log_u - jnp.exp(2 * log_u) / 2
    return logsumexp(integrand, axis=-1) + jnp.log(spacing * (2 / jnp.pi) ** 0.5)


class CellRates(NamedTuple):
    """The three kinds of pair, (δ, ξ) = 00, 10, 11: absent, present and alike, present and free to differ."""

    sparsity: Array  # a, (3,)
    similarity: Array  # b, (3,)
    log_normalizer: Array  # (3,)

    def log_density(self, entries: Array, penalty: Penalty) -> Array:
        """The log density of entries (groups, ...) in each cell, as (3, ...)."""
        a, b, constant = (value.reshape(3, *[1] * (entries.ndim - 1)) for value in self)
        return -a * jnp.abs(entries).sum(0) - b * dissimilarity(entries, penalty) - constant


def cells(lambda1: ArrayLike, lambda2: ArrayLike, spike: ArrayLike, groups: int, penalty: Penalty) -> CellRates:
    """The rates of eq. 9, with v₀ = ``spike`` and v₁ = 1."""
    a = jnp.array([lambda1 / spike, lambda1, lambda1])
    b = jnp.array([lambda2 / spike, lambda2 / spike, lambda2])
    return CellRates(a, b, log_normalizer(a, b, groups, penalty))


def cell_log_weights(edge_rate: ArrayLike, differ_rate: ArrayLike) -> Array:
    """The cells' log prior weights. ξ is drawn only where δ = 1, so they sum to one, unlike the paper's."""
    edge = jnp.asarray(edge_rate)
    differ = jnp.asarray(differ_rate)
    absent = jnp.log1p(-edge)
    alike = jnp.log(edge) + jnp.log1p(-differ)
    different = jnp.log(edge) + jnp.log(differ)
    return jnp.stack([absent, alike, different])


class JointPrecisionPrior(RestrictedPrior):
    """Independent pairs across several matrices, restricted to positive definite ones (Li et al. 2019, eqs 9 and 10).

    A pair's entries w have a density proportional to exp(−a·‖w‖₁ − b·h(w)). As with :class:`PrecisionPrior`, the
    restriction has no constant, and ``sample`` returns a positive definite **starting value**, not a draw.

    Args:
        penalty: "fused" for h(w) = Σ_{g<h} |w_g − w_h|, or "group" for h(w) = ‖w‖₂.
        num_groups: G. A value has the shape (G, p, p).
        spread: (p,), the columns' units. All rates apply to ω_ij·spread_i·spread_j.
        lambda0: twice the rate of the diagonal's exponential prior.
        lambda1: a, where ``edge`` is on.
        lambda2: b, where both ``edge`` and ``differ`` are on.
        spike: v₀, which divides those rates elsewhere.
        edge: δ, (p, p) indicators. None is on for every pair.
        differ: ξ, likewise.

    >>> prior = JointPrecisionPrior("fused", 2, jnp.ones(2), lambda0=2.0, lambda1=2.0, lambda2=0.0)
    >>> round(float(prior.log_prob(jnp.stack([jnp.eye(2)] * 2))), 5)
    -4.0
    """

    support = constraints.independent(constraints.positive_definite, 1)
    pytree_data_fields = ("spread", "lambda0", "lambda1", "lambda2", "spike", "edge", "differ")
    pytree_aux_fields = ("penalty",)

    def __init__(
        self,
        penalty: Penalty,
        num_groups: int,
        spread: Array,
        *,
        lambda0: ArrayLike,
        lambda1: ArrayLike,
        lambda2: ArrayLike,
        spike: ArrayLike = 1.0,
        edge: Array | None = None,
        differ: Array | None = None,
    ) -> None:
        if penalty not in ("fused", "group"):
            raise ValueError(f"penalty must be 'fused' or 'group', not {penalty!r}.")
        self.penalty = penalty
        self.spread = spread
        self.spike = spike
        self.edge = edge
        self.differ = differ
        self.lambda0 = lambda0
        self.lambda1 = lambda1
        self.lambda2 = lambda2
        super().__init__(event_shape=(num_groups, len(spread), len(spread)))

    @property
    def cells(self) -> CellRates:
        """The rates of the three kinds of pair."""
        return cells(self.lambda1, self.lambda2, self.spike, self.event_shape[0], self.penalty)

    @property
    def units(self) -> Array:
        """What turns Ω into the scale of the rates, (p, p)."""
        return jnp.outer(self.spread, self.spread)

    def cell_of(self, edge: Array | None, differ: Array | None) -> Array:
        """Each pair's index into :class:`CellRates`, (p, p)."""
        index = (1 if edge is None else edge) * (2 if differ is None else 1 + differ)
        return jnp.broadcast_to(index, self.event_shape[1:]).astype(jnp.int32)

    def starting_value(self) -> Array:
        return jnp.diag(self.spread**-2)

    def log_prob(self, value: Array) -> Array:
        entries = jnp.moveaxis(value * self.units, -3, 0)
        densities = self.cells.log_density(entries, self.penalty)
        pairs = jnp.choose(self.cell_of(self.edge, self.differ), list(densities), mode="clip")
        log_jacobian = self.event_shape[0] * jnp.log(self.units)
        nodes = log_diagonal(value, self.lambda0 / 2 * self.spread**2)
        return sum_pairs(pairs + log_jacobian) + if_definite(value, nodes).sum(-1)

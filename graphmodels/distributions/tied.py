"""Networks of several groups with exact zeros and exact ties: the joint prior with point masses for its spikes."""

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.scipy.special import logsumexp, xlog1py, xlogy
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, RestrictedPrior, if_definite, log_diagonal
from graphmodels.distributions.pairs import Edges, above_diagonal, check_probabilities, mirror, sum_pairs
from graphmodels.distributions.slabs import log_normal

# A group's role in a pair: it has no edge, the value that it shares with other groups, or a value of its own.
ABSENT = 0
SHARED = 1
OWN = 2


def is_edge(pattern: Array) -> Array:
    """δ: whether some group has the edge. The groups are the first axis."""
    return (pattern != ABSENT).any(0)


def is_different(pattern: Array) -> Array:
    """ξ: whether the pair is an edge whose value not all groups share."""
    return is_edge(pattern) & (pattern != SHARED).any(0)


def different_mass(shares: Array, groups: int) -> Array:
    """The probability that independent roles with these ``shares`` are neither all absent nor all shared."""
    return 1 - shares[..., ABSENT] ** groups - shares[..., SHARED] ** groups


def prevalence_kinds(groups: int) -> np.ndarray:
    """(kinds, 3): the roles' shares in edges that one group has, a third, two thirds, or all but hardly any.

    Those who have an edge share its value, or all have their own; in the commonest edges, half may do each. No kind has
    a few own values among many shared ones, or one group's edge could pass for everybody's, shared at nearly zero.
    """
    one = 1 / max(groups, 4)
    rare = [(one, 1.0)]
    partial = [(prevalence, own) for prevalence in (1 / 3, 2 / 3) for own in (0.0, 1.0)]
    common = [(1 - one / 2, own) for own in (0.0, 0.5, 1.0)]
    prevalence, own = np.transpose(rare + partial + common)
    return np.column_stack([1 - prevalence, prevalence * (1 - own), prevalence * own])


def log_roles(pattern: Array, shares: Array) -> Array:
    """(kinds, ...): the log probability of the roles of pairs that differ, under each row of ``shares``."""
    counts = jnp.stack([(pattern == role).sum(0) for role in range(3)], axis=-1).astype(shares.dtype)
    of_kinds = xlogy(counts[..., None, :], shares).sum(-1) - jnp.log(different_mass(shares, len(pattern)))
    return jnp.moveaxis(of_kinds, -1, 0)


def distinct_values(pattern: Array) -> Array:
    """Which of the (groups, p, p) entries are draws from the slab: the own ones, and the first shared one."""
    shared = pattern == SHARED
    return (pattern == OWN) | (shared & (jnp.cumsum(shared, 0) == 1))


class Patterns(Distribution):
    """Each group's role in each pair, (groups, p, p): 0 for no edge, 1 for the shared value and 2 for its own.

    All groups share an edge unless it differs. Where it differs, the groups take their roles independently, given that
    they do not all lack it or all share it.

    Args:
        edge_probability: the probability that a pair is an edge in some group.
        differ_probability: the probability that an edge differs between groups.
        shares: (3,), the probabilities of the roles in such an edge. Or (kinds, 3), with ``kinds``.
        num_groups: the number of groups.
        num_nodes: p.
        known: (p, p). An entry that is not NaN replaces ``edge_probability``.
        kinds: (kinds,), the probability that an edge that differs has each row of ``shares``.

    >>> Patterns(1.0, 0.0, jnp.ones(3) / 3, 2, 2).sample(random.key(0)).tolist()
    [[[0, 1], [1, 0]], [[0, 1], [1, 0]]]
    """

    support = constraints.independent(constraints.integer_interval(ABSENT, OWN), 3)
    pytree_data_fields = ("edge_probability", "differ_probability", "shares", "known", "kinds")

    def __init__(
        self,
        edge_probability: ArrayLike,
        differ_probability: ArrayLike,
        shares: Array,
        num_groups: int,
        num_nodes: int,
        known: ArrayLike | None = None,
        kinds: Array | None = None,
    ) -> None:
        check_probabilities("edge probabilities", edge_probability, num_nodes, allow_nan=False)
        check_probabilities("probabilities of a difference", differ_probability, num_nodes, allow_nan=False)
        if known is not None:
            check_probabilities("prior edge probabilities", known, num_nodes, allow_nan=True)
        if jnp.shape(shares) != (*(() if kinds is None else jnp.shape(kinds)), 3):
            raise ValueError(f"shares needs a probability for each of the three roles, not shape {jnp.shape(shares)}.")
        self.edge_probability = edge_probability
        self.differ_probability = differ_probability
        self.shares = shares
        self.known = known
        self.kinds = kinds
        super().__init__(event_shape=(num_groups, num_nodes, num_nodes))

    @property
    def edges(self) -> Edges:
        """The law of δ."""
        return Edges(self.edge_probability, self.event_shape[-1], self.known)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        edge_key, differ_key, role_key = random.split(key, 3)
        groups, size, _ = self.event_shape
        shape = (*sample_shape, size, size)
        shares = self.shares
        if self.kinds is not None:
            shares = jnp.asarray(shares)[random.categorical(random.fold_in(key, 1), jnp.log(self.kinds), shape=shape)]
        # A group's role is weighed by the chance that the groups after it will not make all roles absent or shared.
        unbroken = jnp.broadcast_to(jnp.arange(3) != OWN, (*shape, 3))
        drawn = []
        for later, own_key in zip(range(groups - 1, -1, -1), random.split(role_key, groups)):
            weights = shares * (1 - unbroken * shares**later)
            role = random.categorical(own_key, jnp.log(weights))
            unbroken &= role[..., None] == jnp.arange(3)
            drawn.append(role)
        roles = jnp.stack(drawn)
        differs = random.uniform(differ_key, shape) < self.differ_probability
        pattern = self.edges.sample(edge_key, sample_shape) * jnp.where(differs, roles, SHARED)
        return jnp.moveaxis(mirror(pattern * above_diagonal(size)), 0, -3).astype(jnp.int32)

    def log_prob(self, value: Array) -> Array:
        pattern = jnp.moveaxis(value, -3, 0)
        edge = is_edge(pattern)
        differs = is_different(pattern)
        of_kinds = jnp.moveaxis(log_roles(pattern, jnp.atleast_2d(self.shares)), 0, -1)
        roles = of_kinds[..., 0] if self.kinds is None else logsumexp(of_kinds + jnp.log(self.kinds), axis=-1)
        share = jnp.asarray(self.differ_probability)
        kinds = xlogy(differs * 1.0, share) + xlog1py(edge - differs * 1.0, -share)
        return self.edges.log_prob(edge) + sum_pairs(kinds + jnp.where(differs, roles, 0))


class TiedPrecisionPrior(RestrictedPrior):
    """Precision matrices, (groups, p, p), whose entries are zero, equal or distinct as ``pattern`` says.

    Each distinct value has g·α_i·α_j·ω_ij ~ N(0, 1), and ω_ii ~ Exponential(α_i²). The restriction to positive definite
    matrices is that of :class:`PrecisionPrior`. ``sample`` returns a **starting value**, not a draw.

    Args:
        node_rate: α², (p,).
        slab_precision: g², a number.
        pattern: (groups, p, p), a value of :class:`Patterns`.
        ridge: a number, (p,) or (groups, p), as in :class:`PrecisionPrior`.

    >>> prior = TiedPrecisionPrior(jnp.ones(2), 1.0, jnp.zeros((2, 2, 2), int))
    >>> float(prior.log_prob(jnp.stack([jnp.eye(2)] * 2)))
    -4.0
    """

    support = constraints.independent(constraints.positive_definite, 1)
    pytree_data_fields = ("node_rate", "slab_precision", "pattern", "ridge")

    def __init__(self, node_rate: Array, slab_precision: ArrayLike, pattern: Array, ridge: ArrayLike = 0.0) -> None:
        if jnp.ndim(slab_precision) or jnp.shape(node_rate) != jnp.shape(pattern)[-1:]:
            raise ValueError("node_rate needs one value for each node, and slab_precision must be one number.")
        self.node_rate = node_rate
        self.slab_precision = slab_precision
        self.pattern = pattern
        self.ridge = ridge
        super().__init__(event_shape=jnp.shape(pattern))

    @property
    def has_point_mass(self) -> bool:
        """An absent edge is an exact zero."""
        return True

    def starting_value(self) -> Array:
        return jnp.diag(1 / self.node_rate)

    def log_prob(self, value: Array) -> Array:
        width = (self.slab_precision * self.node_rate[:, None] * self.node_rate) ** -0.5
        pairs = jnp.where(distinct_values(self.pattern), log_normal(value, width), 0)
        shared = self.pattern == SHARED
        common = jnp.where(shared, value, -jnp.inf).max(-3, keepdims=True)
        agrees = (self.pattern == OWN) | (value == jnp.where(shared, common, 0))
        pairs = jnp.where(agrees, pairs, -jnp.inf)
        nodes = log_diagonal(value, self.node_rate, self.ridge)
        return if_definite(value, sum_pairs(pairs) + nodes).sum(-1)

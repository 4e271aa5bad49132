"""Quantities that have one value for each pair of nodes."""

from typing import NamedTuple, TypeVar, cast

import jax.numpy as jnp
import numpy as np
from jax import Array, random
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import xlog1py, xlogy
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, as_float, is_concrete
from graphmodels.numerics.backend import namespace
from graphmodels.numerics.elementary import logit

AnyArray = TypeVar("AnyArray", Array, np.ndarray)


class Steps(NamedTuple):
    """A step function of a pair covariate: pair (i, j) takes ``values[bins[i, j]]``.

    Args:
        values: (steps,), the function's value on each step.
        bins: (p, p) symmetric integers, as :func:`graphmodels.covariate_bins` gives them.

    >>> per_pair(Steps(jnp.array([0.5, 0.25]), jnp.array([[0, 1], [1, 0]]))).tolist()
    [[0.5, 0.25], [0.25, 0.5]]
    """

    values: Array
    bins: Array | np.ndarray


PairValue = ArrayLike | Steps
"""One number for all pairs, a symmetric (p, p) matrix, or a step function."""


def covariate_bins(covariate: ArrayLike, steps: int = 5) -> np.ndarray:
    """The step of each pair of a covariate.

    Text, or numbers with at most ``steps`` distinct values, get a step for each value. Otherwise the steps are
    quantile bins of the pairs; ties share a step, so there may be fewer.

    Args:
        covariate: a symmetric (p, p) table of numbers or categories. Its diagonal is ignored.
        steps: the number of quantile bins.

    Returns:
        A symmetric (p, p) array of steps, counted from 0.

    >>> covariate_bins(np.array([[0, 1, 5], [1, 0, 9], [5, 9, 0]]), steps=2).tolist()
    [[0, 0, 0], [0, 0, 1], [0, 1, 0]]
    """
    if not is_concrete(covariate):
        raise ValueError("The pair covariate sets the number of steps, so it cannot be a traced value.")
    matrix = np.asarray(covariate)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or steps < 1:
        raise ValueError(f"Need a square pair covariate and at least one step, not shape {matrix.shape} and {steps}.")
    is_numeric = matrix.dtype.kind in "biuf"
    pairs = np.triu_indices(len(matrix), 1)
    values = matrix[pairs]
    opposite = matrix.T[pairs]
    wrong = ~(np.isclose(values, opposite) & np.isfinite(values)) if is_numeric else values != opposite
    if wrong.any():
        place = tuple(int(index[wrong][0]) for index in pairs)
        raise ValueError(f"The pair covariate must be symmetric and finite, but is not at {place}.")

    if is_numeric and len(np.unique(values)) > steps:
        cuts = np.quantile(values, np.arange(1, steps) / steps)
        values = np.searchsorted(cuts, values)
    bins = np.zeros(matrix.shape, np.int32)
    bins[pairs] = np.unique(values, return_inverse=True)[1]
    return bins + bins.T


def per_pair(value: PairValue) -> Array:
    """``value`` as an array that broadcasts to (p, p)."""
    return jnp.asarray(value.values)[value.bins] if isinstance(value, Steps) else jnp.asarray(value)


def values_of(value: PairValue) -> Array:
    """The array in a pair value."""
    return value.values if isinstance(value, Steps) else cast(Array, value)


def with_values(like: PairValue, values: Array) -> PairValue:
    """A pair value of the same kind as ``like``, around another array."""
    return Steps(values, like.bins) if isinstance(like, Steps) else values


def above_diagonal(size: int) -> Array:
    """The (size, size) mask of the pairs i < j."""
    return jnp.arange(size)[:, None] < jnp.arange(size)


def mirror(matrix: Array) -> Array:
    """The symmetric matrix with the upper triangle and diagonal of ``matrix``."""
    return jnp.where(above_diagonal(matrix.shape[-1]), matrix, jnp.swapaxes(matrix, -1, -2))


def as_symmetric(value: PairValue, size: int) -> PairValue:
    """The pair value that a density sees in ``value``, of which it reads only the pairs i < j."""
    if isinstance(value, Steps):
        xp = namespace(value.bins)
        # Indexing counts a negative step from the end, and takes the last for one beyond it.
        bins = xp.asarray(value.bins)
        bins = xp.clip(xp.where(bins < 0, bins + len(value.values), bins), 0, len(value.values) - 1)
        return Steps(value.values, cast(Array, as_symmetric(bins, size)))
    if jnp.ndim(value) == 0:
        return value
    xp = namespace(value)
    matrix = xp.broadcast_to(xp.asarray(value), (size, size))
    return xp.where(np.tri(size, k=-1, dtype=bool), matrix.T, matrix)


def sum_pairs(values: Array) -> Array:
    """The sum of (..., p, p) ``values`` over the pairs i < j."""
    return jnp.where(above_diagonal(values.shape[-1]), values, 0).sum((-2, -1))


def pack(matrix: AnyArray) -> AnyArray:
    """Every pair of symmetric (..., p, p) matrices as a (..., p, p // 2) band; an even p holds p/2 pairs twice."""
    size = matrix.shape[-1]
    xp = matrix.__array_namespace__()
    node = xp.arange(size)[:, None]
    return matrix[..., node, (node + 1 + xp.arange(size // 2)) % size]


def unpack(band: AnyArray) -> AnyArray:
    """The symmetric matrices of bands from :func:`pack`. Their diagonal is not meaningful."""
    size = band.shape[-2]
    xp = band.__array_namespace__()
    node = xp.arange(size)
    first = xp.minimum(node[:, None], node)
    second = xp.maximum(node[:, None], node)
    near = second - first <= size // 2
    row = xp.where(near, first, second)
    offset = xp.where(near, second - first, size + first - second)
    return band[..., row, offset - 1]


class _SymmetricBinary(constraints.Constraint):
    """Symmetric matrices of zeros and ones."""

    is_discrete = True
    event_dim = 2

    def __call__(self, value: Array) -> Array:
        is_binary = (value == 0) | (value == 1)
        is_symmetric = value == jnp.swapaxes(value, -1, -2)
        return (is_binary & is_symmetric).all((-2, -1))

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.zeros_like(prototype)

    def tree_flatten(self) -> tuple[tuple, tuple]:
        return (), ((), {})


class Edges(Distribution):
    """Independent edge indicators Y, as a symmetric (p, p) matrix of integers with a zero diagonal.

    Args:
        probability: η, that of an edge, as a number, a (p, p) matrix or :class:`Steps`.
        num_nodes: p.
        known: (p, p). An entry that is not NaN replaces ``probability``: 0 forbids an edge and 1 forces it.
        logits: the log odds of an edge, in place of ``probability``. Unlike a sigmoid, they never round to certainty.

    >>> Edges(1.0, 3).sample(random.key(0)).tolist()
    [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
    >>> float(Edges(logits=100.0, num_nodes=3).log_prob(jnp.zeros((3, 3))))
    -300.0
    """

    support = _SymmetricBinary()
    pytree_data_fields: tuple[str, ...] = ("probability", "known", "logits")

    def __init__(
        self,
        probability: PairValue | None = None,
        num_nodes: int | None = None,
        known: ArrayLike | None = None,
        *,
        logits: PairValue | None = None,
    ) -> None:
        if num_nodes is None:
            raise TypeError("Edges needs num_nodes, the number of variables.")
        if logits is not None and probability is None:
            probability = with_values(logits, sigmoid(as_float(values_of(logits))))
        elif logits is not None or probability is None:
            raise ValueError("Give Edges either a probability or logits.")
        check_probabilities("edge probabilities", values_of(probability), num_nodes, allow_nan=False)
        if known is not None:
            check_probabilities("prior edge probabilities", known, num_nodes, allow_nan=True)
        self.probability = probability
        self.known = known
        self.logits = logits
        super().__init__(event_shape=(num_nodes, num_nodes))

    @property
    def probs(self) -> Array:
        """Each pair's probability, (p, p)."""
        shared = jnp.broadcast_to(per_pair(self.probability), self.event_shape)
        return shared if self.known is None else jnp.where(jnp.isnan(self.known), shared, self.known)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        present = random.uniform(key, self.shape(sample_shape)) < self.probs
        return mirror(present & above_diagonal(self.event_shape[0])).astype(jnp.int32)

    def log_prob(self, value: Array) -> Array:
        present = jnp.asarray(value) * 1.0
        if self.logits is None:
            return sum_pairs(_log_bernoulli(present, self.probs))
        logits = as_float(per_pair(self.logits))
        pairs = log_sigmoid(jnp.where(present == 1, logits, -logits))
        if self.known is None:
            return sum_pairs(pairs)
        is_free = jnp.isnan(self.known)
        return sum_pairs(jnp.where(is_free, pairs, _log_bernoulli(present, jnp.where(is_free, 0.5, self.known))))

    @property
    def log_odds(self) -> Array:
        """Each pair's log odds, (p, p)."""
        rounded = logit(self.probs)
        if self.logits is None:
            return rounded
        is_free = True if self.known is None else jnp.isnan(self.known)
        return jnp.where(is_free, per_pair(self.logits), rounded)


def _log_bernoulli(present: Array, probability: Array) -> Array:
    return xlogy(present, probability) + xlog1py(1 - present, -probability)


def check_probabilities(name: str, value: ArrayLike, size: int, allow_nan: bool) -> None:
    """Refuse probabilities outside [0, 1], and a matrix of them that is not symmetric and (size, size)."""
    if jnp.ndim(value) == 2 and jnp.shape(value) != (size, size):
        raise ValueError(f"The {name} have shape {jnp.shape(value)}, but there are {size} nodes.")
    if not is_concrete(value):
        return
    array = np.array(value, float)
    if array.ndim == 2:
        np.fill_diagonal(array, 0)
        if not np.allclose(array, array.T, equal_nan=True):
            raise ValueError(f"The matrix of {name} is not symmetric.")
    wrong = ~((array >= 0) & (array <= 1) | (allow_nan & np.isnan(array)))
    if wrong.any():
        place = f" at {tuple(np.argwhere(wrong)[0].tolist())}" if array.ndim else ""
        raise ValueError(f"The {name} must lie between 0 and 1, but one is {array[wrong][0]}{place}.")

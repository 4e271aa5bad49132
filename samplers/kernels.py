"""The steps of the sweep, as pure functions of arrays that work under ``jit`` and ``vmap``.

Each checks its arguments, and then runs the code that :class:`samplers.GraphGibbs` runs. Equation numbers are those of
the supplement of Vinci, Ventura, Smith and Kass (2018).
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from graphmodels.distributions import LaplaceSlab
from graphmodels.distributions.base import is_concrete
from graphmodels.distributions.pairs import mirror
from graphmodels.numerics.backend import jit, limit_blas_threads, namespace
from graphmodels.numerics.batching import in_turn, work_of_scan
from graphmodels.numerics.keys import unrolled
from samplers.columns.dense import Network, Update, check_update, dense_scan, update_columns
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.cells import update_cells
from samplers.conditionals.counts import RejectionCounts
from samplers.conditionals.moments import Evidence

__all__ = ["Moved", "draw_laplace_precisions", "draw_log_rate", "update_column", "update_log_rates", "update_precision"]


class Moved(NamedTuple):
    """The result of an update of Ω.

    Attributes:
        omega: (p, p), the new precision matrix.
        edge: (p, p) integers, 1 for the pairs in the slab and 0 on the diagonal.
        diverging: (), whether the update lost all numerical precision. The other two are then as they were given.
    """

    omega: Array
    edge: Array
    diverging: Array


def update_precision(
    key: Array,
    omega: ArrayLike,
    scatter: ArrayLike,
    num_rows: ArrayLike,
    *,
    entry_precision: ArrayLike,
    diagonal_rate: ArrayLike,
    entry_mean: ArrayLike = 0.0,
    edge: ArrayLike | None = None,
    edge_logits: ArrayLike | None = None,
    spike: ArrayLike = 0.0,
    update: Update = "collapsed",
) -> Moved:
    """One Gibbs pass over the columns of Ω (Wang 2012 and 2015; C.1.4).

    It keeps this density on the positive definite matrices::

        |Ω|^(n/2)·exp(−tr(SΩ)/2) · Π_(j<k) N(ω_jk | entry_mean, 1/entry_precision) · Π_j exp(−diagonal_rate·ω_jj)

    With ``edge_logits``, each pair is either in that normal slab or in the spike, and its indicator is drawn too. With
    ``edge`` alone, the graph is held fixed. A parameter of the pairs is a number or a (p, p) matrix, of which only the
    upper triangle is read.

    Args:
        key: a random key.
        omega: (p, p), the present Ω, which must be positive definite.
        scatter: (p, p), the sum S of the outer products of the rows less their mean.
        num_rows: the number of rows n, which need not be whole.
        entry_precision: the slab's positive precision, for each pair.
        diagonal_rate: a number or (p,).
        entry_mean: the slab's mean, for each pair.
        edge: (p, p), which pairs are now in the slab. By default they are those at which Ω is not zero.
        edge_logits: the prior log odds of the slab, for each pair. −inf forbids an edge, and inf forces it.
        spike: the spike's standard deviation, for each pair. 0 is a point mass.
        update: "collapsed" draws a column's entries in turn, each with its indicator. "block" draws the whole column
            at once, as the papers do, and cannot serve a point mass.

    >>> from jax import random
    >>> prior = {"entry_precision": 1.0, "diagonal_rate": 1.0, "edge_logits": -jnp.inf}
    >>> update_precision(random.key(0), jnp.eye(2), 9 * jnp.eye(2), 9, **prior).edge.tolist()
    [[0, 0], [0, 0]]
    """
    prior = _PriorArguments(entry_precision, diagonal_rate, entry_mean, edge, edge_logits, spike)
    return _checked_update(key, None, omega, scatter, num_rows, prior, update)


def update_column(
    key: Array,
    j: ArrayLike,
    omega: ArrayLike,
    scatter: ArrayLike,
    num_rows: ArrayLike,
    *,
    entry_precision: ArrayLike,
    diagonal_rate: ArrayLike,
    entry_mean: ArrayLike = 0.0,
    edge: ArrayLike | None = None,
    edge_logits: ArrayLike | None = None,
    spike: ArrayLike = 0.0,
    update: Update = "collapsed",
) -> Moved:
    """The update of :func:`update_precision`, whose other arguments it takes, for row and column ``j`` alone.

    Let B be the inverse of Ω without them, w the column's off-diagonal part, and c = s_jj + 2·diagonal_rate_j. Then::

        w has the likelihood exp(−c·wᵀBw/2 − s_jᵀw),    ω_jj − wᵀBw ~ Gamma(n/2 + 1, c/2)

    Each call inverts Ω, which a whole pass does only once.

    Args:
        j: the column's number, from 0 to p − 1.

    >>> from jax import random
    >>> moved = update_column(random.key(0), 0, jnp.eye(3), jnp.eye(3), 5, entry_precision=1.0, diagonal_rate=1.0)
    >>> moved.omega[1:, 1:].tolist()
    [[1.0, 0.0], [0.0, 1.0]]
    """
    size = _size_of(omega)
    if jnp.ndim(j) or not jnp.issubdtype(jnp.result_type(j), jnp.integer):
        raise ValueError(f"j must be one whole number, not {j!r}.")
    if is_concrete(j) and not 0 <= int(np.asarray(j)) < size:
        raise ValueError(f"j must be from 0 to {size - 1}, not {j}.")
    prior = _PriorArguments(entry_precision, diagonal_rate, entry_mean, edge, edge_logits, spike)
    return _checked_update(key, j, omega, scatter, num_rows, prior, update)


def draw_laplace_precisions(key: Array, omega: ArrayLike, rate: ArrayLike) -> Array:
    """Draw the precisions 1/τ_jk that make entries of the prior exp(−rate·|ω_jk|) normal (Wang 2012; C.1.1).

    Given ω_jk, the precision is inverse Gaussian with the mean rate/|ω_jk| and the shape rate². At ω_jk = 0 it has
    Lévy's law, which is the limit of those.

    Args:
        key: a random key.
        omega: (p, p), Ω.
        rate: a positive number or (p, p), of which only the upper triangle is read.

    Returns:
        A symmetric (p, p) array, whose diagonal has no meaning. It is the ``entry_precision`` of the next update of Ω.

    >>> from jax import random
    >>> bool(jnp.isfinite(draw_laplace_precisions(random.key(0), jnp.eye(2), 3.0)).all())
    True
    """
    size = _size_of(omega)
    _check_shape("rate", rate, (), (size, size))
    _check_sign("rate", _pairs_of(rate), strict=True)
    return _laplace_precisions(key, *_floats(omega, rate))


def draw_log_rate(key: Array, count: ArrayLike, mean: ArrayLike, variance: ArrayLike) -> Array:
    """Draw log rates x exactly from exp(count·x − eˣ)·N(x | mean, variance), by rejection (C.3).

    The envelope is made of three tangents to the log density, and accepts over 85% of its proposals. For an exposure E,
    add log E to ``mean``, and subtract it from the result.

    Args:
        key: a random key.
        count: the Poisson counts. NaN is a count that was not observed.
        mean: the prior mean of each log rate.
        variance: its positive prior variance.

    Returns:
        Independent draws, in the shape to which the three arrays broadcast. The loop is bounded, and gives NaN for a
        cell whose arguments have no density.

    >>> from jax import random
    >>> draw_log_rate(random.key(0), jnp.array([1e6, 1e7]), 0.0, 25.0).round(1).astype(int).tolist()
    [13, 16]
    """
    shape: tuple[int, ...] = ()
    for name, value in {"count": count, "mean": mean, "variance": variance}.items():
        if not _can_broadcast(shape, np.shape(value)):
            raise ValueError(f"{name} has shape {np.shape(value)}, which does not broadcast with {shape} before it.")
        shape = np.broadcast_shapes(shape, np.shape(value))
    _check_sign("count", count)
    _check_sign("variance", variance, strict=True)
    return _log_rate(key, *_floats(count, mean, variance))


def update_log_rates(
    key: Array, log_rate: ArrayLike, counts: ArrayLike, loc: ArrayLike, omega: ArrayLike, exposure: ArrayLike = 1.0
) -> Array:
    """One Gibbs pass over the log rates X of counts Z ~ Poisson(exposure·exp(X)), with rows X_i ~ N(loc, Ω⁻¹).

    This is step 1 of the paper's Algorithm 1. The columns take turns, and :func:`draw_log_rate` draws each for all rows
    at once. Given the other columns, cell (i, j) has the variance 1/ω_jj and the mean::

        loc_ij − Σ_(k≠j) ω_jk·(x_ik − loc_ik)/ω_jj

    Args:
        key: a random key.
        log_rate: (n, p), the present X.
        counts: (n, p). NaN is a count that was not observed.
        loc: the rows' mean, which broadcasts to (n, p).
        omega: (p, p), Ω.
        exposure: broadcasts to (n, p), and is not a logarithm. A cell of zero exposure is unobserved.

    Returns:
        The new X, (n, p).

    >>> from jax import random
    >>> update_log_rates(random.key(0), jnp.zeros((5, 2)), jnp.ones((5, 2)), 0.0, jnp.eye(2)).shape
    (5, 2)
    """
    size = _size_of(omega)
    shape = np.shape(log_rate)
    if len(shape) != 2 or shape[1] != size:
        raise ValueError(f"log_rate has shape {shape}, but must have (rows, {size}), with a column for each of omega.")
    _check_shape("counts", counts, shape)
    for name, value in {"loc": loc, "exposure": exposure}.items():
        if not _can_broadcast(shape, np.shape(value)) or np.broadcast_shapes(shape, np.shape(value)) != shape:
            raise ValueError(f"{name} has shape {np.shape(value)}, which does not broadcast to {shape}.")
    _check_sign("counts", counts)
    _check_sign("exposure", exposure)
    return _log_rates(key, *_floats(log_rate, counts, loc, omega, exposure))


class _PriorArguments(NamedTuple):
    """The prior of Ω, as :func:`update_precision` takes it."""

    entry_precision: ArrayLike
    diagonal_rate: ArrayLike
    entry_mean: ArrayLike
    edge: ArrayLike | None
    edge_logits: ArrayLike | None
    spike: ArrayLike | None  # None once it is known to be a point mass

    def check(self, size: int) -> None:
        _check_shape("diagonal_rate", self.diagonal_rate, (), (size,))
        if self.edge is not None:
            _check_shape("edge", self.edge, (size, size))
        for name in ("entry_precision", "entry_mean", "edge_logits", "spike"):
            _check_shape(name, getattr(self, name), (), (size, size))
        _check_sign("entry_precision", _pairs_of(self.entry_precision), strict=True)
        _check_sign("diagonal_rate", self.diagonal_rate)
        widths = _pairs_of(self.spike)
        _check_sign("spike", widths)
        if is_concrete(widths) and np.any(widths) and not np.all(widths):
            raise ValueError("spike must be 0 for all pairs, which is a point mass, or positive for all.")

    def entries(self, like: Array) -> EntryPrior:
        """The law of each entry, in the shape and type of the matrix ``like``."""

        def of_pairs(value: ArrayLike, on_diagonal: float) -> Array:
            matrix = jnp.broadcast_to(jnp.asarray(value, like.dtype), like.shape)
            return jnp.where(jnp.eye(len(like), dtype=bool), on_diagonal, mirror(matrix))

        rate = jnp.broadcast_to(jnp.asarray(self.diagonal_rate, like.dtype), len(like))
        slab = EntryPrior(of_pairs(self.entry_precision, 1), of_pairs(self.entry_mean, 0), rate)
        logits = self.edge_logits
        if logits is None:
            if self.edge is None:
                return slab
            logits = jnp.where(jnp.asarray(self.edge) != 0, jnp.inf, -jnp.inf)
        spike_precision = None if self.spike is None else of_pairs(self.spike, 1) ** -2
        return slab._replace(log_odds=of_pairs(logits, 0), spike_precision=spike_precision)


def _checked_update(
    key: Array,
    j: ArrayLike | None,
    omega: ArrayLike,
    scatter: ArrayLike,
    num_rows: ArrayLike,
    prior: _PriorArguments,
    update: Update,
) -> Moved:
    size = _size_of(omega)
    _check_shape("scatter", scatter, (size, size))
    _check_shape("num_rows", num_rows, ())
    _check_sign("num_rows", num_rows)
    prior.check(size)
    limit_blas_threads(size)
    omega, scatter = _floats(omega, scatter)
    evidence = Evidence(scatter, jnp.asarray(num_rows, omega.dtype))
    move = partial(_move, key, j, omega, evidence, update=update)
    point_mass = prior._replace(spike=None)
    widths = _pairs_of(prior.spike)
    has_spike = prior.edge is not None or prior.edge_logits is not None
    if not has_spike or (is_concrete(widths) and not np.any(widths)):
        return move(point_mass)
    if is_concrete(widths) or update == "block":
        return move(prior)
    return lax.cond(jnp.any(widths), lambda: move(prior), lambda: move(point_mass))


@jit(static_argnames="update")
def _move(
    key: Array, j: Array | None, omega: Array, evidence: Evidence, prior: _PriorArguments, update: Update
) -> Moved:
    """All columns if ``j`` is None. A result that is not finite is discarded, as a sweep's is."""
    size = len(omega)
    pairs = ~jnp.eye(size, dtype=bool)
    entries = prior.entries(omega)
    check_update(update, entries)
    in_slab = pairs
    if entries.log_odds is not None:
        is_told = prior.edge is not None and not entries.has_point_mass
        in_slab = pairs & mirror(jnp.asarray(prior.edge if is_told else omega) != 0)

    def scan(key: Array, j: Array | None, network: Network, evidence: Evidence, entries: EntryPrior) -> Network:
        if j is None:
            return update_columns(unrolled(key), network, evidence, entries, update)
        return dense_scan(unrolled(key), network, evidence, entries, update, only=j)

    new = in_turn(scan, work_of_scan(size))(key, j, Network(omega, in_slab), evidence, entries)
    sound = jnp.isfinite(new.omega).all()
    if j is not None:
        sound &= (j >= 0) & (j < size)
    edge = jnp.where(sound, new.edge, in_slab).astype(jnp.int32)
    return Moved(jnp.where(sound, new.omega, omega), edge, ~sound)


@jit
def _laplace_precisions(key: Array, omega: Array, rate: Array) -> Array:
    # The slab has the variance 1, and so the rate √2.
    inverse_width = jnp.where(jnp.eye(len(omega), dtype=bool), 1, rate) / 2**0.5
    variance = LaplaceSlab().draw_variance(unrolled(key), jnp.abs(omega) * inverse_width)
    return mirror(inverse_width**2 / variance)


@jit
def _log_rate(key: Array, count: Array, mean: Array, variance: Array) -> Array:
    count, mean, variance = jnp.broadcast_arrays(count, mean, variance)
    cells = RejectionCounts.of(count, jnp.ones_like(count))
    return cells.draw(unrolled(key), mean, 1 / variance, mean)


@jit
def _log_rates(key: Array, log_rate: Array, counts: Array, loc: Array, omega: Array, exposure: Array) -> Array:
    return update_cells(unrolled(key), RejectionCounts.of(counts, exposure), log_rate, loc, omega)


def _floats(*values: ArrayLike) -> list[Array]:
    """The values as arrays of one floating-point type."""
    arrays = [namespace(value).asarray(value) if isinstance(value, list | tuple) else value for value in values]
    dtype = jnp.result_type(*arrays, 0.0)
    return [jnp.asarray(array, dtype) for array in arrays]


def _size_of(omega: ArrayLike) -> int:
    shape = np.shape(omega)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ValueError(f"omega has shape {shape}, but must be a square matrix. Use jax.vmap for several.")
    return shape[0]


def _check_shape(name: str, value: ArrayLike | None, *allowed: tuple[int, ...]) -> None:
    shape = np.shape(value)  # type: ignore[arg-type]
    if shape not in allowed:
        raise ValueError(f"{name} has shape {shape}, but must have {' or '.join(map(str, allowed))}.")


def _check_sign(name: str, value: ArrayLike, strict: bool = False) -> None:
    """Refuse negative numbers, and zeros if ``strict``. Under ``jit`` the numbers are not known."""
    if not is_concrete(value):
        return
    values = np.asarray(value)
    wrong = values[values <= 0 if strict else values < 0]
    if wrong.size:
        raise ValueError(f"{name} must be {'positive' if strict else 'zero or more'}, but holds {wrong[0]}.")


def _pairs_of(value: ArrayLike | None) -> Array:
    """A number, or the entries above a matrix's diagonal."""
    array = namespace(value).asarray(value)
    return array[np.triu_indices(len(array), 1)] if array.ndim == 2 else array


def _can_broadcast(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    return all(1 in (a, b) or a == b for a, b in zip(first[::-1], second[::-1]))

"""The integral of each row's likelihood over its latent cells, by importance sampling."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax, random
from jax.scipy.special import log_ndtr, logsumexp

from graphmodels.distributions import variates
from graphmodels.distributions.structured import log_student
from graphmodels.numerics.algebra import cho_solve, cholesky, inverse, log_det, log_det_from, solve_triangular

NEWTON_STEPS = 6
# Of a Newton step, each row takes the best of these shares.
SHARES = (0.0, 0.05, 0.3, 1.0)
# The particles are drawn in batches of this many, which bounds the memory.
BATCH = 32


class RowLaw(NamedTuple):
    """Independent latent rows: normal, or Student's t with that many degrees of ``freedom``."""

    mean: Array  # (n, p)
    precision: Array  # (p, p)
    freedom: Array | None = None

    def distances(self, rows: Array) -> Array:
        residual = rows - self.mean
        return (residual @ self.precision * residual).sum(-1)

    def log_kernel(self, rows: Array) -> Array:
        """Each row's log density, less half the log determinant of the precision."""
        size = len(self.precision)
        if self.freedom is None:
            return -(self.distances(rows) + size * jnp.log(2 * jnp.pi)) / 2
        return log_student(self.distances(rows), size, self.freedom)

    def weights(self, rows: Array) -> Array:
        """The mean of the factor on each row's precision, given the row."""
        if self.freedom is None:
            return jnp.ones(len(rows), rows.dtype)
        return (self.freedom + len(self.precision)) / (self.freedom + self.distances(rows))


def integrate_smooth(
    key: Array, law: RowLaw, log_likelihood: Callable[[Array], Array], guess: Array, particles: int
) -> tuple[Array, Array]:
    """The log integrals and their errors, for a ``log_likelihood`` of each row that is a sum over its cells.

    The proposal is Student's t about each row's mode, with the curvature there. Its tails keep the weights bounded.
    """
    count, size = guess.shape
    dtype = guess.dtype

    def log_joint(rows: Array) -> Array:
        return log_likelihood(rows) + law.log_kernel(rows)

    def newton(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        rows = state[0]
        slope, curvature = jax.jvp(jax.grad(lambda x: log_likelihood(x).sum()), (rows,), (jnp.ones_like(rows),))
        weights = law.weights(rows)[:, None]
        information = jax.vmap(jnp.diag)(jnp.maximum(jnp.nan_to_num(-curvature), 0))
        root = cholesky(weights[..., None] * law.precision + information)
        step = cho_solve(root, jnp.nan_to_num(slope) - weights * ((rows - law.mean) @ law.precision))
        candidates = rows + jnp.array(SHARES, dtype)[:, None, None] * step
        best = jnp.nan_to_num(jax.vmap(log_joint)(candidates), nan=-jnp.inf).argmax(0)
        return (candidates[best, jnp.arange(count)], root), None

    (mode, root), _ = lax.scan(newton, (guess, jnp.zeros((count, size, size), dtype)), length=NEWTON_STEPS)
    spread = solve_triangular(root, jnp.broadcast_to(jnp.eye(size, dtype=dtype), root.shape), lower=True)
    freedom = size + 5.0 if law.freedom is None else jnp.minimum(size + 5.0, law.freedom)

    def log_weights(own_key: Array) -> Array:
        normal_key, scale_key = random.split(own_key)
        noise = random.normal(normal_key, (BATCH, count, size), dtype)
        noise *= lax.rsqrt(_weights(scale_key, freedom, (BATCH, count), dtype))[..., None]
        rows = mode + jnp.einsum("kia,iab->kib", noise, spread)
        return jax.vmap(log_joint)(rows) - log_student((noise**2).sum(-1), size, freedom)

    value, error = _log_mean(key, log_weights, particles)
    return value + (log_det(law.precision) - log_det_from(root)) / 2, error


def integrate_intervals(key: Array, law: RowLaw, lower: Array, upper: Array, particles: int) -> tuple[Array, Array]:
    """The log probability that each row lies within its bounds, and its error. Equal bounds give a density.

    This is the method of Geweke, Hajivassiliou and Keane. Each cell is drawn within its bounds given the earlier ones,
    and the weight is the product of the chances that it would have fallen there. Exact columns go first.
    """
    count, size = law.mean.shape
    dtype = law.mean.dtype
    lower, upper = (jnp.broadcast_to(bound, law.mean.shape) - law.mean for bound in (lower, upper))
    order = jnp.argsort((lower < upper).sum(0))
    root = cholesky(inverse(law.precision)[order][:, order])

    def log_weights(own_key: Array) -> Array:
        cell_key, scale_key = random.split(own_key)
        scale = jnp.ones((BATCH, count), dtype)
        if law.freedom is not None:
            scale = jnp.sqrt(_weights(scale_key, law.freedom, scale.shape, dtype))

        def one_column(normals: Array, column: tuple[Array, ...]) -> tuple[Array, Array]:
            j, own_root, low, high, uniform = column
            centre = jnp.tensordot(own_root, normals, 1)
            start = (scale * low - centre) / own_root[j]
            end = (scale * high - centre) / own_root[j]
            log_density = jnp.log(scale / own_root[j]) - (start**2 + jnp.log(2 * jnp.pi)) / 2
            normal = jnp.where(low == high, start, variates.truncated_normal(uniform, start, end))
            return normals.at[j].set(normal), jnp.where(low == high, log_density, _log_between(start, end))

        uniform = variates.open_uniform(cell_key, (size, BATCH, count), dtype)
        columns = (jnp.arange(size), root, lower.T[order], upper.T[order], uniform)
        return lax.scan(one_column, jnp.zeros_like(uniform), columns)[1].sum(0)

    return _log_mean(key, log_weights, particles)


def _weights(key: Array, freedom: Array | float, shape: tuple[int, ...], dtype: jnp.dtype) -> Array:
    """The factors on the precision that make a normal law Student's t."""
    return variates.gamma(key, jnp.full(shape, freedom / 2, dtype)) * 2 / freedom


def _log_between(start: Array, end: Array) -> Array:
    """The log probability of an interval under the standard normal law, accurate in either tail."""
    mirrored = start > -end
    log_low = log_ndtr(jnp.where(mirrored, -end, start))
    log_high = log_ndtr(jnp.where(mirrored, -start, end))
    return log_high + jnp.log(-jnp.expm1(log_low - log_high))


def _log_mean(key: Array, log_weights: Callable[[Array], Array], particles: int) -> tuple[Array, Array]:
    """The log of each row's mean weight, and its standard error by the delta method."""
    batches = lax.map(log_weights, random.split(key, -(-particles // BATCH)))
    logs = batches.reshape(-1, batches.shape[-1])[:particles]
    # A particle outside the likelihood's domain has no weight.
    logs = jnp.where(jnp.isnan(logs), -jnp.inf, logs)
    value = logsumexp(logs, 0) - jnp.log(particles)
    return value, jnp.exp(logs - value).std(0, ddof=1) / particles**0.5

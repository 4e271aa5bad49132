"""The conditionals of the positive semi-definite part B of a sparse-minus-low-rank model, in node-scale units."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular

from graphmodels.distributions import Steps, variates
from graphmodels.distributions.low_rank import with_diagonal
from graphmodels.numerics.algebra import inverse, log_det
from samplers.columns.dense import Network, update_columns
from samplers.columns.entry_prior import EntryPrior
from samplers.conditionals.moments import Evidence

# In units of the last place of B's diagonal.
_MARGIN = 100


def draw_low_rank(key: Array, low_rank: Array, scaled_omega: Array, precision: Array, trace_rate: Array) -> Array:
    """B, whose entries are N(-``scaled_omega``, 1/``precision``): the column update of a table with no rows."""
    nothing = jnp.zeros_like(low_rank)
    prior = EntryPrior(precision, -scaled_omega, jnp.broadcast_to(trace_rate, len(low_rank)))
    drawn = update_columns(key, Network(low_rank, nothing > 0), Evidence(nothing, nothing[0, 0]), prior).omega
    return drawn + _nan_unless_definite(drawn)


def _nan_unless_definite(matrix: Array) -> Array:
    """Zero if the least eigenvalue is clear of rounding, and otherwise NaN, which has the sweep discarded and counted.

    No row holds B away from the singular matrices. In single precision, a draw now and then crosses that border, and
    no later sweep could start from it. In double precision that hardly ever happens.
    """
    margin = _MARGIN * jnp.finfo(matrix.dtype).eps
    return 0 * log_det(matrix - margin * jnp.diag(jnp.diag(matrix)))


def draw_constrained_steps(
    key: Array, diagonal: Array, steps: Steps, centre: Array, precision: Array, trace_rate: Array
) -> tuple[Array, Array]:
    """B's diagonal and the values of f, where B is -f off the diagonal and must stay positive definite.

    Without that constraint the values would be N(``centre``, 1/``precision``).
    """
    size = len(diagonal)
    dtype = diagonal.dtype
    uniform = variates.open_uniform(key, (size + len(steps.values),), dtype)

    def draw_diagonal(inverted: Array, inputs: tuple[Array, Array]) -> tuple[Array, Array]:
        i, schur = inputs
        column = inverted[i] / inverted[i, i]
        return inverted + (1 / schur - inverted[i, i]) * column[:, None] * column, schur - 1 / inverted[i, i]

    schur = -jnp.log(uniform[:size]) / trace_rate
    _, change = lax.scan(draw_diagonal, inverse(with_diagonal(diagonal, steps)), (jnp.arange(size), schur))
    drawn = diagonal + change

    def draw_value(k: Array, values: Array) -> Array:
        # B - t·M stays positive definite while t·λ < 1 for each eigenvalue λ of M relative to B.
        root = jnp.linalg.cholesky(with_diagonal(drawn, Steps(values, steps.bins)))
        members = ((steps.bins == k) & ~jnp.eye(size, dtype=bool)).astype(dtype)
        relative = solve_triangular(root, solve_triangular(root, members, lower=True).T, lower=True)
        extremes = jnp.linalg.eigvalsh(relative)[jnp.array([0, -1])]
        reach = jnp.where(extremes == 0, jnp.array([-jnp.inf, jnp.inf], dtype), 1 / extremes)
        bounds = (values[k] + reach - centre[k]) * jnp.sqrt(precision[k])
        normal = variates.truncated_normal(uniform[size + k], *bounds)
        return values.at[k].set(centre[k] + normal * lax.rsqrt(precision[k]))

    values = lax.fori_loop(0, len(steps.values), draw_value, steps.values)
    return drawn + _nan_unless_definite(with_diagonal(drawn, Steps(values, steps.bins))), values

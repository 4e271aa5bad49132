"""Distributions of a table's rows. NaN marks a missing cell in all of them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax, random
from jax.scipy.special import gammaln, xlogy
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, is_concrete
from graphmodels.numerics.algebra import cholesky, log_det, solve_triangular
from graphmodels.numerics.backend import full_precision


class RowGaps(NamedTuple):
    """The normal law of a row's missing cells given its other cells, padded to a fixed number of cells."""

    columns: Array  # (width,), the missing ones first
    root: Array  # (width, width), the Cholesky factor L of their precision
    whitened: Array  # (width,): their mean is the row's mean minus L⁻ᵀ times this

    @classmethod
    def of(cls, precision: Array, pull: Array, missing: Array, width: int) -> "RowGaps":
        """``pull`` is Ω times the row's residual, in which the ``missing`` cells are zero."""
        flags, columns = lax.top_k(missing.astype(jnp.int8), width)
        real = flags == 1
        padding = jnp.eye(width, dtype=precision.dtype)
        root = cholesky(jnp.where(real[:, None] & real, precision[columns[:, None], columns], padding))
        return cls(columns, root, solve_triangular(root, jnp.where(real, pull[columns], 0), lower=True))


def rows_at_once(rows: int, width: int) -> int:
    """How many rows' :class:`RowGaps` to hold together."""
    return max(1, min(rows, 2**16 // width**2))


class GaussianRows(Distribution):
    """``num_rows`` independent normal rows with a common ``precision`` and a ``loc`` of shape (p,) or (n, p).

    ``log_prob`` gives each row's density with its missing cells integrated out.

    >>> rows = GaussianRows(jnp.zeros(2), jnp.eye(2), 1)
    >>> round(float(rows.log_prob(jnp.array([[0.0, jnp.nan]]))[0]), 3)
    -0.919
    """

    support = constraints.real_vector
    pytree_data_fields = ("loc", "precision")

    def __init__(self, loc: ArrayLike, precision: Array, num_rows: int) -> None:
        self.loc, self.precision = jnp.asarray(loc), precision
        super().__init__((num_rows,), precision.shape[-1:])

    @full_precision
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        noise = random.normal(key, self.shape(sample_shape), self.precision.dtype)
        flat = solve_triangular(cholesky(self.precision).T, noise.reshape(-1, noise.shape[-1]).T)
        return self.loc + flat.T.reshape(noise.shape)

    @full_precision
    def log_prob(self, value: Array | np.ndarray) -> Array:
        missing = np.isnan(value) if is_concrete(value) else jnp.isnan(value)
        residual = jnp.where(missing, 0, jnp.where(missing, 0, value) - self.loc)
        pull = residual @ self.precision
        complete = (log_det(self.precision) - (pull * residual).sum(-1) - (~missing).sum(-1) * jnp.log(2 * jnp.pi)) / 2
        if not is_concrete(missing):
            width = missing.shape[-1]
            return complete + lax.cond(
                missing.any(), lambda: self._integrate(pull, missing, width), lambda: jnp.zeros_like(complete)
            )
        return complete + self._integrate(pull, missing, int(missing.sum(-1).max())) if missing.any() else complete

    def _integrate(self, pull: Array, missing: Array | np.ndarray, width: int) -> Array:
        """What integrating out at most ``width`` missing cells a row adds to the density with them set to the mean."""

        def one_row(row: tuple[Array, Array]) -> Array:
            gaps = RowGaps.of(self.precision, *row, width)
            return gaps.whitened @ gaps.whitened / 2 - jnp.log(jnp.diag(gaps.root)).sum()

        flat = jax.tree.map(lambda x: jnp.broadcast_to(x, pull.shape).reshape(-1, pull.shape[-1]), (pull, missing))
        return lax.map(one_row, flat, batch_size=rows_at_once(len(flat[0]), width)).reshape(pull.shape[:-1])


class PoissonRows(Distribution):
    """Counts with mean ``exposure``·exp(``log_rate``), (n, p). A cell of zero exposure is unobserved.

    >>> float(PoissonRows(jnp.zeros((1, 2))).log_prob(jnp.array([[0.0, jnp.nan]]))[0])
    -1.0
    """

    support = constraints.independent(constraints.nonnegative_integer, 1)
    pytree_data_fields: tuple[str, ...] = ("log_rate", "exposure")

    def __init__(self, log_rate: Array, exposure: ArrayLike = 1.0) -> None:
        self.log_rate, self.exposure = log_rate, exposure
        super().__init__(log_rate.shape[:-1], log_rate.shape[-1:])

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return random.poisson(key, self.exposure * jnp.exp(self.log_rate), self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        seen = ~jnp.isnan(value) & (jnp.asarray(self.exposure) > 0)
        count, rate = jnp.where(seen, value, 0.0), jnp.where(seen, self.exposure, 1) * jnp.exp(self.log_rate)
        return jnp.where(seen, self._of_cells(count, rate), 0).sum(-1)

    def _of_cells(self, count: Array, rate: Array) -> Array:
        return xlogy(count, rate) - rate - gammaln(count + 1)


class ZeroInflatedRows(PoissonRows):
    """Poisson counts, each of which is ``lost`` with that probability and recorded as zero (Lambert 1992).

    >>> law = ZeroInflatedRows(jnp.full((1, 1), 9.0), lost=0.25)
    >>> round(float(jnp.exp(law.log_prob(jnp.zeros((1, 1))))[0]), 6)
    0.25
    """

    pytree_data_fields = ("lost",)

    def __init__(self, log_rate: Array, exposure: ArrayLike = 1.0, lost: ArrayLike = 0.0) -> None:
        self.lost = lost
        super().__init__(log_rate, exposure)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        count_key, loss_key = random.split(key)
        is_kept = random.uniform(loss_key, self.shape(sample_shape)) >= jnp.asarray(self.lost)
        return is_kept * super().sample(count_key, sample_shape)

    def _of_cells(self, count: Array, rate: Array) -> Array:
        kept = super()._of_cells(count, rate) + jnp.log1p(-jnp.asarray(self.lost))
        return jnp.where(count > 0, kept, jnp.logaddexp(kept, jnp.log(self.lost)))


class CensoredRows(Distribution):
    """Cells that say only that ``latent`` lies between ``lower`` and ``upper``, all (n, p).

    The bounds stand for the observed table; equal bounds are an exactly observed cell. ``log_prob`` is 0 for a row
    whose latent values agree with them, and -inf otherwise.

    >>> float(CensoredRows(jnp.ones((1, 1)), jnp.zeros((1, 1)), jnp.full((1, 1), 2.0)).log_prob(jnp.ones((1, 1)))[0])
    0.0
    """

    support = constraints.real_vector
    pytree_data_fields = ("latent", "lower", "upper")

    def __init__(self, latent: Array, lower: Array, upper: Array) -> None:
        self.latent, self.lower, self.upper = latent, lower, upper
        super().__init__(latent.shape[:-1], latent.shape[-1:])

    def log_prob(self, value: Array) -> Array:
        return jnp.where(((self.lower <= self.latent) & (self.latent <= self.upper)).all(-1), 0.0, -jnp.inf)

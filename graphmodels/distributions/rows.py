"""Distributions of a table's rows. NaN marks a missing cell in all of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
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
        block = jnp.where(real[:, None] & real, precision[columns[:, None], columns], padding)
        root = cholesky(block)
        whitened = solve_triangular(root, jnp.where(real, pull[columns], 0), lower=True)
        return cls(columns, root, whitened)


def rows_at_once(rows: int, width: int) -> int:
    """How many rows' :class:`RowGaps` to hold together."""
    return max(1, min(rows, 2**16 // width**2))


class GaussianRows(Distribution):
    """Independent rows y_i ~ N(``loc``, Ω⁻¹).

    ``log_prob`` gives each row's density with its missing cells, which are NaN, integrated out.

    Args:
        loc: the mean, (p,) or (n, p).
        precision: Ω, (p, p).
        num_rows: n.

    >>> rows = GaussianRows(jnp.zeros(2), jnp.eye(2), 1)
    >>> round(float(rows.log_prob(jnp.array([[0.0, jnp.nan]]))[0]), 3)
    -0.919
    """

    support = constraints.real_vector
    pytree_data_fields = ("loc", "precision")

    def __init__(self, loc: ArrayLike, precision: Array, num_rows: int) -> None:
        self.loc = jnp.asarray(loc)
        self.precision = precision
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
        misfit = (pull * residual).sum(-1)
        num_seen = (~missing).sum(-1)
        complete = (log_det(self.precision) - misfit - num_seen * jnp.log(2 * jnp.pi)) / 2
        if not is_concrete(missing):
            width = missing.shape[-1]
            return complete + lax.cond(
                missing.any(), lambda: self._integrate(pull, missing, width), lambda: jnp.zeros_like(complete)
            )
        if not missing.any():
            return complete
        return complete + self._integrate(pull, missing, int(missing.sum(-1).max()))

    def _integrate(self, pull: Array, missing: Array | np.ndarray, width: int) -> Array:
        """What integrating out at most ``width`` missing cells a row adds to the density with them set to the mean."""

        def one_row(row: tuple[Array, Array]) -> Array:
            gaps = RowGaps.of(self.precision, *row, width)
            return gaps.whitened @ gaps.whitened / 2 - jnp.log(jnp.diag(gaps.root)).sum()

        pulls = pull.reshape(-1, pull.shape[-1])
        masks = jnp.broadcast_to(missing, pull.shape).reshape(pulls.shape)
        added = lax.map(one_row, (pulls, masks), batch_size=rows_at_once(len(pulls), width))
        return added.reshape(pull.shape[:-1])


class PoissonRows(Distribution):
    """Counts y_ij ~ Poisson(exposure_ij·exp(log_rate_ij)).

    Args:
        log_rate: (n, p).
        exposure: broadcasts to (n, p). A cell of zero exposure is unobserved.

    >>> float(PoissonRows(jnp.zeros((1, 2))).log_prob(jnp.array([[0.0, jnp.nan]]))[0])
    -1.0
    """

    support = constraints.independent(constraints.nonnegative_integer, 1)
    pytree_data_fields: tuple[str, ...] = ("log_rate", "exposure")

    def __init__(self, log_rate: Array, exposure: ArrayLike = 1.0) -> None:
        self.log_rate = log_rate
        self.exposure = exposure
        super().__init__(log_rate.shape[:-1], log_rate.shape[-1:])

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return random.poisson(key, self.exposure * jnp.exp(self.log_rate), self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        seen = ~jnp.isnan(value) & (jnp.asarray(self.exposure) > 0)
        count = jnp.where(seen, value, 0.0)
        rate = jnp.where(seen, self.exposure, 1) * jnp.exp(self.log_rate)
        return jnp.where(seen, self._of_cells(count, rate), 0).sum(-1)

    def _of_cells(self, count: Array, rate: Array) -> Array:
        return xlogy(count, rate) - rate - gammaln(count + 1)


class ZeroInflatedRows(PoissonRows):
    """Poisson counts, each of which may be lost and recorded as zero (Lambert 1992).

    Args:
        log_rate: (n, p).
        exposure: as in :class:`PoissonRows`.
        lost: the probability of a loss; broadcasts to (n, p).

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


class Cells(Distribution):
    """A latent table that is seen cell by cell: y_ij follows ``law(latent, *parameters)[i, j]``.

    ``log_prob`` gives each row's density, without its missing cells, which are NaN.

    Args:
        latent: (n, p).
        law: a function that returns a NumPyro distribution of single numbers, whose shape broadcasts to (n, p). The law
            of a cell may depend on no other cell of ``latent``.
        *parameters: the function's further arguments, which are arrays of any shape.

    >>> cells = Cells(jnp.zeros((1, 2)), lambda x, exposure: dist.Poisson(exposure * jnp.exp(x)), 3.0)
    >>> float(cells.log_prob(jnp.array([[0.0, jnp.nan]]))[0])
    -3.0
    """

    pytree_data_fields = ("latent", "parameters")
    pytree_aux_fields = ("law",)

    def __init__(self, latent: Array, law: Callable[..., dist.Distribution], *parameters: ArrayLike) -> None:
        if jnp.ndim(latent) != 2:
            raise ValueError(f"latent has shape {jnp.shape(latent)}, but Cells needs a table of (rows, variables).")
        if isinstance(law, dist.Distribution) or not callable(law):
            raise TypeError("law must be a function of the latent table, as in lambda x: dist.Bernoulli(logits=x).")
        self.latent = latent
        self.law = law
        self.parameters = parameters
        super().__init__(latent.shape[:-1], latent.shape[-1:])

    @property
    def support(self) -> constraints.Constraint:
        return constraints.independent(self.law_at(self.latent).support, 1)

    def law_at(self, latent: Array) -> dist.Distribution:
        """The law of all cells, (n, p), at these latent values."""
        law = self.law(latent, *self.parameters)
        if not isinstance(law, dist.Distribution):
            raise TypeError(f"The law of Cells must return a NumPyro distribution, not {type(law).__name__}.")
        if law.event_shape or np.broadcast_shapes(law.batch_shape, latent.shape) != latent.shape:
            raise ValueError(
                f"The law of Cells must give one number for each cell of {latent.shape}, but it has the batch shape "
                f"{law.batch_shape} and the event shape {law.event_shape}."
            )
        return law.expand(latent.shape)

    def of_cells(self, latent: Array, value: Array) -> Array:
        """Each cell's log density at these ``latent`` values, (n, p). A missing cell has 0."""
        law = self.law_at(latent)
        seen = ~jnp.isnan(value)
        filled = jnp.where(seen, value, law.support.feasible_like(jnp.zeros_like(value)))
        is_index = law.has_enumerate_support
        return jnp.where(seen, law.log_prob(filled.astype(int) if is_index else filled), 0)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law_at(self.latent).sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return self.of_cells(self.latent, value).sum(-1)


class CensoredRows(Distribution):
    """Cells that say only that a latent value lies between two bounds.

    The bounds stand for the observed table; equal bounds are an exactly observed cell. ``log_prob`` is 0 for a row
    whose latent values agree with them, and -inf otherwise.

    Args:
        latent: (n, p).
        lower: (n, p), and -inf where there is no bound.
        upper: (n, p), and inf where there is none.

    >>> float(CensoredRows(jnp.ones((1, 1)), jnp.zeros((1, 1)), jnp.full((1, 1), 2.0)).log_prob(jnp.ones((1, 1)))[0])
    0.0
    """

    support = constraints.real_vector
    pytree_data_fields = ("latent", "lower", "upper")

    def __init__(self, latent: Array, lower: Array, upper: Array) -> None:
        self.latent = latent
        self.lower = lower
        self.upper = upper
        super().__init__(latent.shape[:-1], latent.shape[-1:])

    def log_prob(self, value: Array) -> Array:
        inside = (self.lower <= self.latent) & (self.latent <= self.upper)
        return jnp.where(inside.all(-1), 0.0, -jnp.inf)

"""Rows that are not independent draws from one normal law, and the priors of what ties them together."""

import copy
from types import ModuleType

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax, random
from jax.scipy.special import gammaln
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, is_concrete
from graphmodels.distributions.rows import GaussianRows
from graphmodels.distributions.slabs import NormalOrZero
from graphmodels.numerics.algebra import cho_solve, cholesky, inverse, log_det, solve_triangular, symmetric
from graphmodels.numerics.backend import full_precision, namespace
from graphmodels.numerics.quick_fit import Own


def earlier_rows(rows: Own, lags: int) -> Own:
    """Beside each of n rows, the ``lags`` rows above it, the nearest first: (n, lags·p). The first rows wrap around."""
    xp: ModuleType = namespace(rows)
    return xp.hstack([rows[:, :0], *[xp.roll(rows, lag + 1, axis=0) for lag in range(lags)]])


def with_factors(precision: Array, loadings: Array) -> Array:
    """(Ω⁻¹ + LᵀL)⁻¹, the precision of rows whose factors are integrated out."""
    pull = loadings @ precision
    root = cholesky(jnp.eye(len(loadings), dtype=pull.dtype) + symmetric(pull @ loadings.T))
    whitened = solve_triangular(root, pull, lower=True)
    return precision - whitened.T @ whitened


class StructuredRows(GaussianRows):
    """Rows that depend on covariates, people, earlier rows and hidden factors, and may have heavy tails.

    A row is y_i = m_i + u_i, in which any part may be None::

        m_i = loc + covariates_i·adjustment + levels[person_i] + row_scales_i[composition]
        u_i = Σ_k u_(i−k)·lag_k + (f_i·loadings + e_i)/√weight_i,   f_i ~ N(0, I),   e_i ~ N(0, Ω⁻¹)

    ``log_prob`` gives each row's density given the rows above it, with its factors integrated out. Missing cells are
    integrated out too, which has no closed form with lags.

    Args:
        loc: (p,) or (n, p).
        precision: Ω, (p, p).
        num_rows: n.
        weight: (n,), small for a wide row.
        covariates: (n, k).
        adjustment: (k, p), their slopes.
        person: (n,), each row's index into ``levels``.
        levels: (people, p).
        num_lags: how many earlier rows a row depends on.
        continued: (n,), whether a row has those earlier rows.
        opening: (p, p). A row that lacks them has u_i ~ N(0, ``opening``⁻¹/``weight``_i), and so says nothing about Ω.
        lag: (num_lags, from, to).
        predictors: (n, m), of a chain graph.
        effects: Ψ, (m + num_lags·p, p), in place of ``lag``. Then u_i has the mean z_i·ΨΩ⁻¹, where z_i holds the row's
            ``predictors`` and then its earlier rows of u.
        loadings: (factors, p).
        composition: (p,), each column's index into a row of ``row_scales``.
        row_scales: (n, compositions), the logarithm of the scale that those columns share in each row.

    >>> rows = StructuredRows(jnp.zeros(1), jnp.eye(1), 1, weight=jnp.array([4.0]))
    >>> round(float(rows.log_prob(jnp.zeros((1, 1)))[0]), 3)
    -0.226
    """

    pytree_data_fields = (  # type: ignore[assignment]
        "adjustment",
        "composition",
        "continued",
        "covariates",
        "effects",
        "lag",
        "levels",
        "loadings",
        "opening",
        "person",
        "predictors",
        "row_scales",
        "weight",
    )
    pytree_aux_fields = ("num_lags",)

    def __init__(
        self,
        loc: Array,
        precision: Array,
        num_rows: int,
        *,
        weight: Array | None = None,
        covariates: Array | None = None,
        adjustment: Array | None = None,
        person: Array | None = None,
        levels: Array | None = None,
        num_lags: int = 0,
        continued: Array | None = None,
        opening: Array | None = None,
        lag: Array | None = None,
        predictors: Array | None = None,
        effects: Array | None = None,
        loadings: Array | None = None,
        composition: Array | None = None,
        row_scales: Array | None = None,
    ) -> None:
        if lag is not None and effects is not None:
            raise ValueError("A chain graph's effects include those of the earlier rows: give lag or effects.")
        self.weight = weight
        self.loadings = loadings
        self.covariates = covariates
        self.adjustment = adjustment
        self.person = person
        self.levels = levels
        self.num_lags = num_lags
        self.continued = continued
        self.opening = opening
        self.lag = lag
        self.predictors = predictors
        self.effects = effects
        self.composition = composition
        self.row_scales = row_scales
        super().__init__(loc, precision, num_rows)

    @property
    def centres(self) -> Array:
        """Each row's m_i, (n, p)."""
        centres = jnp.broadcast_to(self.loc, self.shape())
        if self.covariates is not None and self.adjustment is not None:
            centres = centres + self.covariates @ self.adjustment
        if self.row_scales is not None:
            centres = centres + self.row_scales[:, self.composition]
        return centres if self.levels is None else centres + self.levels[self.person]

    @property
    def means(self) -> Array:
        """Each row's mean, (n, p), apart from what the earlier rows add."""
        return self.centres + self._slopes()[0]

    @property
    def innovation_precision(self) -> Array:
        """The precision of what is new in a continued row of weight 1."""
        return self.precision if self.loadings is None else with_factors(self.precision, self.loadings)

    def _slopes(self) -> tuple[Array, Array]:
        """What the predictors add to each row, (n, p), and the slopes on the earlier rows, (lags·p, p)."""
        size = self.event_shape[0]
        if self.effects is None:
            lag = jnp.zeros((0, size)) if self.lag is None else self.lag.reshape(-1, size)
            return jnp.zeros(self.shape(), self.precision.dtype), lag.astype(self.precision.dtype)
        assert self.predictors is not None
        slopes = cho_solve(cholesky(self.precision), self.effects.T).T
        count = self.predictors.shape[1]
        return self.predictors @ slopes[:count], slopes[count:]

    @full_precision
    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        count, size = self.shape()
        shift, slopes = self._slopes()
        spread = 1 if self.weight is None else self.weight[:, None] ** -0.5
        innovation = GaussianRows(0.0, self.innovation_precision, count).sample(key, sample_shape)
        deviation = shift + spread * innovation
        if not self.num_lags:
            return self.centres + deviation
        assert self.opening is not None and self.continued is not None
        first = spread * GaussianRows(0.0, self.opening, count).sample(key, sample_shape)

        def next_row(earlier: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            continued, new, own_first = row
            value = jnp.where(continued, earlier @ slopes + new, own_first)
            return jnp.concatenate([value, earlier[..., :-size]], axis=-1), value

        nothing = jnp.zeros((*sample_shape, len(slopes)), deviation.dtype)
        inputs = (self.continued, jnp.moveaxis(deviation, -2, 0), jnp.moveaxis(first, -2, 0))
        _, series = lax.scan(next_row, nothing, inputs)
        return self.centres + jnp.moveaxis(series, 0, -2)

    @full_precision
    def log_prob(self, value: Array | np.ndarray) -> Array:
        if np.ndim(value) > 2:
            return lax.map(self.log_prob, jnp.asarray(value))
        missing = np.isnan(value) if is_concrete(value) else jnp.isnan(value)
        if self.num_lags and is_concrete(value) and missing.any():
            raise ValueError(
                "Rows with lags and missing cells have no density in closed form. GraphGibbs alone can sample them."
            )
        shift, slopes = self._slopes()
        deviation = jnp.where(missing, 0, value) - self.centres
        new = deviation - shift - earlier_rows(deviation, self.num_lags) @ slopes
        density = self._weighted_density(new, missing, self.innovation_precision)
        if not self.num_lags:
            return density
        assert self.opening is not None and self.continued is not None
        density = jnp.where(self.continued, density, self._weighted_density(deviation, missing, self.opening))
        return jnp.where(missing.any(), jnp.nan, density)

    def _weighted_density(self, residual: Array, missing: Array | np.ndarray, precision: Array) -> Array:
        weight = jnp.ones(len(residual), residual.dtype) if self.weight is None else self.weight
        # The residual is given as the mean, so that the pattern of missing cells stays concrete.
        rows = GaussianRows(-jnp.sqrt(weight)[:, None] * residual, precision, len(residual))
        pattern = namespace(missing).where(missing, np.nan, 0).astype(residual.dtype)
        return rows.log_prob(pattern) + (~missing).sum(-1) * jnp.log(weight) / 2


def log_student(distance: Array, size: ArrayLike, freedom: ArrayLike) -> Array:
    """The log density of Student's t in ``size`` dimensions, of unit scale, at a squared ``distance`` from its mean."""
    half = (freedom + jnp.asarray(size)) / 2
    constant = gammaln(half) - gammaln(freedom / 2) - size * jnp.log(freedom * jnp.pi) / 2
    return constant - half * jnp.log1p(distance / freedom)


class StudentRows(Distribution):
    """Structured ``rows`` with their weights integrated out, under :class:`RowWeights` of that ``freedom``."""

    support = constraints.real_vector
    pytree_data_fields = ("rows", "freedom")

    def __init__(self, rows: StructuredRows, freedom: Array | float) -> None:
        self.rows = rows
        self.freedom = freedom
        super().__init__(rows.batch_shape, rows.event_shape)

    def log_prob(self, value: Array) -> Array:
        """At weight w, a row's k cells have the log density c + (k·log w − w·distance)/2, so two weights tell both."""
        rows = copy.copy(self.rows)
        densities = []
        for weight in (1, 4):
            rows.weight = jnp.full(self.batch_shape, weight, rows.precision.dtype)
            densities.append(rows.log_prob(value))
        seen = (~jnp.isnan(value)).sum(-1)
        distance = jnp.maximum(2 * (densities[0] - densities[1]) + seen * jnp.log(4), 0) / 3
        log_scale = densities[0] + (distance + seen * jnp.log(2 * jnp.pi)) / 2
        return log_scale + log_student(distance, seen, self.freedom)


class RowWeights(Distribution):
    """Weights from Gamma(ν/2, ν/2), which make normal rows Student's t.

    Args:
        freedom: ν, the degrees of freedom.
        num_rows: n. A value has the shape (n,).

    >>> float(RowWeights(2.0, 1).log_prob(jnp.ones(1)))
    -1.0
    """

    support = constraints.independent(constraints.positive, 1)
    pytree_data_fields = ("freedom",)

    def __init__(self, freedom: Array | float, num_rows: int) -> None:
        self.freedom = freedom
        super().__init__(event_shape=(num_rows,))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.Gamma(self.freedom / 2, self.freedom / 2).sample(key, self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        return dist.Gamma(self.freedom / 2, self.freedom / 2).log_prob(value).sum(-1)


class RowScales(Distribution):
    """The flat prior of each row's log scale in each composition, under which only ratios within a row are evidence.

    A flat law has no draws. ``sample`` gives zeros, which leave a simulated table's amounts as they are.

    Args:
        num_rows: n.
        num_compositions: c. A value has the shape (n, c).

    >>> float(RowScales(2, 1).log_prob(jnp.ones((2, 1))))
    0.0
    """

    support = constraints.real_matrix

    def __init__(self, num_rows: int, num_compositions: int) -> None:
        super().__init__(event_shape=(num_rows, num_compositions))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.zeros(self.shape(sample_shape))

    def log_prob(self, value: Array) -> Array:
        return jnp.zeros(jnp.shape(value)[:-2], jnp.result_type(value))


class Loadings(Distribution):
    """The (factors, p) loadings of hidden factors: a row N(0, Ω⁻¹/κ) for each.

    Args:
        shrinkage: κ, (factors,).
        precision: Ω, (p, p).

    >>> round(float(Loadings(jnp.ones(1), jnp.eye(1)).log_prob(jnp.zeros((1, 1)))), 3)
    -0.919
    """

    support = constraints.real_matrix
    pytree_data_fields = ("precision", "shrinkage")

    def __init__(self, shrinkage: Array, precision: Array) -> None:
        self.shrinkage = shrinkage
        self.precision = precision
        super().__init__(event_shape=(len(shrinkage), len(precision)))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        rows = GaussianRows(0.0, self.precision, len(self.shrinkage)).sample(key, sample_shape)
        return rows / jnp.sqrt(self.shrinkage)[:, None]

    def log_prob(self, value: Array) -> Array:
        misfit = self.shrinkage * (value @ self.precision * value).sum(-1)
        constant = log_det(self.precision) + len(self.precision) * jnp.log(self.shrinkage / (2 * jnp.pi))
        return (constant - misfit).sum(-1) / 2


class OpeningPrecision(Distribution):
    """A Wishart law of (p, p) matrices that is worth p + 1 rows of uncorrelated columns.

    Args:
        typical: (p,), the variances of those columns.

    >>> OpeningPrecision(jnp.ones(2)).freedom
    6
    """

    support = constraints.positive_definite
    pytree_data_fields = ("typical",)

    def __init__(self, typical: Array) -> None:
        self.typical = typical
        super().__init__(event_shape=(len(typical), len(typical)))

    @property
    def freedom(self) -> int:
        """The degrees of freedom."""
        return 2 * self.event_shape[0] + 2

    @property
    def rate(self) -> Array:
        """The inverse of the scale matrix."""
        return (self.event_shape[0] + 1) * jnp.diag(self.typical)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return dist.Wishart(self.freedom, inverse(self.rate)).sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return dist.Wishart(self.freedom, inverse(self.rate)).log_prob(value)


def own_or_other(pair: Array, shape: tuple[int, ...]) -> Array:
    """An array of ``shape`` (lags, p, p): ``pair[0]`` for a variable's own past, and ``pair[1]`` for the others'."""
    return jnp.broadcast_to(jnp.where(np.eye(shape[-1], dtype=bool), pair[0], pair[1]), shape)


class LagEdges(Distribution):
    """Independent indicators, (lags, from, to), of which earlier values a variable depends on.

    Args:
        probability: (2,), for a variable's own past and for that of another.
        num_lags: the number of earlier rows.
        num_nodes: p.

    >>> round(float(LagEdges(jnp.array([0.5, 0.1]), 1, 1).log_prob(jnp.ones((1, 1, 1)))), 3)
    -0.693
    """

    support = constraints.independent(constraints.boolean, 3)
    pytree_data_fields = ("probability",)

    def __init__(self, probability: Array, num_lags: int, num_nodes: int) -> None:
        self.probability = probability
        super().__init__(event_shape=(num_lags, num_nodes, num_nodes))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        chance = own_or_other(self.probability, self.event_shape)
        return random.bernoulli(key, chance, self.shape(sample_shape)).astype(jnp.int32)

    def log_prob(self, value: Array) -> Array:
        chance = own_or_other(self.probability, self.event_shape)
        return jnp.where(value == 1, jnp.log(chance), jnp.log1p(-chance)).sum((-3, -2, -1))


class LagPrior(NormalOrZero):
    """Slopes on earlier rows, (lags, from, to): zero where ``present`` is 0, and normal elsewhere.

    Args:
        present: (lags, p, p) indicators.
        precision: (2,), that of a variable's slopes on its own past, and that of its slopes on the others'.
        spread: (p,), the columns' units, in which ``precision`` is stated.

    >>> float(LagPrior(jnp.zeros((1, 2, 2)), jnp.ones(2), jnp.ones(2)).log_prob(jnp.zeros((1, 2, 2))))
    0.0
    """

    support = constraints.independent(constraints.real, 3)

    @property
    def width(self) -> Array:
        """The slab's standard deviations."""
        return self.spread / self.spread[:, None] / jnp.sqrt(own_or_other(self.precision, self.event_shape))

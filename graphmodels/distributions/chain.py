"""The distributions of a Gaussian chain graph: its rows, and priors on its direct effects and precision."""

import jax.numpy as jnp
from jax import Array, random
from jax.scipy.stats import laplace
from jax.typing import ArrayLike
from numpyro.distributions import constraints

from graphmodels.distributions.base import Distribution, RestrictedPrior
from graphmodels.distributions.pairs import check_probabilities, sum_pairs
from graphmodels.distributions.rows import GaussianRows
from graphmodels.distributions.slabs import log_normal
from graphmodels.numerics.algebra import cho_solve, cholesky, log_det
from graphmodels.numerics.backend import full_precision


class ChainRows(GaussianRows):
    """Rows y ~ N(``level`` + Ω⁻¹Ψᵀ(x − x̄), Ω⁻¹), for ``predictors`` (n, p), ``effects`` Ψ (p, q) and Ω (q, q).

    >>> ChainRows(jnp.zeros(2), jnp.ones((1, 2)), 2 * jnp.eye(2), jnp.array([[0.0], [2.0]])).loc.tolist()[1][0] > 0
    True
    """

    pytree_data_fields = ("level", "effects", "predictors")  # type: ignore[assignment]

    @full_precision
    def __init__(self, level: Array, effects: Array, precision: Array, predictors: Array) -> None:
        self.level, self.effects = level, effects
        self.predictors = predictors - predictors.sum(0) / max(len(predictors), 1)
        # Unlike a pivoted solve, this one is as accurate for outcomes in mixed units.
        marginal = cho_solve(cholesky(precision), effects.T).T
        super().__init__(level + self.predictors @ marginal, precision, len(predictors))


class EffectPrior(Distribution):
    """Direct effects (p, q): zero where ``present`` is 0, and N(0, 1/(``spread``_j²·``precision``_k)) elsewhere.

    ``spread`` (p,) holds the predictors' units, and ``precision`` (q,) a value for each outcome.

    >>> float(EffectPrior(jnp.zeros((1, 2)), jnp.ones(2), jnp.ones(1)).log_prob(jnp.zeros((1, 2))))
    0.0
    """

    support = constraints.real_matrix
    pytree_data_fields = ("present", "precision", "spread")

    def __init__(self, present: Array, precision: Array, spread: Array) -> None:
        self.present, self.precision, self.spread = present, precision, spread
        super().__init__(event_shape=jnp.shape(present))

    @property
    def width(self) -> Array:
        """The slab's standard deviations, (p, q)."""
        return 1 / (self.spread[:, None] * jnp.sqrt(self.precision))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jnp.where(self.present == 1, self.width * random.normal(key, self.shape(sample_shape)), 0)

    def log_prob(self, value: Array) -> Array:
        spike = jnp.where(value == 0, 0, -jnp.inf)
        return jnp.where(self.present == 1, log_normal(value, self.width), spike).sum((-2, -1))


class SpikeSlabLasso(Distribution):
    """A Laplace law of rate ``slab`` with probability ``share``, and otherwise one of rate ``spike``.

    >>> round(float(SpikeSlabLasso(0.5, spike=2.0, slab=2.0).log_prob(1.0)), 5)
    -2.0
    """

    support = constraints.real
    pytree_data_fields = ("share", "spike", "slab")

    def __init__(self, share: Array, spike: float | Array, slab: float | Array) -> None:
        self.share, self.spike, self.slab = share, spike, slab
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        choice_key, key = random.split(key)
        in_slab = random.bernoulli(choice_key, self.share, sample_shape)
        return random.laplace(key, sample_shape) / jnp.where(in_slab, self.slab, self.spike)

    def log_prob(self, value: ArrayLike) -> Array:
        slab = jnp.log(self.share) + laplace.logpdf(value, 0, 1 / self.slab)
        return jnp.logaddexp(slab, jnp.log1p(-self.share) + laplace.logpdf(value, 0, 1 / self.spike))


class LassoPrecisionPrior(RestrictedPrior):
    """Independent ``pairs`` and an exponential diagonal, restricted to positive definite Ω with no constant for it.

    All rates apply to Ω scaled by the columns' ``spread``, (p,). Entries of the (p, p) matrix ``known`` that are not
    NaN replace the slab's share, and 0 there forbids an edge. ``sample`` returns a positive definite **starting
    value**, not a draw.

    >>> prior = LassoPrecisionPrior(SpikeSlabLasso(0.5, spike=2.0, slab=2.0), diagonal_rate=1.0, num_nodes=2)
    >>> round(float(prior.log_prob(jnp.eye(2))), 5)
    -2.0
    """

    support = constraints.positive_definite
    pytree_data_fields = ("pairs", "diagonal_rate", "spread", "known")

    def __init__(
        self,
        pairs: SpikeSlabLasso,
        diagonal_rate: float | Array,
        num_nodes: int,
        *,
        spread: Array | None = None,
        known: Array | None = None,
    ) -> None:
        if known is not None:
            check_probabilities("prior edge probabilities", known, num_nodes, allow_nan=True)
        self.pairs, self.diagonal_rate, self.spread, self.known = pairs, diagonal_rate, spread, known
        super().__init__(event_shape=(num_nodes, num_nodes))

    def starting_value(self) -> Array:
        return jnp.eye(self.event_shape[0]) if self.spread is None else jnp.diag(self.spread**-2)

    def log_prob(self, value: Array) -> Array:
        spread = jnp.ones(self.event_shape[0], value.dtype) if self.spread is None else self.spread
        units, law = jnp.outer(spread, spread), self.pairs
        if self.known is not None:
            law = SpikeSlabLasso(jnp.where(jnp.isnan(self.known), law.share, self.known), law.spike, law.slab)
        pairs = law.log_prob(value * units) + jnp.log(units)
        if self.known is not None:
            pairs = jnp.where(self.known == 0, jnp.where(value == 0, 0, -jnp.inf), pairs)
        rate = self.diagonal_rate * spread**2
        nodes = jnp.log(rate) - rate * jnp.diagonal(value, axis1=-2, axis2=-1)
        return jnp.where(jnp.isfinite(log_det(value)), sum_pairs(pairs) + nodes.sum(-1), -jnp.inf)
